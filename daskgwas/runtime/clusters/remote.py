"""Run graphs with Dask's distributed scheduler, through a client."""

import itertools
import logging
import sys
import time
import uuid
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
from dask.utils import key_split
from distributed import Client, Future, KilledWorker, as_completed

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.clusters.base import Backend
from daskgwas.runtime.clusters.parcel import Parcel, run_packed_task
from daskgwas.runtime.dask_graph import DaskGraph
from daskgwas.runtime.stage import Stage, Tasks

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
_COUNT_SECONDS = 5.0
_POLL_SECONDS = 0.02


class Distributed(Backend):
    """Lets go of each result as it arrives: one that is held would be redone if its worker died."""

    def __init__(self, client: Client, cleanup: ExitStack) -> None:
        self.client, self._cleanup = client, cleanup
        self._token, self._numbers = f"0{uuid.uuid4().hex}", itertools.count()
        self._arrivals = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._awaited: dict[Future, tuple[Stage, int, str]] = {}
        self._parcel_uses: Counter[str] = Counter()
        self._n_computed = 0

    def start(self, tasks: Tasks) -> None:
        stages = [replace(stage, needs=()) for stage in tasks]
        parcel = Parcel.pack(stages, stages[0].work)
        graph = DaskGraph(tasks, partial(run_packed_task, parcel), self._token, next(self._numbers))
        self._parcel_uses[parcel.path] += len(graph.tasks)
        futures = self.client.get(graph.nodes, list(graph.tasks), sync=False)
        self._awaited |= {future: (*graph.tasks[future.key], parcel.path) for future in futures}
        self._arrivals.update(futures)

    def wait(self, seconds: float) -> None:
        # Never blocks on a result, since the driver may have to replace the worker that had it.
        time.sleep(0 if self._arrivals.has_ready() else min(seconds, _POLL_SECONDS))
        for future, summary in self._arrivals.next_batch(block=False):
            if not isinstance(summary, str):
                raise _failure(future)
            stage, index, parcel = self._awaited.pop(future)
            stage.finished[index] = summary
            future.release()
            self._parcel_uses[parcel] -= 1
            if not self._parcel_uses[parcel]:
                Path(parcel).unlink(missing_ok=True)

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        """Do as `dask.compute` does, and look after the workers meanwhile."""
        # A task may carry a design of many people, which is in no store yet.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            futures = self.client.compute(list(collections))
        arrivals = as_completed(futures, self.client.loop, with_results=True, raise_errors=False)
        results = {}
        while not arrivals.is_empty():
            # How many tasks are left is not known, so no worker is spare.
            self.tend(sys.maxsize, self._n_computed)
            time.sleep(_POLL_SECONDS)
            for future, result in arrivals.next_batch(block=False):
                if future.status in ("error", "cancelled"):
                    raise _failure(future)
                results[future.key] = result
        self._n_computed += 1
        return tuple(results[future.key] for future in futures)

    def close(self, interrupted: bool = False) -> None:
        with self._cleanup:
            if self._awaited and self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(self._awaited))
            for parcel in +self._parcel_uses:
                Path(parcel).unlink(missing_ok=True)


def _failure(future: Future) -> BaseException:
    if future.status != "error":
        return _lost_scheduler()
    error = future.exception()
    if isinstance(error, KilledWorker):
        return RunError(
            f"Workers keep dying in the stage {key_split(error.task)!r}, most likely from lack of "
            "memory. Give them more memory or lower --trait-memory, and run the command again to "
            "resume."
        )
    return error.with_traceback(future.traceback())


def _lost_scheduler() -> RunError:
    return RunError(
        "The Dask scheduler cancelled the work or went away. Run the command again to resume."
    )


class UsersCluster(Distributed):
    """A cluster that the user started, which is left as it was found."""

    def __init__(self, client: Any, address: str | None) -> None:
        cleanup = ExitStack()
        if client is None:
            client = cleanup.enter_context(closing(_connect(str(address))))
        super().__init__(client, cleanup)
        self._next_count = 0.0

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        if time.monotonic() < self._next_count:
            return
        if self.client.status != "running":
            raise _lost_scheduler()
        try:
            threads = sum(self.client.nthreads().values())
        except OSError:
            raise _lost_scheduler() from None
        if not threads and (self.threads or not self._next_count):
            logger.info("The Dask scheduler has no workers. Waiting for one.")
        self.threads = threads
        self._next_count = time.monotonic() + (_COUNT_SECONDS if threads else 0)


def require_usable(client: Any, address: str | None) -> None:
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
