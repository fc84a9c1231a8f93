"""One job of a chain of job arrays: plan the next round, or work on a share of it."""

import json
import logging
import math
import os
import shutil
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.clusters.job_record import JobRecord, forget_jobs, read_job_record
from daskgwas.runtime.clusters.local import LocalPool
from daskgwas.runtime.clusters.parcel import Parcel
from daskgwas.runtime.clusters.queues import BATCH_SYSTEMS
from daskgwas.runtime.driver import Driver, explained_failures
from daskgwas.runtime.job_arrays.submission import ArrayRun
from daskgwas.runtime.progress import record_stage
from daskgwas.runtime.stage import Stage, write_json

logger = logging.getLogger("daskgwas.job_array")

_IDLE_ROUNDS = 2


def main(arguments: Sequence[str]) -> int:
    *parcel, step, number = arguments
    run: ArrayRun = Parcel(*parcel).open()
    if step == "plan":
        return _plan_or_end(run, int(number))
    element = int(os.environ["SLURM_ARRAY_TASK_ID"])
    try:
        with explained_failures(run.store), one_blas_thread():
            work(run, int(number), element)
    except Exception as error:
        write_json(run.folder / f"failure-{element}.json", _explain(error))
        return 1
    return 0


def work(run: ArrayRun, number: int, element: int) -> None:
    listed = _work_list(run, number)
    if listed is None or element >= listed["width"]:
        logger.info("There is no work for this job.")
        return
    _run(run, Parcel(**listed["stage"]).open(), listed["tasks"][element :: listed["width"]])


def plan(run: ArrayRun, number: int) -> int:
    """Write the work list of a round, and return how many jobs it needs: none at the end."""
    for failure in sorted(run.folder.glob("failure-*.json")):
        raise RunError(json.loads(failure.read_text()))
    for stage in run.pipeline.open()():
        record_stage(stage)
        # The first stage of any size goes to an array untried, as does one that an array left.
        last = _work_list(run, number - 1)
        may_try = last is not None and last["name"] != stage.name
        if not (tasks := _run_if_quick(run, stage, may_try)):
            continue
        _check_hope(run, number, stage, tasks)
        width = min(run.width, math.ceil(len(tasks) / run.cores))
        parcel = asdict(Parcel.pack(stage, run.folder))
        listed = {"name": stage.name, "stage": parcel, "tasks": tasks, "width": width}
        write_json(_list_path(run, number), listed)
        logger.info(f"{stage.name}: {len(tasks):,} tasks for {width} jobs.")
        return width
    return 0


def _run_if_quick(run: ArrayRun, stage: Stage, may_try: bool) -> list[int]:
    """Run what is not worth a wait in the queue, and return the tasks that are left."""
    tasks = stage.pending()
    turns = math.ceil(len(tasks) / run.cores)
    if turns > 1 and not may_try:
        return tasks
    started = time.monotonic()
    _run(run, stage, tasks[: run.cores])
    if turns > 1 and (time.monotonic() - started) * turns > run.quick_seconds:
        return tasks[run.cores :]
    _run(run, stage, tasks[run.cores :])
    return []


def _plan_or_end(run: ArrayRun, number: int) -> int:
    if (record := read_job_record(run.work)) is None:
        return 1
    try:
        with explained_failures(run.store), one_blas_thread():
            width = plan(run, number)
    except Exception as error:
        with suppress(OSError):
            replace(record, failure=_explain(error)).save(run.work)
        _cancel_later_jobs(record, number)
        return 1
    if not width:
        _cancel_later_jobs(record, number)
        shutil.rmtree(run.folder, ignore_errors=True)
        forget_jobs(run.work)
        logger.info("The run is complete.")
    elif width < run.width:
        # Idle elements would exit by themselves, but only after their turn in the queue.
        array = record.ids[2 * number + 1]
        BATCH_SYSTEMS["slurm"].cancel([f"{array}_[{width}-{run.width - 1}]"])
    return 0


def _cancel_later_jobs(record: JobRecord, number: int) -> None:
    # From the last to the first, since cancelling a job frees the one that waits for it.
    BATCH_SYSTEMS["slurm"].cancel(record.ids[: 2 * number : -1])


def _check_hope(run: ArrayRun, number: int, stage: Stage, tasks: list[int]) -> None:
    earlier = [_work_list(run, number - back) for back in range(1, _IDLE_ROUNDS + 1)]
    if all(each and (each["name"], each["tasks"]) == (stage.name, tasks) for each in earlier):
        raise RunError(
            f"No task of the stage {stage.name!r} finished in {_IDLE_ROUNDS} rounds. "
            "Read the logs, and check 'memory' and 'walltime'."
        )
    if number == run.rounds:
        raise RunError(f"All the rounds ({run.rounds}) were used before the work was done.")


def _run(run: ArrayRun, stage: Stage, tasks: list[int]) -> None:
    if not tasks:
        return
    with closing(LocalPool(run.cores, None)) as pool:
        Driver(pool, []).run(stage, tasks)


def _list_path(run: ArrayRun, number: int) -> Path:
    return run.folder / f"round-{number}.json"


def _work_list(run: ArrayRun, number: int) -> dict[str, Any] | None:
    path = _list_path(run, number)
    return json.loads(path.read_text()) if path.exists() else None


def _explain(error: Exception) -> str:
    """Write a failure to the job's log, and return its short form."""
    if isinstance(error, InputError | RunError):
        logger.error(f"Error: {error}")
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("daskgwas").setLevel(logging.INFO)
    sys.exit(main(sys.argv[1:]))
