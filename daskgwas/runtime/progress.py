"""How far a run has come: kept on disk for `status`, and shown while it runs."""

import json
import logging
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from daskgwas.runtime.stage import Stage, write_json

logger = logging.getLogger(__name__)

_QUIET_SECONDS = 2.0
_LINE_SECONDS = 30.0


@dataclass
class StageProgress:
    name: str
    done: int
    total: int
    seconds_left: float | None = None

    @property
    def time_left(self) -> str:
        if self.seconds_left is None or self.done >= self.total:
            return ""
        return f"about {duration(self.seconds_left)} left"

    def __str__(self) -> str:
        count = f"{self.name}: {self.done:,} of {self.total:,} tasks"
        return f"{count}, {self.time_left}" if self.time_left else count


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def recorded_stages(work: Path) -> dict[str, dict[str, Any]]:
    """Return the size of each stage that has begun, in order."""
    try:
        return json.loads((work / "stages.json").read_text())
    except (OSError, ValueError):
        return {}


def record_stages(stages: Iterable[Stage]) -> None:
    """Note the size of each name's stages, given all of them."""
    entries: dict[str, dict[str, Any]] = {}
    for stage in stages:
        entry = entries.setdefault(stage.name, {"n_tasks": 0, "later_work": stage.later_work})
        entry["n_tasks"] += stage.n_tasks
    if entries and (recorded := recorded_stages(stage.work)) != recorded | entries:
        write_json(stage.work / "stages.json", recorded | entries)


@dataclass
class _Line:
    """The stages of one name, by branch, and the pace at which this process has seen them go."""

    stages: dict[str, Stage] = field(default_factory=dict)
    done_before: int = 0
    seconds: float = 0.0
    bar: Any = None

    @property
    def is_underway(self) -> bool:
        return any(
            not stage.is_done
            and (stage.finished or all(need.is_done for need in stage.needed_stages))
            for stage in self.stages.values()
        )

    def progress(self, name: str, threads: int = 0) -> StageProgress:
        done = sum(len(stage.finished) for stage in self.stages.values())
        progress = StageProgress(name, done, sum(stage.n_tasks for stage in self.stages.values()))
        finished, left = done - self.done_before, progress.total - done
        if finished > 0:
            # On average, the tasks that are running are half done.
            underway = min(threads, left, finished) / 2
            progress.seconds_left = self.seconds / (finished + underway) * (left - underway)
        return progress


class Meter:
    """Shows each name's stages as a bar on a terminal, or as an occasional line in a log."""

    def __init__(self) -> None:
        self._lines: dict[str, _Line] = {}
        self._started = self._last_line = self._last_update = time.monotonic()
        self._bars: Any = None
        self._has_grown = False

    def add(self, stages: Iterable[Stage]) -> None:
        self._has_grown = True
        for stage in stages:
            line = self._lines.setdefault(stage.name, _Line())
            if stage.branch not in line.stages:
                line.done_before += len(stage.finished)
            line.stages[stage.branch] = stage

    def left_and_done(self) -> tuple[int, int]:
        counts = [line.progress(name) for name, line in self._lines.items()]
        return sum(each.total - each.done for each in counts), sum(each.done for each in counts)

    def update(self, threads: int) -> None:
        self._record()
        now = time.monotonic()
        underway = {name: line for name, line in self._lines.items() if line.is_underway}
        for line in underway.values() if threads else ():
            line.seconds += now - self._last_update
        self._last_update = now
        if now - self._started < _QUIET_SECONDS or not logger.isEnabledFor(logging.INFO):
            return
        if sys.stderr.isatty():
            self._draw(underway, threads)
        elif threads and now - self._last_line > max(_LINE_SECONDS, (now - self._started) / 10):
            self._last_line = now
            for name, line in underway.items():
                logger.info(str(line.progress(name, threads)))

    def close(self) -> None:
        """Clear the bars, and say what took long. More stages may follow."""
        with suppress(OSError):
            self._record()
        if self._bars is not None:
            self._bars.stop()
        for name, line in self._lines.items():
            progress = line.progress(name)
            if progress.done == progress.total and line.seconds >= _QUIET_SECONDS:
                logger.info(f"{progress} done in {duration(line.seconds)}")
            line.done_before, line.seconds, line.bar = progress.done, 0.0, None
        self._bars = None
        self._started = self._last_line = self._last_update = time.monotonic()

    def _record(self) -> None:
        # Only then, since a pipeline that has ended may have moved or removed its work folder.
        if self._has_grown:
            record_stages(stage for line in self._lines.values() for stage in line.stages.values())
            self._has_grown = False

    def _draw(self, underway: dict[str, _Line], threads: int) -> None:
        if self._bars is None:
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress

            columns = "{task.description}", BarColumn(), MofNCompleteColumn(), "{task.fields[left]}"
            self._bars = Progress(
                *columns,
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                refresh_per_second=2,
            )
            self._bars.start()
        for name, line in self._lines.items():
            if line.bar is None and name in underway:
                line.bar = self._bars.add_task(name, left="")
            if line.bar is not None:
                now = line.progress(name, threads)
                self._bars.update(line.bar, completed=now.done, total=now.total, left=now.time_left)
