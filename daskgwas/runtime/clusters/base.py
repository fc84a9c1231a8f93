"""What the driver needs from a place where Dask runs graphs."""

from daskgwas.runtime.stage import Tasks


class Backend:
    """One of Dask's schedulers, with its workers. Whoever opens it closes it, whatever happens.

    Attributes
    ----------
    threads
        How many tasks can run at once now.
    """

    threads = 0

    def start(self, tasks: Tasks) -> None:
        """Hand Dask a graph. Each task's summary will arrive in its stage's `finished`."""
        raise NotImplementedError

    def wait(self, seconds: float) -> None:
        """Wait a while for tasks to finish, and raise what went wrong if anything did."""
        raise NotImplementedError

    def tend(self, tasks_left: int, tasks_finished: int) -> None:
        """Look after the workers, given what is left of the graphs and what the run has done."""

    def close(self, interrupted: bool = False) -> None:
        """Stop all work, and release what was started. A user who interrupts is not kept."""
