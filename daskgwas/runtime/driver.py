"""Feed the tasks of a stage to a pool, a bounded window at a time."""

import errno
import queue
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from daskgwas.errors import RunError
from daskgwas.runtime.clusters.base import Pool
from daskgwas.runtime.lock import check_locks
from daskgwas.runtime.progress import Meter, StageProgress
from daskgwas.runtime.stage import Stage

# One task runs on each thread and one waits, so that no thread waits for the driver.
TASKS_PER_THREAD = 2
_TEND_SECONDS = 0.5


class Driver:
    """Runs stages one after another, and adds the progress of each to `stages`."""

    def __init__(self, pool: Pool, stages: list[StageProgress]) -> None:
        self._pool, self._stages = pool, stages
        self._tasks_finished = 0

    def run(self, stage: Stage, tasks: Sequence[int]) -> None:
        progress = StageProgress(stage.name, stage.n_tasks - len(tasks), stage.n_tasks)
        self._stages[:] = [*(each for each in self._stages if each.name != stage.name), progress]
        outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        submitted = finished = 0
        next_tending = 0.0
        with closing(Meter(progress)) as meter:
            while finished < len(tasks):
                if time.monotonic() >= next_tending:
                    check_locks()
                    self._pool.tend(len(tasks) - finished, self._tasks_finished)
                    meter.update(self._pool.threads)
                    next_tending = time.monotonic() + _TEND_SECONDS
                window = TASKS_PER_THREAD * max(self._pool.threads, 1)
                while submitted < min(len(tasks), finished + window):
                    self._pool.submit(stage, tasks[submitted], outcomes.put)
                    submitted += 1
                try:
                    failure = outcomes.get(timeout=_TEND_SECONDS)
                except queue.Empty:
                    continue
                if failure is not None:
                    raise failure
                finished += 1
                progress.done += 1
                self._tasks_finished += 1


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
