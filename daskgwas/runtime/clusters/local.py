"""Run graphs on this machine: on threads, or on worker processes where there are many cores."""

from collections.abc import Callable

from daskgwas.runtime.clusters.base import Backend
from daskgwas.runtime.clusters.worker import THREADS_PER_PROCESS


def usable_cores() -> int:
    """Count the cores that affinity and control groups leave to this process."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


def local_backend(
    cores: int, is_small: Callable[[], bool] = lambda: False, dashboard: bool = True
) -> Backend:
    """Processes take seconds to start, which a small run would not win back."""
    if cores <= THREADS_PER_PROCESS or is_small():
        from daskgwas.runtime.clusters.threads import Threads

        return Threads(min(cores, THREADS_PER_PROCESS))
    from daskgwas.runtime.clusters.processes import Processes

    return Processes(cores, dashboard)
