"""How far a run has come: kept on disk for `status`, and shown while it runs."""

import json
import logging
import sys
import time
from dataclasses import dataclass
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


def record_stage(stage: Stage) -> None:
    stages = recorded_stages(stage.work)
    entry = {"n_tasks": stage.n_tasks, "later_work": stage.later_work}
    if stages.get(stage.name) != entry:
        write_json(stage.work / "stages.json", stages | {stage.name: entry})


class Meter:
    """Shows one stage as a bar on a terminal, or as an occasional line in a log."""

    def __init__(self, progress: StageProgress) -> None:
        self._progress = progress
        self._done_before = progress.done
        self._started = self._last_line = self._last_update = time.monotonic()
        self._working_seconds = 0.0
        self._bar: Any = None

    def update(self, threads: int) -> None:
        now, progress = time.monotonic(), self._progress
        if threads:
            self._working_seconds += now - self._last_update
        self._last_update = now
        finished, left = progress.done - self._done_before, progress.total - progress.done
        if finished:
            # On average, the tasks that are running are half done.
            underway = min(threads, left, finished) / 2
            pace = self._working_seconds / (finished + underway)
            progress.seconds_left = pace * (left - underway)
        if now - self._started < _QUIET_SECONDS or not logger.isEnabledFor(logging.INFO):
            return
        if sys.stderr.isatty():
            self._draw()
        elif threads and now - self._last_line > max(_LINE_SECONDS, (now - self._started) / 10):
            self._last_line = now
            logger.info(str(progress))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        seconds = time.monotonic() - self._started
        if self._progress.done == self._progress.total and seconds >= _QUIET_SECONDS:
            logger.info(f"{self._progress} done in {duration(seconds)}")

    def _draw(self) -> None:
        progress = self._progress
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress

            self._bar = Progress(
                progress.name,
                BarColumn(),
                MofNCompleteColumn(),
                "{task.description}",
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                refresh_per_second=2,
            )
            self._bar.add_task("", total=progress.total)
            self._bar.start()
        self._bar.update(0, completed=progress.done, description=progress.time_left)
