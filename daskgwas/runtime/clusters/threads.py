"""Run graphs with Dask's threaded scheduler, which starts at once."""

import ctypes
import queue
import threading
from contextlib import suppress
from functools import partial
from multiprocessing.pool import ThreadPool

import dask.threaded

from daskgwas.runtime.clusters.base import Backend
from daskgwas.runtime.dask_graph import DaskGraph
from daskgwas.runtime.stage import Stage, Tasks

_GRACE_SECONDS = 2.0


class Threads(Backend):
    """All the graphs share one pool. Its threads are daemons, so they never hold up an exit."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPool(threads)
        self._outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        self._change = threading.Condition()
        self._busy: set[int] = set()
        self._closed = False

    def start(self, tasks: Tasks) -> None:
        graph = DaskGraph(tasks, partial(self._run, list(tasks)))
        threading.Thread(target=self._compute, args=(graph,), daemon=True).start()

    def wait(self, seconds: float) -> None:
        with suppress(queue.Empty):
            if failure := self._outcomes.get(timeout=seconds):
                raise failure

    def close(self, interrupted: bool = False) -> None:
        # No task may write once the lock is released.
        with self._change:
            self._closed = True
            try:
                self._change.wait_for(lambda: interrupted or not self._busy)
            finally:
                self._interrupt_tasks()
                self._pool.close()

    def _compute(self, graph: DaskGraph) -> None:
        try:
            dask.threaded.get(graph.nodes, list(graph.tasks), pool=self._pool, callbacks=())
        except BaseException as failure:
            self._outcomes.put(failure)
        else:
            self._outcomes.put(None)

    def _run(self, stages: list[Stage], place: int, index: int) -> None:
        try:
            with self._change:
                if self._closed:
                    raise SystemExit
                self._busy.add(threading.get_ident())
            stages[place].finished[index] = stages[place].run_task(index)
        finally:
            with self._change:
                self._busy.discard(threading.get_ident())
                self._change.notify_all()

    def _interrupt_tasks(self) -> None:
        """Raise in each busy thread. One that is in compiled code stops when it comes out."""
        for thread in self._busy:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread), ctypes.py_object(SystemExit)
            )
        self._change.wait_for(lambda: not self._busy, _GRACE_SECONDS)
