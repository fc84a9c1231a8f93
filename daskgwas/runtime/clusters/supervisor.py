"""Keep the right number of worker jobs alive, and give up on jobs that cannot work."""

import logging
import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from daskgwas.errors import RunError
from daskgwas.runtime.clusters.cluster_file import ClusterFile
from daskgwas.runtime.clusters.queues import QueueEntry
from daskgwas.runtime.progress import duration

if TYPE_CHECKING:
    from daskgwas.runtime.clusters.scheduler import WorkerLoad

logger = logging.getLogger(__name__)

# Spare jobs are kept this long, because the next stage may need them and queues are slow.
SPARE_SECONDS = 60.0
# A job may run this long without a worker, on top of the time that it tries to connect.
START_SECONDS = 240.0
# Listings can be stale and reasons can pass, so a job that is unlisted or stuck gets this long.
DOUBT_SECONDS = 60.0
_NO_CONNECTION = "Timed out"
_OUTGREW = r"\b(over|exceed\w*)\b.*{0}|{0}.*\bexceed"
_SUBMISSIONS_PER_TURN = 10
_LONGEST_PAUSE_SECONDS = 300.0


class Jobs(Protocol):
    """The jobs of one run, by name. `submit` and `states` may raise RunError."""

    def submit(self) -> str: ...
    def states(self) -> Mapping[str, QueueEntry]: ...
    def cancel(self, names: list[str]) -> None: ...
    def log(self, name: str) -> str: ...


@dataclass
class _Job:
    has_connected: bool = False
    is_connected: bool = False
    is_busy: bool = False
    was_listed: bool = False
    # What the queue last said of it while it had no worker, and since when.
    state: str = ""
    since: float = 0.0


