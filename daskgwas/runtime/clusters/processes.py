"""A Dask cluster on this machine.

Its workers are started as commands. Those of `LocalCluster` would run a script again unless it
had a `__main__` guard.
"""

import logging
import os
import subprocess
import sys
import tempfile
from typing import IO

from daskgwas.errors import RunError
from daskgwas.runtime.clusters import worker
from daskgwas.runtime.clusters.scheduler import OwnScheduler

logger = logging.getLogger(__name__)


class Processes(OwnScheduler):
    def __init__(self, cores: int, dashboard: bool) -> None:
        # The driver and its workers stop together when a laptop sleeps, and none is dead.
        super().__init__({"host": worker.LOOPBACK, "worker_ttl": "365 days"}, dashboard)
        self._unstarted_cores = cores
        self._logs: dict[subprocess.Popen[bytes], IO[bytes]] = {}

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        while threads := min(self._unstarted_cores, worker.THREADS_PER_PROCESS):
            self._spawn(threads)
            self._unstarted_cores -= threads
        self.threads = sum(load.threads for load in self.workers().values())
        for process in [each for each in self._logs if each.poll() is not None]:
            log = self._logs.pop(process)
            log.seek(0)
            ending = "\n".join(log.read().decode(errors="replace").splitlines()[-5:])
            news = (
                f"A worker ended with status {process.returncode}, and {len(self._logs)} are left. "
                f"If memory is short, lower --workers. Its log ends:\n{ending}"
            )
            if not self._logs:
                raise RunError(news)
            logger.warning(news)

    def _spawn(self, threads: int) -> None:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address]
        command += ["--nthreads", str(threads), "--no-nanny", "--memory-limit", "0"]
        command += ["--host", worker.LOOPBACK, "--death-timeout", "60"]
        log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            command + worker.worker_arguments(self.keys),
            env=os.environ | worker.ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        self._logs[process] = log
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
