"""Run tasks on Dask workers that are jobs of a batch system."""

import logging
import shlex
import time
from contextlib import suppress
from pathlib import Path

from daskgwas.errors import RunError
from daskgwas.runtime.clusters.cluster_file import ClusterFile
from daskgwas.runtime.clusters.job_record import JobRecord, forget_jobs
from daskgwas.runtime.clusters.queues import BATCH_SYSTEMS, QueueEntry
from daskgwas.runtime.clusters.scheduler import OwnScheduler
from daskgwas.runtime.clusters.scripts import (
    job_name,
    new_log_folder,
    script_of,
    slurm_log_flags,
    worker_job,
)
from daskgwas.runtime.clusters.supervisor import Supervisor
from daskgwas.runtime.signals import uninterrupted

logger = logging.getLogger(__name__)

_LOG_LINES = 15
_CANCEL_SECONDS = 20.0


class BatchCluster(OwnScheduler):
    def __init__(self, cluster: ClusterFile, work: Path) -> None:
        if not cluster.secure:
            logger.warning(
                "With 'security: false', whoever reaches the cluster can run code as you."
            )
        key_folder = cluster.key_folder or work
        key_folder.mkdir(parents=True, exist_ok=True)
        super().__init__(cluster.scheduler_options, True, key_folder, cluster.secure)
        address = cluster.scheduler_options.get("contact_address", self.address)
        jobs = WorkerJobs(cluster, work, address, self.keys)
        self._cleanup.callback(jobs.close)
        self._supervisor = Supervisor(cluster, jobs)
        logger.info(
            f"Submitting {cluster.scheduler} jobs: {cluster.jobs}, each with cores: "
            f"{cluster.cores}. Their logs are in {jobs.logs}."
        )

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        workers = self.workers()
        self.threads = sum(load.threads for load in workers.values())
        self._supervisor.step(workers, tasks_left, tasks_finished)


class WorkerJobs:
    """The jobs of one run. Each has a folder with its script and its logs."""

    def __init__(self, cluster: ClusterFile, work: Path, address: str, keys: Path | None) -> None:
        self._cluster, self._work, self._address, self._keys = cluster, work, address, keys
        self._system = BATCH_SYSTEMS[cluster.scheduler]
        self._cancel_command: list[str] = []
        self._ids: dict[str, str] = {}
        self._n_submitted = 0
        self.logs = new_log_folder(cluster, work)

    def submit(self) -> str:
        self._n_submitted += 1
        name = f"{job_name(self._cluster)}.{self._n_submitted}"
        job = worker_job(self._cluster, name, self._address, self._keys)
        self._cancel_command = shlex.split(job.cancel_command)
        script, folder = script_of(self._cluster, job), self.logs / name
        folder.mkdir(parents=True)
        (folder / "job.sh").write_text(script)
        by_stdin = getattr(job, "use_stdin", False)
        flags = slurm_log_flags(folder, "job.log") if self._cluster.scheduler == "slurm" else []
        command = shlex.split(job.submit_command) + flags + ([] if by_stdin else ["job.sh"])
        with uninterrupted():
            self._ids[name] = self._system.submit(command, folder, by_stdin)
            self._record().save(self._work)
        return name

    def states(self) -> dict[str, QueueEntry]:
        listed = self._system.jobs(self._ids.values())
        return {name: listed[number] for name, number in self._ids.items() if number in listed}

    def cancel(self, names: list[str]) -> None:
        self._system.cancel([self._ids[name] for name in names], self._cancel_command)

    def log(self, name: str) -> str:
        folder = self.logs / name
        files = sorted(path for path in folder.glob("*") if path.name != "job.sh")
        endings = [
            f"{path} ends:\n" + "\n".join(f"  {line}" for line in lines[-_LOG_LINES:])
            for path in files
            if (lines := path.read_text(errors="replace").splitlines())
        ]
        return "\n".join(endings) or f"It left no log in {folder}."

    def close(self) -> None:
        """Cancel every job, and see that the queue agrees."""
        alive = list(self._ids)
        deadline = time.monotonic() + _CANCEL_SECONDS
        with uninterrupted():
            while alive and time.monotonic() < deadline:
                self.cancel(alive)
                with suppress(RunError):
                    alive = [name for name, job in self.states().items() if job.state != "ended"]
                time.sleep(0.5 if alive else 0)
        if alive:
            commands = self._system.cancel_commands(self._ids[name] for name in alive)
            logger.warning(f"Jobs may remain. To be sure: {'; '.join(map(shlex.join, commands))}")
        else:
            forget_jobs(self._work)

    def _record(self) -> JobRecord:
        ids = list(self._ids.values())
        return JobRecord(self._cluster.scheduler, job_name(self._cluster), ids)
