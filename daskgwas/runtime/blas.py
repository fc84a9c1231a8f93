"""Hold BLAS to one thread: tasks run side by side, and sums must not depend on the thread count."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_guard = threading.Lock()
_limits: list[Any] = []


@cache
def _libraries() -> Any:
    # Only libraries that are loaded can be limited, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS until the last thread that is inside this block leaves it."""
    with _guard:
        # Set in every thread, because builds on OpenMP keep the limit for each thread.
        _limits.append(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _guard:
            newest = _limits.pop()
            if not _limits:
                newest.restore_original_limits()
