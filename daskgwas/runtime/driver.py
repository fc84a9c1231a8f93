"""Follow a pipeline: hand Dask each graph that it yields, and resume it when that is done."""

import errno
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from daskgwas.errors import RunError
from daskgwas.runtime.clusters.base import Backend
from daskgwas.runtime.lock import check_locks
from daskgwas.runtime.progress import Meter
from daskgwas.runtime.stage import Graph, Step, Tasks, graphs_of

_TEND_SECONDS = 0.5


class Driver:
    """Opens its backend when there is first a task to run, and closes it on leaving."""

    def __init__(self, open_backend: Callable[[], Backend]) -> None:
        self._open_backend = open_backend
        self._backend: Backend | None = None
        self._meter = Meter()
        self._next_tending = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._meter.close()
        if self._backend is not None:
            self._backend.close(interrupted=isinstance(error, KeyboardInterrupt | SystemExit))

    def follow(self, steps: Iterable[Step]) -> None:
        live: set[Graph] = set()
        for step in steps:
            graphs = graphs_of(step)
            live.intersection_update(graphs)
            taken = {stage for graph in live for stage in graph.stages if not stage.is_done}
            for graph in graphs:
                # Graphs that share a stage take turns, so that it runs once.
                if graph not in live and taken.isdisjoint(graph.stages):
                    tasks = {stage: stage.pending() for stage in graph.stages}
                    self._meter.add(graph.stages)
                    self._start(tasks)
                    live.add(graph)
                    taken.update(stage for stage in graph.stages if not stage.is_done)
            while not any(graph.is_done for graph in graphs):
                self._wait()
            if all(graph.is_done for graph in graphs):
                self._meter.close()

    def run(self, tasks: Tasks) -> None:
        """Run a share of some stages, whose needs are met."""
        self._start(tasks)
        while any(i not in stage.finished for stage, indices in tasks.items() for i in indices):
            self._wait()

    def _start(self, tasks: Tasks) -> None:
        if tasks := {stage: indices for stage, indices in tasks.items() if indices}:
            self._backend = self._backend or self._open_backend()
            self._backend.start(tasks)

    def _wait(self) -> None:
        assert self._backend is not None
        if time.monotonic() >= self._next_tending:
            check_locks()
            self._backend.tend(*self._meter.left_and_done())
            self._meter.update(self._backend.threads)
            self._next_tending = time.monotonic() + _TEND_SECONDS
        self._backend.wait(_TEND_SECONDS)


@contextmanager
def explained_failures(store: Path) -> Iterator[None]:
    """Turn the faults of a machine into messages."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise RunError(
            f"Cannot write {store}: {error.strerror}. The finished work is kept. Free some space, "
            "and run the same command again to resume."
        ) from None
    except MemoryError:
        raise RunError(
            "A task ran out of memory. The finished work is kept. Lower --workers or "
            "--trait-memory, and run the command again to resume."
        ) from None
