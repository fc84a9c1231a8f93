"""A Dask scheduler inside the driver: TLS for its traffic, and loopback for its pages."""

import getpass
import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster, Worker

from daskgwas.errors import RunError
from daskgwas.runtime.clusters.dashboard import progress_page
from daskgwas.runtime.clusters.remote import Submitter
from daskgwas.runtime.clusters.worker import LOOPBACK
from daskgwas.runtime.progress import StageProgress

logger = logging.getLogger(__name__)

_SETTINGS = {
    # A task is blamed for every worker that dies while holding it, at its walltime too.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [
        "distributed.http.scheduler.info",
        "distributed.http.scheduler.json",
        "distributed.http.health",
        "distributed.http.statics",
    ],
    # These sample the process all the time, and take the GIL from tasks.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


@dataclass(frozen=True)
class WorkerLoad:
    threads: int
    tasks: int


class OwnScheduler:
    """Starts on construction, with no workers.

    `options` are arguments of `distributed.Scheduler`. The certificate is written to a private
    folder under `key_folder`, from which workers read it.
    """

    def __init__(
        self,
        options: Mapping[str, Any],
        stages: list[StageProgress] | None,
        key_folder: Path | None = None,
        secure: bool = True,
    ) -> None:
        self._cleanup = ExitStack()
        try:
            self.keys = self._cleanup.enter_context(_certificate(key_folder)) if secure else None
            self._start(options, stages)
        except BaseException:
            self.close()
            raise

    @property
    def address(self) -> str:
        return self._cluster.scheduler_address

    def add_worker(self, executor: Executor, threads: int) -> None:
        """Make the driver's own threads a worker."""

        async def start() -> Worker:
            return await Worker(
                self.address,
                name="driver",
                nthreads=threads,
                executor=executor,
                security=self._security,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                memory_limit=0,
            )

        worker = self._cluster.sync(start)
        self._cleanup.callback(self._cluster.sync, worker.close, executor_wait=False)

    def workers(self) -> dict[str, WorkerLoad]:
        async def look() -> dict[str, WorkerLoad]:
            states = self._cluster.scheduler.workers.values()
            return {str(s.name): WorkerLoad(s.nthreads, len(s.processing)) for s in states}

        return self._cluster.sync(look)

    def close(self) -> None:
        self._cleanup.close()

    def _start(self, options: Mapping[str, Any], stages: list[StageProgress] | None) -> None:
        self._cleanup.enter_context(dask.config.set(_SETTINGS))
        self._cleanup.enter_context(_quiet_dask())
        self._security = _security(self.keys)
        defaults = {
            "protocol": "tls" if self.keys else "tcp",
            "port": 0,
            "security": self._security,
            "dashboard_address": f"{LOOPBACK}:0",
        }
        with progress_page(stages) as has_dashboard:
            arguments = {**defaults, **options, "dashboard": has_dashboard}
            try:
                self._cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": arguments}, security=self._security
                )
            except (OSError, RuntimeError) as error:
                raise RunError(f"Cannot start a Dask scheduler: {error}") from None
        self._cleanup.callback(self._cluster.close)
        client = Client(self.address, security=self._security, set_as_default=False)
        self._cleanup.callback(client.close)
        self.submitter = Submitter(client)
        if has_dashboard:
            logger.info(dashboard_directions(self._cluster.scheduler.http_server.port))
        elif stages is not None:
            logger.info("Install bokeh to watch runs on a dashboard.")


def dashboard_directions(port: int) -> str:
    host = f"{getpass.getuser()}@{socket.gethostname()}"
    # Compute nodes are reached through the node from which their job was submitted.
    gateway = os.environ.get("SLURM_SUBMIT_HOST", socket.gethostname())
    jump = "" if gateway == socket.gethostname() else f"-J {getpass.getuser()}@{gateway} "
    return (
        f"Dashboard: http://{LOOPBACK}:{port}/status\n"
        f"  From another computer, first: ssh -N -L {port}:{LOOPBACK}:{port} {jump}{host}"
    )


@contextmanager
def _certificate(parent: Path | None) -> Iterator[Path]:
    made = Security.temporary()
    folder = Path(tempfile.mkdtemp(prefix="daskgwas-tls-", dir=parent))
    try:
        for name, text in ("cert.pem", made.tls_ca_file), ("key.pem", made.tls_worker_key):
            (folder / name).touch(mode=0o600)
            (folder / name).write_text(text)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _security(keys: Path | None) -> Security:
    if keys is None:
        return Security()
    certificate, key = (keys / "cert.pem").read_text(), (keys / "key.pem").read_text()
    roles = ("client", "scheduler", "worker")
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        **{f"tls_{role}_cert": certificate for role in roles},
        **{f"tls_{role}_key": key for role in roles},
    )


@contextmanager
def _quiet_dask() -> Iterator[None]:
    # Dask logs a traceback for each lost worker and failed task. The driver reports both itself.
    loggers = [logging.getLogger(name) for name in ("distributed", "bokeh", "tornado")]
    loggers += [logging.getLogger(f"distributed.{name}") for name in ("client", "worker.memory")]
    levels = [each.level for each in loggers]
    if not logger.isEnabledFor(logging.DEBUG):
        for each in loggers:
            each.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)
