"""Run tasks through a Dask client."""

import logging
import time
import uuid
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.clusters.base import Pool, Report
from daskgwas.runtime.clusters.parcel import Parcel, run_packed_task
from daskgwas.runtime.stage import Stage

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
_COUNT_SECONDS = 5.0


class Submitter:
    """Submits tasks named after their stage, and lets go of each as soon as it ends.

    A result that is held dies with its worker, and Dask would then run the task again.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._futures: set[Future] = set()
        self._stage: Stage | None = None
        self._parcel: Parcel | None = None
        self._group = ""

    def submit(self, stage: Stage, index: int, report: Report) -> None:
        if stage is not self._stage:
            self._discard_parcel()
            self._stage, self._group = stage, f"{stage.name}-{uuid.uuid4().hex}"
            self._parcel = Parcel.pack(stage, stage.work)

        def finished(future: Future) -> None:
            try:
                failure = _failure(future, stage)
            except Exception as error:
                failure = error
            self._futures.discard(future)
            future.release()
            report(failure)

        future = self._client.submit(run_packed_task, self._parcel, index, key=(self._group, index))
        self._futures.add(future)
        future.add_done_callback(finished)

    def close(self) -> None:
        if (unfinished := list(self._futures)) and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(unfinished)
        self._discard_parcel()

    def _discard_parcel(self) -> None:
        if self._parcel is not None:
            Path(self._parcel.path).unlink(missing_ok=True)


def _failure(future: Future, stage: Stage) -> BaseException | None:
    if future.status == "cancelled":
        return _lost_scheduler()
    if future.status != "error":
        return None
    error = future.exception()
    if isinstance(error, KilledWorker):
        return RunError(
            f"Workers keep dying in the stage {stage.name!r}, most likely from lack of memory. "
            "Give them more memory or lower --trait-memory, and run the command again to resume."
        )
    return error.with_traceback(future.traceback())


def _lost_scheduler() -> RunError:
    return RunError(
        "The Dask scheduler cancelled the work or went away. Run the command again to resume."
    )


class ClientPool(Pool):
    """A cluster that the user started, which is left as it was found."""

    def __init__(self, client: Any, address: str | None) -> None:
        self._owns_client = client is None
        self._client = _connect(str(address)) if client is None else client
        self._submitter = Submitter(self._client)
        self._threads = -1
        self._next_count = 0.0

    @property
    def threads(self) -> int:
        return max(self._threads, 0)

    def submit(self, stage: Stage, index: int, report: Report) -> None:
        self._submitter.submit(stage, index, report)

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        if time.monotonic() < self._next_count:
            return
        if self._client.status != "running":
            raise _lost_scheduler()
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:
            raise _lost_scheduler() from None
        if not threads and self._threads:
            logger.info("The Dask scheduler has no workers. Waiting for one.")
        self._threads = threads
        self._next_count = time.monotonic() + (_COUNT_SECONDS if threads else 0)

    def close(self) -> None:
        self._submitter.close()
        if self._owns_client:
            self._client.close()


def check_cluster(client: Any, address: str | None) -> None:
    """Raise unless the cluster answers and can run our tasks."""
    if client is None:
        with closing(_connect(str(address))) as own:
            return _check_installed(own)
    if client.status != "running" or client.asynchronous:
        raise InputError("client= must be a Client that is open, and not asynchronous.")
    _check_installed(client)


def _check_installed(client: Client) -> None:
    from importlib.util import find_spec

    def has_package() -> bool:
        return find_spec("daskgwas") is not None

    if not all([client.run_on_scheduler(has_package), *client.run(has_package).values()]):
        raise InputError(
            "daskgwas is not installed on the Dask scheduler or on some of its workers. "
            "Start them from the environment that has it."
        )


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the Dask scheduler at {address}: {error}. Check --scheduler. "
            "A tls:// address needs its certificates in Dask's settings (distributed.comm.tls)."
        ) from None
