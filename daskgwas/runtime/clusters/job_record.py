"""The batch jobs of a run, noted on disk so that a later command can find them."""

import json
import logging
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.clusters.queues import BATCH_SYSTEMS, QueueEntry
from daskgwas.runtime.stage import write_json

logger = logging.getLogger(__name__)

# PBS and SGE list only this much of a job's name.
_LISTED_NAME = 10


@dataclass(frozen=True)
class JobRecord:
    """Workers need their driver. Job arrays go on without one, and write `failure` if they stop."""

    scheduler: str
    name: str
    ids: list[str]
    is_array: bool = False
    logs: str = ""
    failure: str = ""

    def save(self, work: Path) -> None:
        write_json(work / "jobs.json", asdict(self))

    def in_queue(self) -> dict[str, QueueEntry]:
        # Numbers are reused, so the name must match too.
        return {
            job_id: job
            for job_id, job in BATCH_SYSTEMS[self.scheduler].jobs(self.ids).items()
            if job.is_alive and self.name[:_LISTED_NAME] in job.line
        }

    @property
    def stop_command(self) -> str:
        """For job arrays, which are all on one server."""
        return " ".join(["scancel", *self.ids[0].split()[1:], "--name", self.name])


def read_job_record(work: Path) -> JobRecord | None:
    try:
        return JobRecord(**json.loads((work / "jobs.json").read_text()))
    except (OSError, ValueError, TypeError):
        return None


def forget_jobs(work: Path) -> None:
    (work / "jobs.json").unlink(missing_ok=True)


def settle_earlier_jobs(store: Path) -> None:
    """Cancel the workers of a dead driver, and refuse a store that job arrays are writing."""
    work = store / "work"
    for keys in work.glob("daskgwas-tls-*"):
        shutil.rmtree(keys, ignore_errors=True)
    if (record := read_job_record(work)) is None:
        return
    try:
        alive = record.in_queue()
    except RunError as error:
        if record.is_array:
            raise RunError(
                f"Cannot tell whether job arrays are still writing {store}: {error}\n"
                f"If they have ended, delete {work / 'jobs.json'} and run the command again."
            ) from None
        alive = {}
    if alive and record.is_array:
        raise InputError(
            f"{store} is being written by job arrays. Wait for them, or stop them with: "
            f"{record.stop_command}"
        )
    if alive:
        logger.info(f"Cancelling the jobs that an earlier run left: {', '.join(alive)}.")
        BATCH_SYSTEMS[record.scheduler].cancel(alive)
    forget_jobs(work)
