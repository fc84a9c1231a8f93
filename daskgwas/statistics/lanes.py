"""Several float32 values in one vector register, for kernels whose inner loop is not over them.

Numba vectorises only innermost loops. LLVM maps these operations to whatever the processor has.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, register_model

from daskgwas.arrays import Floats

# The features that key numba's cache, so that nodes which share a cache agree on the width.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    pass


_lanes = _Lanes(f"float32x{LANES}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def aligned_zeros(*shape: int) -> Floats:
    """Return float32 zeros that start on a cache line: a load across two takes twice as long."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, dtype=np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(shape)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _is_flat_float32(kind: Any) -> bool:
    return bool(kind.dtype == types.float32 and kind.layout == "C")


def _call(builder: Any, name: str, result: Any, *values: Any, fastmath: Any = ()) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values, fastmath=fastmath)


def _fill(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    """Read from a C-ordered array at a flat offset. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_lanes(array, types.intp), generate) if _is_flat_float32(array) else None


@intrinsic
def repeat(typing_context: Any, array: Any, offset: Any) -> Any:
    """Read one value into every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return _fill(builder, builder.load(builder.gep(data, [values[1]])))

    return (_lanes(array, types.intp), generate) if _is_flat_float32(array) else None


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return (types.none(array, types.intp, _lanes), generate) if _is_flat_float32(array) else None


def _operation(signature: Any, emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return emit(builder, *values)

    # Numba counts the arguments of the typing function.
    return intrinsic(
        [
            lambda context, a: (signature, generate),
            lambda context, a, b: (signature, generate),
            lambda context, a, b, c: (signature, generate),
        ][len(signature.args) - 1]
    )


def _larger_size(builder: Any, largest: Any, values: Any) -> Any:
    return _larger(builder, largest, _call(builder, "fabs", _VECTOR, values))


def _total(builder: Any, values: Any) -> Any:
    zero = ir.FloatType()(0)
    return _call(builder, "vector.reduce.fadd", zero.type, zero, values, fastmath=("reassoc",))


def _largest(builder: Any, values: Any) -> Any:
    return _call(builder, "vector.reduce.fmax", ir.FloatType(), values, fastmath=("nnan", "nsz"))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return _call(builder, "maxnum", _VECTOR, first, second, fastmath=("nnan", "nsz"))


fill = _operation(_lanes(types.float32), _fill)
add = _operation(_lanes(_lanes, _lanes), lambda builder, a, b: builder.fadd(a, b))
multiply = _operation(_lanes(_lanes, _lanes), lambda builder, a, b: builder.fmul(a, b))
# a * b + c
multiply_add = _operation(
    _lanes(_lanes, _lanes, _lanes), lambda builder, *abc: _call(builder, "fmuladd", _VECTOR, *abc)
)
root = _operation(_lanes(_lanes), lambda builder, a: _call(builder, "sqrt", _VECTOR, a))
larger = _operation(_lanes(_lanes, _lanes), _larger)
# max(a, |b|)
larger_size = _operation(_lanes(_lanes, _lanes), _larger_size)
total = _operation(types.float32(_lanes), _total)
largest = _operation(types.float32(_lanes), _largest)
