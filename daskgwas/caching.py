"""Caches whose values threads do not compute twice."""

import threading
from collections.abc import Callable
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, TypeVar

Value = TypeVar("Value")


class _Locked(cached_property[Any]):
    def __init__(self, load: Callable[[Any], Any]) -> None:
        super().__init__(load)
        self._loading = threading.RLock()

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        with self._loading:
            return super().__get__(instance, owner)


def remembered(load: Callable[..., Value]) -> Callable[..., Value]:
    cached, loading = cache(load), threading.Lock()

    def locked(*keys: Any) -> Value:
        with loading:
            return cached(*keys)

    return locked


if TYPE_CHECKING:
    from functools import cached_property as loaded
else:
    loaded = _Locked

__all__ = ["loaded", "remembered"]
