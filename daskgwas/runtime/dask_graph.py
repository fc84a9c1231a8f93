"""Turn stages into a Dask graph. Its edges order the tasks, whose data go through the store."""

from collections.abc import Callable
from typing import Any

from dask.task_spec import Task, TaskRef

from daskgwas.runtime.stage import Each, Stage, Tasks

Key = tuple[Any, ...]


class DaskGraph:
    """Some tasks, with the edges among them. Tasks that are not given count as done.

    `run(place, index)` runs a task of the stage at that place in `tasks`. Dask names a task by its
    key up to a dash and a digit, so `token`, which keeps runs apart, starts with a digit. `number`
    keeps apart the graphs of one run.

    Attributes
    ----------
    nodes
        The graph as Dask takes it.
    tasks
        The stage and the index behind each key, but for the barriers.
    """

    def __init__(
        self, tasks: Tasks, run: Callable[[int, int], Any], token: str = "0", number: int = 0
    ) -> None:
        self.nodes: dict[Key, Task] = {}
        self.tasks: dict[Key, tuple[Stage, int]] = {}
        self._keys = {
            stage: {i: (f"{stage.name}-{token}", number, stage.branch, _rank(i)) for i in indices}
            for stage, indices in tasks.items()
        }
        for place, (stage, keys) in enumerate(self._keys.items()):
            paired = [self._keys.get(n.stage, {}) for n in stage.needs if isinstance(n, Each)]
            common = [
                key
                for need in stage.needs
                if isinstance(need, Stage) or not self._keys.get(need.stage)
                for key in self._ends(need.stage if isinstance(need, Each) else need, len(keys))
            ]
            for index, key in keys.items():
                needed = [*common, *(pair[index] for pair in paired if index in pair)]
                self.nodes[key] = Task(key, _after, run, place, index, *map(TaskRef, needed))
                self.tasks[key] = stage, index

    def _ends(self, stage: Stage, n_waiting: int) -> list[Key]:
        """Return the keys to wait for, with a barrier where many tasks wait for many."""
        keys = list(self._keys.get(stage, {}).values())
        if not keys:
            return [key for need in stage.needed_stages for key in self._ends(need, n_waiting)]
        if min(len(keys), n_waiting) <= 1:
            return keys
        barrier = (f"after-{keys[0][0]}", *keys[0][1:-1])
        self.nodes[barrier] = Task(barrier, _barrier, *map(TaskRef, keys))
        return [barrier]


def _rank(index: int) -> str:
    # Of equal tasks Dask starts the one whose key is last as text, and files read best in order.
    return f"{999_999_999 - index}:{index}"


def _after(run: Callable[[int, int], Any], place: int, index: int, *needed: Any) -> Any:
    return run(place, index)


def _barrier(*needed: Any) -> None:
    pass
