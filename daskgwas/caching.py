"""A cached property that threads do not compute twice."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any


class _Locked(cached_property[Any]):
    def __init__(self, load: Callable[[Any], Any]) -> None:
        super().__init__(load)
        self._loading = threading.RLock()

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        with self._loading:
            return super().__get__(instance, owner)


if TYPE_CHECKING:
    from functools import cached_property as loaded
else:
    loaded = _Locked

__all__ = ["loaded"]
