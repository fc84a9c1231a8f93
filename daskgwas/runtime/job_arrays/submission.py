"""Submit a whole run to Slurm at once, for sites where nodes cannot reach a Dask scheduler.

The chain is plan 0, array 0, plan 1, array 1, and so on, ending with a plan. Each job waits for
the one before it, however that one ends. `step` is what the jobs run.
"""

import logging
import shlex
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.clusters.cluster_file import ClusterFile
from daskgwas.runtime.clusters.job_record import JobRecord
from daskgwas.runtime.clusters.parcel import Parcel
from daskgwas.runtime.clusters.queues import BATCH_SYSTEMS, call
from daskgwas.runtime.clusters.scripts import (
    job_name,
    new_log_folder,
    python_script,
    slurm_log_flags,
)
from daskgwas.runtime.clusters.supervisor import refusal
from daskgwas.runtime.progress import record_stages
from daskgwas.runtime.signals import uninterrupted
from daskgwas.runtime.stage import Graph, Pipeline, Stage, Tasks, graphs_of

logger = logging.getLogger(__name__)

_STEP_MODULE = "daskgwas.runtime.job_arrays.step"
# A planning job runs a stage itself if that takes no longer than this: a round means a wait.
QUICK_SECONDS = 60.0


@dataclass(frozen=True)
class ArrayRun:
    """What every job of the chain needs to know."""

    pipeline: Parcel
    store: Path
    work: Path
    width: int
    cores: int
    rounds: int
    quick_seconds: float

    @property
    def folder(self) -> Path:
        return self.work / "job-array"


def preview(cluster: ClusterFile) -> str:
    if cluster.scheduler != "slurm":
        raise InputError(f"--job-array needs Slurm, and {cluster.path} says {cluster.scheduler}.")
    first = list(_chain(cluster))[:3]
    commands = [
        _sbatch(job_name(cluster), Path("LOGS"), link, "PREVIOUS" if i else None)
        for i, link in enumerate(first)
    ]
    notes = [
        f"Submitted for each of {cluster.rounds} rounds, starting:",
        *map(shlex.join, commands),
    ]
    return python_script(cluster, _STEP_MODULE, ["RUN"]) + "".join(f"\n# {n}" for n in notes)


def layers(pipeline: Pipeline) -> Iterator[Tasks]:
    """Yield the unfinished tasks whose needs are met, and go on once the caller has run them."""
    seen: dict[Path, Stage] = {}
    for step in pipeline():
        graphs = graphs_of(step)
        while True:
            pending = {stage: stage.pending() for graph in graphs for stage in graph.stages}
            seen |= {stage.markers: stage for stage in pending}
            record_stages(seen.values())
            if any(graph.is_done for graph in graphs):
                break
            yield {
                stage: tasks
                for stage, tasks in pending.items()
                if tasks and Graph(stage.needed_stages).is_done
            }


def submit_job_arrays(pipeline: Pipeline, cluster: ClusterFile, work: Path, store: Path) -> bool:
    """Submit the chain. Return False if there was no task left to submit."""
    if next(layers(pipeline), None) is None:
        return False
    folder = work / "job-array"
    shutil.rmtree(folder, ignore_errors=True)
    packed = Parcel.pack(pipeline, folder)
    run = Parcel.pack(
        ArrayRun(packed, store, work, cluster.jobs, cluster.cores, cluster.rounds, QUICK_SECONDS),
        folder,
    )
    logs = new_log_folder(cluster, work)
    logs.mkdir(parents=True)
    script = python_script(cluster, _STEP_MODULE, [run.path, run.digest, run.version])
    (logs / "job.sh").write_text(script)
    name = f"{job_name(cluster)}-{uuid.uuid4().hex[:6]}"
    record = JobRecord("slurm", name, [], is_array=True, logs=str(logs))
    _submit_chain(cluster, record, work)
    logger.info(
        f"Submitted {cluster.rounds} rounds of job arrays, {cluster.jobs} wide. "
        f"They go on without this command.\n"
        f"  Progress: daskgwas status {shlex.quote(str(store))}\n"
        f"  To stop:  {record.stop_command}\n"
        f"  Logs:     {logs}"
    )
    return True


@dataclass(frozen=True)
class _Link:
    step: str
    round: int
    width: int | None = None


def _chain(cluster: ClusterFile) -> Iterator[_Link]:
    for number in range(cluster.rounds):
        yield _Link("plan", number)
        yield _Link("work", number, cluster.jobs)
    yield _Link("plan", cluster.rounds)


def _sbatch(name: str, logs: Path, link: _Link, previous: str | None) -> list[str]:
    log = f"{link.round:02}-{link.step}{'-%a' if link.width else ''}.log"
    # The first job is held until the whole chain is in place.
    start = ["--hold"]
    if previous is not None:
        number, *server = previous.split()
        start = [*server, f"--dependency=afterany:{number}"]
    array = [f"--array=0-{link.width - 1}"] if link.width else []
    flags = [f"--job-name={name}", *slurm_log_flags(logs, log), *start, *array]
    return ["sbatch", *flags, "job.sh", link.step, str(link.round)]


def _submit_chain(cluster: ClusterFile, record: JobRecord, work: Path) -> None:
    """Submit each link, and add its ID to the record."""
    ids = record.ids
    try:
        for link in _chain(cluster):
            command = _sbatch(record.name, Path(record.logs), link, ids[-1] if ids else None)
            with uninterrupted():
                ids.append(BATCH_SYSTEMS["slurm"].submit(command, Path(record.logs)))
                record.save(work)
        number, *server = ids[0].split()
        call(["scontrol", *server, "release", number])
    except BaseException as error:
        with uninterrupted():
            BATCH_SYSTEMS["slurm"].cancel(ids[::-1])
        if not isinstance(error, RunError):
            raise
        if not ids:
            raise refusal(cluster, error) from None
        raise RunError(
            f"Slurm refused a part of the chain, so all of it is cancelled:\n{error}\n"
            f"It counts as {cluster.rounds * (cluster.jobs + 1) + 1:,} jobs. If that is over the "
            f"site's limit, lower 'jobs' or 'rounds' in {cluster.path}."
        ) from None
