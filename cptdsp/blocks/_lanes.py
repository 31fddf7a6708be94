"""Eight float32 values as one numba value, for kernels that must keep their sums in registers.

LLVM vectorises a plain loop, but it will not hold several vectors of sums across a loop over taps.
These few operations say so outright. They are portable: LLVM maps them to whatever vector unit
the processor has. Each lane rounds as the same scalar operation would. Nothing checks bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT32 = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("cptdsp.lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, LANES), order))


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


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], _INT32(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float32), generate


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """Return the number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float32(_lanes, types.intp), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, as one instruction where the processor has one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any
) -> Any:
    """Copy a square of LANES rows, `stride` apart, so that its columns become rows."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(array_type: Any, array: Any, first: Any, step: Any, number: int) -> Any:
            index = builder.add(first, builder.mul(step, step.type(number)))
            return _address(context, builder, array_type, array, index)

        rows = [builder.load(row(source, *args[:3], i), align=4) for i in range(LANES)]
        # Each round swaps one bit of the row number with the same bit of the column number.
        for bit in (1, 2, 4):
            low = [(j ^ bit) + LANES if j & bit else j for j in range(LANES)]
            high = [j + LANES if j & bit else j ^ bit for j in range(LANES)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(LANES)
            ]
        for i in range(LANES):
            builder.store(rows[i], row(target, *args[3:], i), align=4)

    signature = types.void(source, types.intp, types.intp, target, types.intp, types.intp)
    return (signature, generate) if _is_floats(source) and _is_floats(target) else None


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(typing: Any) -> Any:
        return lambda a, b: _lanes if a == b == _lanes else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
