"""A Dask scheduler inside the driver: TLS for its traffic, and loopback for its pages."""

import getpass
import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from daskgwas.errors import RunError
from daskgwas.runtime.clusters.remote import Distributed
from daskgwas.runtime.clusters.worker import LOOPBACK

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


class OwnScheduler(Distributed):
    """Starts on construction, with no workers.

    `options` are arguments of `distributed.Scheduler`. The certificate is written to a private
    folder under `key_folder`, from which workers read it.
    """

    def __init__(
        self,
        options: Mapping[str, Any],
        dashboard: bool,
        key_folder: Path | None = None,
        secure: bool = True,
    ) -> None:
        with ExitStack() as cleanup:
            self.keys = cleanup.enter_context(_certificate(key_folder)) if secure else None
            cleanup.enter_context(dask.config.set(_SETTINGS))
            cleanup.enter_context(_quiet_dask())
            security = _security(self.keys)
            self._cluster = cleanup.enter_context(closing(_start(options, security, dashboard)))
            self.address = self._cluster.scheduler_address
            client = Client(self.address, security=security, set_as_default=False)
            cleanup.callback(client.close)
            super().__init__(client, cleanup.pop_all())

    def workers(self) -> dict[str, WorkerLoad]:
        async def look() -> dict[str, WorkerLoad]:
            states = self._cluster.scheduler.workers.values()
            return {str(s.name): WorkerLoad(s.nthreads, len(s.processing)) for s in states}

        return self._cluster.sync(look)


def _start(options: Mapping[str, Any], security: Security, dashboard: bool) -> SpecCluster:
    arguments = {
        "protocol": "tls" if security.tls_ca_file else "tcp",
        "port": 0,
        "security": security,
        "dashboard_address": f"{LOOPBACK}:0",
        **options,
        "dashboard": dashboard and find_spec("bokeh") is not None,
    }
    try:
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": arguments}, security=security)
    except (OSError, RuntimeError) as error:
        raise RunError(f"Cannot start a Dask scheduler: {error}") from None
    if arguments["dashboard"]:
        logger.info(dashboard_directions(cluster.scheduler_info["services"]["dashboard"]))
    elif dashboard:
        logger.info("Install bokeh to watch runs on a dashboard.")
    return cluster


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
