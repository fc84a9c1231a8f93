"""What the driver needs from a place where tasks run."""

from collections.abc import Callable

from daskgwas.runtime.stage import Stage

# Called once for each task, from any thread, with what went wrong if anything did.
Report = Callable[[BaseException | None], None]


class Pool:
    """Runs tasks. Whoever opens a pool closes it, whatever happens."""

    @property
    def threads(self) -> int:
        """How many tasks can run at once now."""
        raise NotImplementedError

    def submit(self, stage: Stage, index: int, report: Report) -> None:
        raise NotImplementedError

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        """Look after the workers, given what is left of the stage and what the run has done.

        Called before a stage's first task is submitted, and then twice a second.
        """

    def close(self) -> None:
        """Stop all work, and release what the pool started."""
