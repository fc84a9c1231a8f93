"""A stage: independent tasks that write their own output and mark themselves done."""

import json
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daskgwas.runtime.blas import one_blas_thread
from daskgwas.stores.whole_files import whole_file

Summary = dict[str, Any]


@dataclass(frozen=True)
class Stage:
    """Tasks numbered from 0, each of which may run twice.

    Attributes
    ----------
    name
        What the user sees, such as "score". Unique within `work`; a round adds a suffix: "null-2".
    work
        The folder that keeps the markers of all the stages of one run.
    task
        A small picklable function of the task's number. It returns a small summary for JSON.
        Tasks run on several threads of one process.
    later_work
        A rough guess at the work of all later stages, as a multiple of this stage's.
    """

    name: str
    work: Path
    task: Callable[[int], Summary | None]
    n_tasks: int
    later_work: float | None = None

    @property
    def markers(self) -> Path:
        return self.work / "done" / self.name

    def pending(self) -> list[int]:
        done = set(os.listdir(self.markers)) if self.markers.is_dir() else set()
        return [
            index
            for index in range(self.n_tasks)
            if f"{index}.json" not in done or read_marker(self.markers / f"{index}.json") is None
        ]

    def run_task(self, index: int) -> float:
        """Run one task, mark it done, and return the CPU seconds that it took."""
        with one_blas_thread():
            started, cpu_started = time.time(), time.thread_time()
            summary = self.task(index) or {}
        marker = {"started": started, "finished": time.time(), "summary": summary}
        write_json(self.markers / f"{index}.json", marker)
        return time.thread_time() - cpu_started

    def summaries(self) -> Iterator[Summary]:
        """Yield what each task returned, in order."""
        for index in range(self.n_tasks):
            yield json.loads((self.markers / f"{index}.json").read_text())["summary"]


# A pipeline yields each stage once the one before it is done. It keeps its state on disk, so
# calling it again, in any process, yields the same stages and repeats no finished work.
Pipeline = Callable[[], Iterator[Stage]]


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
