"""Read how far a run has come from what it has left on disk."""

from dataclasses import dataclass
from pathlib import Path

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.clusters.job_record import read_job_record
from daskgwas.runtime.lock import lock_holder
from daskgwas.runtime.progress import StageProgress, duration, recorded_stages
from daskgwas.runtime.stage import read_marker
from daskgwas.stores.layout import store_attributes

_TIMED_TASKS = 5000


@dataclass(frozen=True)
class Status:
    """How far a scan or an import has come. Printing it gives a table.

    Attributes
    ----------
    state
        "complete", "running", "queued" (job arrays that wait their turn) or "stopped".
    detail
        Who is running it, or why it stopped.
    stages
        The stages that have begun, each with `name`, `done` and `total` tasks, and `seconds_left`.
    seconds_left
        An estimate for the whole run at its recent pace, if there is one.
    """

    state: str
    detail: str
    stages: tuple[StageProgress, ...] = ()
    seconds_left: float | None = None

    def __str__(self) -> str:
        lines = [f"{self.state.capitalize()}. {self.detail}".rstrip()]
        width = max((len(stage.name) for stage in self.stages), default=0)
        lines += [
            f"  {stage.name:<{width}} {stage.done:>7,} of {stage.total:<7,} "
            f"{stage.done * 100 // stage.total:>3}%  {stage.time_left}".rstrip()
            for stage in self.stages
        ]
        if self.seconds_left is not None:
            lines.append(f"Time left, with later stages: roughly {duration(self.seconds_left)}")
        return "\n".join(lines)


def read_status(store: Path) -> Status:
    attributes, holder = store_attributes(store), lock_holder(store)
    if not attributes:
        if holder is not None:
            return Status("running", f"The inputs are being read by {holder}.")
        problem = "is not a daskgwas store" if store.exists() else "does not exist"
        raise InputError(f"{store} {problem}. Give the --out of a scan or an import.")
    work = store / "work"
    recorded = {name: entry for name, entry in recorded_stages(work).items() if entry["n_tasks"]}
    if attributes["complete"]:
        done = [StageProgress(name, e["n_tasks"], e["n_tasks"]) for name, e in recorded.items()]
        return Status("complete", "", tuple(done))
    state, detail = ("running", f"The driver is {holder}.") if holder else _without_driver(work)
    stages = [_progress(work, name, entry["n_tasks"]) for name, entry in recorded.items()]
    seconds_left = None
    for stage in stages:
        later_work = recorded[stage.name]["later_work"]
        if stage.seconds_left is not None and later_work is not None:
            whole_stage = stage.seconds_left * stage.total / (stage.total - stage.done)
            seconds_left = stage.seconds_left + later_work * whole_stage
    return Status(state, detail, tuple(stages), seconds_left)


def _without_driver(work: Path) -> tuple[str, str]:
    resume = "Run the command that started it again to resume."
    record = read_job_record(work)
    if record is None or not record.is_array:
        return "stopped", resume
    if record.failure:
        return "stopped", f"{record.failure}\nThe logs are in {record.logs}. {resume}"
    try:
        jobs = record.in_queue().values()
    except RunError:
        return "queued", f"It was submitted as {record.name}, but Slurm cannot be asked from here."
    if not jobs:
        return "stopped", f"Its jobs have ended. The logs are in {record.logs}. {resume}"
    state = "running" if any(job.state == "running" for job in jobs) else "queued"
    reasons = {job.reason for job in jobs if job.state == "stuck"}
    warning = f" Slurm will not start them: {', '.join(sorted(reasons))}." if reasons else ""
    return state, f"Its job arrays are named {record.name}.{warning}"


def _progress(work: Path, name: str, total: int) -> StageProgress:
    done = list((work / "done" / name).rglob("*.json"))
    progress = StageProgress(name, min(len(done), total), total)
    if progress.done < total:
        # Neighbours in this order ran at about the same time.
        done.sort(key=lambda path: (path.parent, int(path.stem)))
        markers = [read_marker(path) for path in done[-_TIMED_TASKS:]]
        if spans := [(marker["started"], marker["finished"]) for marker in markers if marker]:
            progress.seconds_left = _busy_seconds(spans) / len(spans) * (total - progress.done)
    return progress


def _busy_seconds(spans: list[tuple[float, float]]) -> float:
    """Measure the time in which any task ran, which leaves out waits and interruptions."""
    busy = reached = 0.0
    for started, finished in sorted(spans):
        busy += max(0.0, finished - max(started, reached))
        reached = max(reached, finished)
    return busy
