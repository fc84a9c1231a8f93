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
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.clusters.job_record import JobRecord, forget_jobs, read_job_record
from daskgwas.runtime.clusters.local import local_backend
from daskgwas.runtime.clusters.parcel import Parcel
from daskgwas.runtime.clusters.queues import BATCH_SYSTEMS
from daskgwas.runtime.driver import Driver, explained_failures
from daskgwas.runtime.job_arrays.submission import ArrayRun, layers
from daskgwas.runtime.stage import Stage, Tasks, write_json

logger = logging.getLogger("daskgwas.job_array")

_IDLE_ROUNDS = 2
# Each task as the place of its stage, and its index.
_Listed = list[list[int]]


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
    stages = Parcel(**listed["stages"]).open()
    with _driver(run) as driver:
        driver.run(_share(stages, listed["tasks"][element :: listed["width"]]))


def plan(run: ArrayRun, number: int) -> int:
    """Write the work list of a round, and return how many jobs it needs: none at the end."""
    for failure in sorted(run.folder.glob("failure-*.json")):
        raise RunError(json.loads(failure.read_text()))
    last = _work_list(run, number - 1)
    with _driver(run) as driver:
        for layer in layers(run.pipeline.open()):
            stages, folders = list(layer), [str(stage.markers) for stage in layer]
            tasks = [[place, i] for place, stage in enumerate(stages) for i in layer[stage]]
            # The first layer of any size goes to an array untried, as does one that an array left.
            may_try = last is not None and not set(folders) & set(last["folders"])
            if tasks := _run_if_quick(run, driver, stages, tasks, may_try):
                break
        else:
            return 0
    name = ", ".join(dict.fromkeys(stage.name for stage in stages))
    width = min(run.width, math.ceil(len(tasks) / run.cores))
    listed = {"name": name, "folders": folders, "tasks": tasks, "width": width}
    _check_hope(run, number, listed)
    parcel = Parcel.pack([replace(stage, needs=()) for stage in stages], run.folder)
    write_json(_list_path(run, number), listed | {"stages": asdict(parcel)})
    logger.info(f"{name}: {len(tasks):,} tasks for {width} jobs.")
    return width


def _run_if_quick(
    run: ArrayRun, driver: Driver, stages: list[Stage], tasks: _Listed, may_try: bool
) -> _Listed:
    """Run what is not worth a wait in the queue, and return the tasks that are left."""
    turns = math.ceil(len(tasks) / run.cores)
    if turns > 1 and not may_try:
        return tasks
    started = time.monotonic()
    driver.run(_share(stages, tasks[: run.cores]))
    if turns > 1 and (time.monotonic() - started) * turns > run.quick_seconds:
        return tasks[run.cores :]
    driver.run(_share(stages, tasks[run.cores :]))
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
        array, _, server = record.ids[2 * number + 1].partition(" ")
        BATCH_SYSTEMS["slurm"].cancel([f"{array}_[{width}-{run.width - 1}] {server}"])
    return 0


def _cancel_later_jobs(record: JobRecord, number: int) -> None:
    # From the last to the first, since cancelling a job frees the one that waits for it.
    BATCH_SYSTEMS["slurm"].cancel(record.ids[: 2 * number : -1])


def _check_hope(run: ArrayRun, number: int, listed: dict[str, Any]) -> None:
    earlier = [_work_list(run, number - back) for back in range(1, _IDLE_ROUNDS + 1)]
    if all(each and each | listed == each for each in earlier):
        raise RunError(
            f"No task of the stage {listed['name']!r} finished in {_IDLE_ROUNDS} rounds. "
            "Read the logs, and check 'memory' and 'walltime'."
        )
    if number == run.rounds:
        raise RunError(f"All the rounds ({run.rounds}) were used before the work was done.")


def _driver(run: ArrayRun) -> Driver:
    return Driver(partial(local_backend, run.cores, dashboard=False))


def _share(stages: list[Stage], tasks: _Listed) -> Tasks:
    share: Tasks = {}
    for place, index in tasks:
        share.setdefault(stages[place], []).append(index)
    return share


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
