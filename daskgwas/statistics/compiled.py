"""One way to compile a kernel: without the GIL, and cached where a cache can be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from daskgwas.statistics.kernel_cache import KernelCache

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_SETTINGS = {"nogil": True, "fastmath": _REORDER, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled = numba.njit(**_SETTINGS)(function)
    # Neither the home folder nor the package's may be writable.
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of a kernel into its callers."""
    return numba.njit(forceinline=True, **_SETTINGS)(function)


@intrinsic
def larger(typing_context: Any, first: Any, second: Any) -> Any:
    """`max` of two floats that are not NaN. Unlike `max`, it lets a kernel's loop vectorise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        maximum = builder.module.declare_intrinsic(
            "llvm.maxnum", [kind], ir.FunctionType(kind, [kind, kind])
        )
        return builder.call(maximum, arguments, fastmath=("nnan", "nsz"))

    return first(first, first), generate
