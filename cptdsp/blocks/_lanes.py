"""Eight float32 lanes of `runtime.simd`, moved with no test of bounds, for the filters' loops.

The test in `simd.load` is a branch, and LLVM shares no loads across branches. The callers here
keep within their arrays by construction.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..runtime.kernels import simd
from ..runtime.kernels.jit import inline

LANES = 8

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_lanes = simd.Vector(types.float32, LANES)


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return `array.flat[index : index + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return (_lanes(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set `array.flat[index : index + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return (types.void(array, types.intp, _lanes), generate) if _is_floats(array) else None


@inline
def spread(number: float) -> Any:
    """Return a number in every lane."""
    return simd.spread(np.float32(number), LANES)


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any
) -> Any:
    """Copy a square of LANES rows, `stride` apart, so that its columns become rows."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(array_type: Any, square: Any, number: int) -> Any:
            array, first, step = square
            index = builder.add(first, builder.mul(step, step.type(number)))
            return _address(context, builder, array_type, array, index)

        rows = [builder.load(row(source, args[:3], i), align=4) for i in range(LANES)]
        # Each round swaps one bit of the row number with the same bit of the column number.
        for bit in (1, 2, 4):
            low = [(j ^ bit) + LANES if j & bit else j for j in range(LANES)]
            high = [j + LANES if j & bit else j ^ bit for j in range(LANES)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(LANES)
            ]
        for i in range(LANES):
            builder.store(rows[i], row(target, args[3:], i), align=4)

    signature = types.void(source, types.intp, types.intp, target, types.intp, types.intp)
    return (signature, generate) if _is_floats(source) and _is_floats(target) else None
