"""Run tasks on this machine.

Work starts at once on the driver's threads. If it proves long, a Dask cluster starts beside it.
The same threads become its first worker, so caches stay warm, and more processes fill any other
cores. They are started as commands, so a script needs no `__main__` guard.
"""

import logging
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import IO, TYPE_CHECKING

from daskgwas.runtime.clusters import worker
from daskgwas.runtime.clusters.base import Pool, Report
from daskgwas.runtime.progress import StageProgress
from daskgwas.runtime.stage import Stage

if TYPE_CHECKING:
    from daskgwas.runtime.clusters.scheduler import OwnScheduler

logger = logging.getLogger(__name__)

# A cluster takes a second or two to start, which is lost on less work than this.
CLUSTER_CPU_SECONDS = 20.0


def usable_cores() -> int:
    """Count the cores that affinity and control groups leave to this process."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


class LocalPool(Pool):
    """`stages` is what the dashboard shows. Without it there is no dashboard."""

    def __init__(self, cores: int, stages: list[StageProgress] | None) -> None:
        self._own_threads = self._threads = min(cores, worker.THREADS_PER_PROCESS)
        self._other_cores = cores - self._own_threads
        self._stages = stages
        self._executor = ThreadPoolExecutor(self._own_threads, thread_name_prefix="daskgwas")
        self._cpu_seconds: list[float] = []
        self._stage: Stage | None = None
        self._stage_began_at = 0
        self._wants_cluster = stages is not None or self._other_cores > 0
        self._starting: Future[OwnScheduler] | None = None
        self._scheduler: OwnScheduler | None = None
        self._processes: dict[subprocess.Popen[bytes], IO[bytes]] = {}
        self._cleanup = ExitStack()

    @property
    def threads(self) -> int:
        return self._threads

    def submit(self, stage: Stage, index: int, report: Report) -> None:
        if self._scheduler is not None:
            return self._scheduler.submitter.submit(stage, index, report)
        if stage is not self._stage:
            self._stage, self._stage_began_at = stage, len(self._cpu_seconds)

        def finished(future: Future[float]) -> None:
            if not future.cancelled():
                if future.exception() is None:
                    self._cpu_seconds.append(future.result())
                report(future.exception())

        self._executor.submit(stage.run_task, index).add_done_callback(finished)

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        if self._wants_cluster and self._expected_cpu_seconds(tasks_left) >= CLUSTER_CPU_SECONDS:
            self._wants_cluster = False
            starter = ThreadPoolExecutor(1)
            self._starting = starter.submit(self._start_cluster)
            starter.shutdown(wait=False)
        if self._starting is not None and self._starting.done():
            starting, self._starting = self._starting, None
            if error := starting.exception():
                logger.warning(f"Going on with {self._threads} threads and no cluster. {error}")
            else:
                self._scheduler = starting.result()
        if self._scheduler is not None and self._other_cores:
            self._threads = sum(load.threads for load in self._scheduler.workers().values())
            self._report_lost_workers()

    def close(self) -> None:
        try:
            if self._starting is not None:
                self._starting.exception()
            self._cleanup.close()
        finally:
            # Threads cannot be killed, and none may write once the lock is released.
            self._executor.shutdown(wait=True, cancel_futures=True)

    def _expected_cpu_seconds(self, tasks_left: int) -> float:
        # A stage's first tasks also compile kernels and fill caches.
        warm = self._cpu_seconds[self._stage_began_at + self._own_threads :]
        same_stage = self._stage is not None and tasks_left + len(warm) < self._stage.n_tasks
        ahead = tasks_left * statistics.median(warm) if warm and same_stage else 0
        return sum(self._cpu_seconds) + ahead

    def _start_cluster(self) -> "OwnScheduler":
        from daskgwas.runtime.clusters.scheduler import OwnScheduler

        # The driver and its worker stop together when a laptop sleeps, and neither is dead.
        scheduler = OwnScheduler({"host": worker.LOOPBACK, "worker_ttl": "365 days"}, self._stages)
        self._cleanup.callback(scheduler.close)
        scheduler.add_worker(self._executor, self._own_threads)
        for first in range(0, self._other_cores, worker.THREADS_PER_PROCESS):
            self._spawn(scheduler, min(worker.THREADS_PER_PROCESS, self._other_cores - first))
        self._cleanup.callback(scheduler.submitter.close)
        return scheduler

    def _spawn(self, scheduler: "OwnScheduler", threads: int) -> None:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.address]
        command += ["--nthreads", str(threads), "--no-nanny", "--memory-limit", "0"]
        command += ["--host", worker.LOOPBACK, "--death-timeout", "60"]
        log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            command + worker.worker_arguments(scheduler.keys),
            env=os.environ | worker.ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        self._processes[process] = log
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)

    def _report_lost_workers(self) -> None:
        for process in [each for each in self._processes if each.poll() is not None]:
            log = self._processes.pop(process)
            log.seek(0)
            ending = "\n".join(log.read().decode(errors="replace").splitlines()[-5:])
            logger.warning(
                f"A worker ended with status {process.returncode}, and the others take its tasks. "
                f"If memory is short, lower --workers. Its log ends:\n{ending}"
            )