class Supervisor:
    def __init__(
        self, cluster: ClusterFile, jobs: Jobs, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._cluster, self._queue, self._clock = cluster, jobs, clock
        self._jobs: dict[str, _Job] = {}
        self._wanted = cluster.jobs
        self._tasks_finished = 0
        self._any_accepted = False
        self._losses_without_progress = self._false_starts = 0
        self._spare_since: float | None = None
        self._last_change = self._next_poll = self._next_submission = self._next_notice = clock()

    def step(self, workers: Mapping[str, "WorkerLoad"], tasks_left: int, finished: int) -> None:
        if finished > self._tasks_finished:
            self._tasks_finished, self._losses_without_progress = finished, 0
        self._note_workers(workers)
        if self._clock() >= self._next_poll and not all(
            j.is_connected for j in self._jobs.values()
        ):
            self._poll()
        self._release_spare_jobs(tasks_left, working=bool(workers))
        self._submit_missing_jobs()

    def _note_workers(self, workers: Mapping[str, "WorkerLoad"]) -> None:
        tasks: dict[str, int] = {}
        for worker, load in workers.items():
            # A job with several processes numbers its workers.
            name = worker if worker in self._jobs else worker.rpartition("-")[0]
            tasks[name] = tasks.get(name, 0) + load.tasks
        for name, job in self._jobs.items():
            if job.is_connected != (name in tasks):
                self._last_change = self._next_poll = self._clock()
                job.state = ""
            if name in tasks and not job.has_connected:
                job.has_connected, self._false_starts = True, 0
            job.is_connected, job.is_busy = name in tasks, tasks.get(name, 0) > 0

    def _poll(self) -> None:
        # Ask less often as the wait grows: the batch system is shared.
        waited = self._clock() - self._last_change
        self._next_poll = self._clock() + min(max(waited / 8, 1), 30)
        try:
            states = self._queue.states()
        except RunError as error:
            return self._notify(f"Cannot list the queue, so lost jobs are not replaced: {error}")
        for name, job in list(self._jobs.items()):
            if not job.is_connected and (fate := self._fate(job, states.get(name))):
                self._lose(name, fate)
        queued = [states[name] for name in self._jobs if name in states]
        if queued and waited > 5 and not any(job.is_connected for job in self._jobs.values()):
            self._notify(_waiting(queued, waited))

    def _fate(self, job: _Job, entry: QueueEntry | None) -> str | None:
        """Say what became of a job that has no worker, unless there is still hope."""
        job.was_listed |= entry is not None or job.has_connected
        state = entry.state if entry else "ended" if job.was_listed else "unlisted"
        if state != job.state:
            job.state, job.since = state, self._clock()
        seconds, reason = self._clock() - job.since, entry.reason if entry else ""
        if state == "ending" and job.has_connected:
            return "ended"
        # The log of a job that has just ended may still be on its way.
        if seconds >= {"ended": 1, "unlisted": DOUBT_SECONDS}.get(state, math.inf):
            return "ended" if job.has_connected else "ended before its worker connected"
        if state == "stuck" and seconds >= DOUBT_SECONDS:
            return f"{'is held' if job.has_connected else 'cannot start'} ({reason})"
        if state == "stalled" and seconds > START_SECONDS:
            return f"stalled for {duration(seconds)} ({reason})"
        if state in ("running", "ending") and seconds > START_SECONDS + self._connect_seconds:
            return f"ran for {duration(seconds)} with no worker connected"
        return None

    @property
    def _connect_seconds(self) -> float:
        from dask.utils import parse_timedelta

        return parse_timedelta(self._cluster.job.get("death_timeout", 60))

    def _lose(self, name: str, fate: str) -> None:
        job = self._jobs.pop(name)
        log = self._queue.log(name)
        self._queue.cancel([name])
        self._last_change = self._clock()
        self._losses_without_progress += 1
        if not job.has_connected:
            self._pause_submissions()
        working = any(other.is_busy for other in self._jobs.values())
        if self._losses_without_progress >= self._bearable_losses(job, log) and not working:
            raise RunError(
                f"{self._losses_without_progress} jobs in a row were lost with no task finished. "
                f"The last one {fate}.\n{log}\n{_advice(fate, log, self._cluster.path)}"
            )
        logger.warning(f"Job {name} {fate}. It will be replaced if it is still needed.")

    def _bearable_losses(self, job: _Job, log: str) -> int:
        if job.has_connected:
            # One more than a full set, so that losing every job at once is survived.
            return max(3, self._cluster.jobs + 1)
        # Each failure to connect takes a minute, so fewer of them are borne.
        return max(2 if _NO_CONNECTION in log else 3, min(self._cluster.jobs, 10))

    def _pause_submissions(self) -> None:
        self._false_starts += 1
        if any(job.is_connected for job in self._jobs.values()):
            pause = min(2.0 ** min(self._false_starts, 10), _LONGEST_PAUSE_SECONDS)
            self._next_submission = self._clock() + pause

    def _release_spare_jobs(self, tasks_left: int, working: bool) -> None:
        needed = min(self._cluster.jobs, max(1, math.ceil(tasks_left / self._cluster.cores)))
        self._wanted = max(self._wanted, needed)
        if needed >= len(self._jobs) or not working:
            self._spare_since = None
        elif self._spare_since is None:
            self._spare_since = self._clock()
        elif self._clock() - self._spare_since >= SPARE_SECONDS:
            self._wanted = needed
            idle = [name for name, job in self._jobs.items() if not job.is_busy]
            idle.sort(key=lambda name: self._jobs[name].is_connected)
            if spare := idle[: len(self._jobs) - needed]:
                logger.info(
                    f"Releasing {len(spare)} of {len(self._jobs)} jobs: little work is left."
                )
                self._queue.cancel(spare)
                self._jobs = {name: job for name, job in self._jobs.items() if name not in spare}

    def _submit_missing_jobs(self) -> None:
        if self._clock() < self._next_submission:
            return
        for _ in range(min(self._wanted - len(self._jobs), _SUBMISSIONS_PER_TURN)):
            try:
                self._jobs[self._queue.submit()] = _Job()
            except RunError as error:
                return self._refused(error)
            self._any_accepted = True
            self._last_change = self._clock()

    def _refused(self, error: RunError) -> None:
        # Later refusals are a limit on the user's jobs or a busy controller, and may pass.
        self._losses_without_progress += not self._jobs
        if not self._jobs and (not self._any_accepted or self._losses_without_progress >= 3):
            raise refusal(self._cluster, error) from None
        self._next_submission = self._clock() + (_LONGEST_PAUSE_SECONDS if self._jobs else 20)
        logger.warning(f"Going on with {len(self._jobs)} jobs, since one was refused: {error}")

    def _notify(self, message: str) -> None:
        if self._clock() >= self._next_notice:
            self._next_notice = self._clock() + _LONGEST_PAUSE_SECONDS
            logger.info(message)


def refusal(cluster: ClusterFile, error: RunError) -> RunError:
    return RunError(
        f"The job was refused:\n{error}\nCorrect {cluster.path} and run the command again. "
        "--dry-run prints the job script, and 'job_directives_skip' drops a line from it."
    )


def _waiting(entries: list[QueueEntry], seconds: float) -> str:
    queued = [entry for entry in entries if entry.state == "queued"]
    reasons = ", ".join(sorted({entry.reason for entry in queued} - {"", "None"}))
    return (
        f"Waiting for a worker, {duration(seconds)} so far. Jobs queued: {len(queued)}"
        f"{f' ({reasons})' if reasons else ''}. Jobs starting: {len(entries) - len(queued)}."
    )


def _advice(fate: str, log: str, path: str) -> str:
    text = f"{fate}\n{log}".lower()
    # A job that outgrew its request needs more. One that the queue will not start needs less.
    if re.search(_OUTGREW.format("memory") + "|oom.kill|out of memory|memlimit", text):
        cure = "raise 'memory'"
    elif re.search(_OUTGREW.format("disk"), fate.lower()):
        cure = "raise 'disk'"
    elif fate.startswith("cannot start"):
        cure = "ask for no more than the queue allows"
    elif fate.startswith("stalled"):
        cure = "choose a 'queue' whose jobs are not suspended"
    elif "time limit" in text or "walltime" in text:
        cure = "raise 'walltime'"
    elif _NO_CONNECTION in log or "no worker connected" in fate:
        cure = "set 'interface' to a network that the nodes share with this machine"
        cure += " (if there is none, pass --job-array)"
    elif ".pem" in text:
        cure = "set 'shared_temp_directory' to a folder from which the nodes can read keys"
    elif "before its worker connected" in fate:
        cure = "check 'python' and 'job_script_prologue'"
    else:
        cure = "check 'memory' and 'walltime'"
    return f"In {path}, {cure}. Then run the command again to resume."
