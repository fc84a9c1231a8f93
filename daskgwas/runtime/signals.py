"""Let a run clean up when it is told to stop."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into SystemExit, unless the program handles or ignores them."""

    def leave(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    unhandled = [number for number in _ENDINGS if signal.getsignal(number) == signal.SIG_DFL]
    with _handling(unhandled, leave):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and its kin until the block ends, so that no job goes unrecorded."""
    received: list[int] = []
    try:
        with _handling([signal.SIGINT, *_ENDINGS], lambda number, _: received.append(number)):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # A handler that was not installed from Python could not be put back.
    known = [number for number in numbers if signal.getsignal(number) is not None]
    previous = {number: signal.signal(number, handler) for number in known}
    try:
        yield
    finally:
        for number, original in previous.items():
            signal.signal(number, original)
