"""What a pipeline yields: stages of tasks that write their own output and mark themselves done."""

import json
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from daskgwas.runtime.blas import one_blas_thread
from daskgwas.stores.whole_files import whole_file

# Markers record the tasks' times, so a finished result keeps them, unless there are more than this.
MOST_MARKERS = 2000

Summary = dict[str, Any]
Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class Stage:
    """Tasks numbered from 0, each of which may run twice.

    Attributes
    ----------
    name
        What the user sees, such as "score".
    work
        The folder that keeps the markers of all the stages of one run.
    task
        A small picklable function of the task's number. It returns a small summary for JSON.
        Tasks run on several threads of one process.
    later_work
        A rough guess at the work of all later stages, as a multiple of this stage's.
    needs
        Every task here waits for every task of a `stage`. With `stage.each`, task i waits for
        task i.
    branch
        Tells apart the stages of one name within `work`, which are shown as one: "pom-13.2".
    finished
        The summary of each task that this process knows to be done, as JSON.
    """

    name: str
    work: Path
    task: Callable[[int], Summary | None]
    n_tasks: int
    later_work: float | None = None
    needs: tuple["Stage | Each", ...] = ()
    branch: str = ""
    finished: dict[int, str] = field(default_factory=dict, init=False, repr=False)

    @property
    def each(self) -> "Each":
        return Each(self)

    @property
    def needed_stages(self) -> list["Stage"]:
        return [need.stage if isinstance(need, Each) else need for need in self.needs]

    @property
    def markers(self) -> Path:
        return self.work / "done" / self.name / self.branch

    @property
    def is_done(self) -> bool:
        return len(self.finished) == self.n_tasks

    def pending(self) -> list[int]:
        """Take in the markers on disk, and return the tasks that are still to do."""
        unknown = [index for index in range(self.n_tasks) if index not in self.finished]
        if unknown:
            # Made here, so that no machine looks for it in vain: NFS would remember that.
            self.markers.mkdir(parents=True, exist_ok=True)
            listed = set(os.listdir(self.markers))
            for index in unknown:
                if f"{index}.json" in listed and (summary := self._marked(index)):
                    self.finished[index] = summary
        return [index for index in unknown if index not in self.finished]

    def run_task(self, index: int) -> str:
        """Run one task unless it is marked done, and return its summary as JSON."""
        if marked := self._marked(index):
            return marked
        started = time.time()
        with one_blas_thread():
            summary = self.task(index) or {}
        marker = {"started": started, "finished": time.time(), "summary": summary}
        write_json(self.markers / f"{index}.json", marker)
        return json.dumps(summary)

    def forget(self, index: int) -> None:
        """Have a task run again when its stage is next yielded."""
        self.finished.pop(index, None)
        (self.markers / f"{index}.json").unlink(missing_ok=True)

    def summaries(self) -> Iterator[Summary]:
        """Yield what each task returned, in order."""
        if self.pending():
            raise LookupError(f"The stage in {self.markers} is not done.")
        return (json.loads(self.finished[index]) for index in range(self.n_tasks))

    def _marked(self, index: int) -> str | None:
        marker = read_marker(self.markers / f"{index}.json")
        return json.dumps(marker["summary"]) if marker else None


@dataclass(frozen=True)
class Each:
    stage: Stage


class Graph:
    """Some stages and all that they need, each after what it needs."""

    def __init__(self, ends: Iterable[Stage]) -> None:
        self.stages: list[Stage] = []
        self._add(ends, set())

    @property
    def is_done(self) -> bool:
        return all(stage.is_done for stage in self.stages)

    def run_here(self) -> None:
        """Run the unfinished tasks one by one, in this thread."""
        for stage in self.stages:
            for index in stage.pending():
                stage.finished[index] = stage.run_task(index)

    def _add(self, stages: Iterable[Stage], seen: set[Stage]) -> None:
        for stage in stages:
            if stage not in seen:
                seen.add(stage)
                self._add(stage.needed_stages, seen)
                self.stages.append(stage)


# A pipeline goes on once the stages that it has yielded are done. A list of graphs comes only from
# `side_by_side`, which goes on once any of them is done.
Step = Stage | tuple[Stage, ...] | list[Graph]
Steps = Generator[Step, None, Returned]
# Its state is on disk, so calling it again, in any process, yields the same stages and repeats no
# finished work.
Pipeline = Callable[[], Iterator[Step]]
# Some of the tasks of some stages.
Tasks = dict[Stage, list[int]]


def graphs_of(step: Step) -> list[Graph]:
    if isinstance(step, list):
        return step
    return [Graph([step] if isinstance(step, Stage) else step)]


def side_by_side(branches: Iterable[Steps[Returned]]) -> Steps[list[Returned]]:
    """Run pipelines that do not wait for one another, and return what each returns, in order."""
    live = dict(enumerate(branches))
    awaited: dict[int, list[Graph]] = {}
    results = {}
    while live:
        for number, branch in list(live.items()):
            if number not in awaited or any(graph.is_done for graph in awaited[number]):
                try:
                    awaited[number] = graphs_of(next(branch))
                except StopIteration as end:
                    results[number] = end.value
                    del live[number]
        if live:
            yield [graph for number in live for graph in awaited[number]]
    return [results[number] for number in sorted(results)]


def read_marker(path: Path) -> dict[str, Any] | None:
    """Return a task's times and summary, or nothing if a crash has torn the file."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, json.dumps(content).encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file that is whole or absent."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as partial:
        partial.write_bytes(content)
