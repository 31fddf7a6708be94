"""Short vectors of numbers as numba values, for the few loops that LLVM does not vectorise well.

It handles a plain loop over samples by itself. It does not overlap long chains of dependent
steps, as in a random generator, nor treat a burst of a few symbols as one register. A vector
says so outright, and portably: LLVM maps it to whatever unit the processor has.

The operators + - * / & | ^ << >> work lane by lane, and a scalar operand goes to every lane.
Nothing is reordered or approximated, so a result never depends on the lane that computed it.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vector_type import (
    INDEX,
    Vector,
    call_llvm,
    checked_access,
    in_all_lanes,
    leading_mask,
    masked_access,
    pointer_to,
    shuffled,
)

# LLVM does not reliably find these instructions by itself.
_PICKING = {8: ("avx2", "llvm.x86.avx2.permps"), 16: ("avx512f", "llvm.x86.avx512.permvar.sf.512")}


def _register_lanes() -> int:
    try:
        return 16 if binding.get_host_cpu_features().get("avx512f") else 8
    except RuntimeError:  # LLVM cannot ask every processor.
        return 8


# The float32 lanes of a register. It differs between machines, so it may set how many sums run at
# once, but never their order.
WIDEST = _register_lanes()


class Lanes(Protocol):
    """A vector as a kernel sees it: what `load` and `spread` give."""

    def __add__(self, other: "Operand") -> "Lanes": ...
    def __sub__(self, other: "Operand") -> "Lanes": ...
    def __mul__(self, other: "Operand") -> "Lanes": ...
    def __rmul__(self, other: "Operand") -> "Lanes": ...
    def __truediv__(self, other: "Operand") -> "Lanes": ...
    def __and__(self, other: "Operand") -> "Lanes": ...
    def __or__(self, other: "Operand") -> "Lanes": ...
    def __xor__(self, other: "Operand") -> "Lanes": ...
    def __lshift__(self, other: "Operand") -> "Lanes": ...
    def __rshift__(self, other: "Operand") -> "Lanes": ...


Operand = Lanes | complex | np.number


def _count(lanes: Any) -> int:
    """Read a number of lanes from a constant, or from a tuple's length; 0 if it is neither."""
    return len(lanes) if isinstance(lanes, types.BaseTuple) else getattr(lanes, "literal_value", 0)


def _can_store(array: Any, vector: Vector) -> bool:
    return bool(array.layout == "C" and array.mutable and array.dtype == vector.number)


@intrinsic(prefer_literal=True)
def load(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Return `array.flat[index : index + lanes]`, with zeros past the end.

    `lanes` is a constant power of two. A number in place of the array fills all lanes.
    """
    if not _count(lanes):
        return None
    if isinstance(array, types.Number):
        vector = Vector(array, _count(lanes))
        signature = vector(array, types.intp, lanes)
        return signature, lambda c, builder, _, given: in_all_lanes(
            c, builder, given[0], array, vector
        )
    signature = Vector(array.dtype, _count(lanes))(array, types.intp, lanes)
    return (signature, checked_access) if array.layout == "C" else None


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at `array.flat[index]`, leaving out the lanes past the end."""
    signature = types.void(array, types.intp, vector)
    return (signature, checked_access) if _can_store(array, vector) else None


def _resized(builder: Any, value: Any, parts: int) -> Any:
    order = [min(part, value.type.count) for part in range(parts)]
    return shuffled(builder, value, value.type(None), order)


@intrinsic(prefer_literal=True)
def load_exactly(context: Any, array: Any, index: Any, items: Any) -> Any:
    """Return any constant number of items, padded with zeros. Nothing checks the array's end."""
    if not _count(items) or array.layout != "C":
        return None
    vector = Vector(array.dtype, _count(items))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = context.get_value_type(vector.part)
        kind = ir.VectorType(part, _count(items) * vector.parts // vector.lanes)
        data = context.make_array(array)(context, builder, arguments[0])
        value = builder.load(pointer_to(builder, data, arguments[1], kind), align=1)
        return _resized(builder, value, vector.parts)

    return vector(array, types.intp, items), build


@intrinsic(prefer_literal=True)
def store_exactly(context: Any, array: Any, index: Any, items: Any, vector: Any) -> Any:
    """Write a vector's first `items` lanes. Nothing checks the array's end."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = _resized(builder, arguments[3], _count(items) * vector.parts // vector.lanes)
        data = context.make_array(array)(context, builder, arguments[0])
        builder.store(value, pointer_to(builder, data, arguments[1], value.type), align=1)

    signature = types.void(array, types.intp, items, vector)
    return (signature, build) if _count(items) and _can_store(array, vector) else None


@intrinsic(prefer_literal=True)
def stack_memory(context: Any, length: Any, number: Any) -> Any:
    """Return a pointer, for `numba.carray`, to a constant number of items on the stack."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_data_type(number.instance_type)
        with builder.goto_entry_block():
            memory = builder.alloca(kind, length.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(number.instance_type)(length, number), build


@intrinsic(prefer_literal=True)
def spread(context: Any, number: Any, lanes: Any) -> Any:
    """Return a vector with the number in each of its lanes."""
    if not (count := _count(lanes)):
        return None
    vector = Vector(types.unliteral(number), count)
    return vector(number, lanes), lambda c, b, _, given: in_all_lanes(
        c, b, given[0], number, vector
    )


def _lane_wise(result: Any, build: Callable[..., Any], *operands: Any) -> Any:
    return result(*operands), lambda context, builder, _, values: build(builder, *values)


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c in the type of `a`, a float or a vector; fused where the processor can."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(a, Vector):
            pairs = zip(arguments, signature.args, strict=True)
            arguments = [in_all_lanes(context, builder, *pair, a) for pair in pairs]
        return call_llvm(builder, "fmuladd", *arguments)

    return (a(a, b, c) if isinstance(a, Vector) else a(a, a, a)), build


@intrinsic
def lane(context: Any, vector: Any, index: Any) -> Any:
    """Return one lane of a real vector."""
    return _lane_wise(vector.number, ir.IRBuilder.extract_element, vector, types.intp)


@intrinsic
def sqrt(context: Any, vector: Any) -> Any:
    return _lane_wise(vector, lambda builder, value: call_llvm(builder, "sqrt", value), vector)


@intrinsic
def to_float(context: Any, vector: Any) -> Any:
    """Convert int32 lanes to float32."""
    kind = ir.VectorType(ir.FloatType(), vector.lanes)
    result = Vector(types.float32, vector.lanes)
    return _lane_wise(result, lambda builder, value: builder.sitofp(value, kind), vector)


@intrinsic
def view(context: Any, vector: Any, number: Any) -> Any:
    """Read the same bits as another type of number, as NumPy's `view` does."""
    bits = vector.lanes * vector.number.bitwidth
    result = Vector(number.instance_type, bits // number.instance_type.bitwidth)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(vector, number), build


@intrinsic
def where_negative(context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Choose each lane by the sign of an integer vector's."""

    def build(builder: Any, signs: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.icmp_signed("<", signs, signs.type(None)), a, b)

    return _lane_wise(then, build, test, then, otherwise)


@intrinsic
def interleave(context: Any, a: Any, b: Any) -> Any:
    """Return a₀, b₀, a₁, b₁, … from two real vectors."""
    order = [lane + side * a.lanes for lane in range(a.lanes) for side in (0, 1)]
    result = Vector(a.number, 2 * a.lanes)
    return _lane_wise(result, lambda builder, x, y: shuffled(builder, x, y, order), a, b)


@intrinsic
def deinterleave(context: Any, vector: Any) -> Any:
    """Return the even lanes and the odd lanes of a real vector."""
    halves = types.UniTuple(Vector(vector.number, vector.lanes // 2), 2)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        orders = (list(range(first, vector.lanes, 2)) for first in (0, 1))
        parts = [shuffled(builder, arguments[0], arguments[0], order) for order in orders]
        return context.make_tuple(builder, halves, parts)

    return halves(vector), build


@intrinsic(prefer_literal=True)
def transpose(
    context: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, step: Any, size: Any
) -> Any:
    """Copy a square of `size` rows, `stride` apart, so that its columns become rows, `step` apart.

    `size` is a constant power of two. Nothing checks the arrays' ends.
    """
    lanes = _count(size)
    if not lanes or source.layout != "C" or not _can_store(target, Vector(source.dtype, lanes)):
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = context.get_value_type(Vector(source.dtype, lanes))

        def row(array_type: Any, square: Any, number: int) -> Any:
            array, first, apart = square
            index = builder.add(first, builder.mul(apart, apart.type(number)))
            data = context.make_array(array_type)(context, builder, array)
            return pointer_to(builder, data, index, kind)

        rows = [builder.load(row(source, arguments[:3], i), align=1) for i in range(lanes)]
        # Each round swaps one bit of the row number with the same bit of the column number.
        for bit in (1 << power for power in range(lanes.bit_length() - 1)):
            low = [(j ^ bit) + lanes if j & bit else j for j in range(lanes)]
            high = [j + lanes if j & bit else j ^ bit for j in range(lanes)]
            rows = [
                shuffled(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(lanes)
            ]
        for i in range(lanes):
            builder.store(rows[i], row(target, arguments[3:6], i), align=1)

    index = types.intp
    return types.void(source, index, index, target, index, index, size), build


@intrinsic
def pick(context: Any, vector: Any, places: Any) -> Any:
    """Return the lanes of a float32 vector at these places, which are as many int32 lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, order = arguments
        feature, name = _PICKING.get(vector.lanes, ("none", ""))
        if f"+{feature}" in context.codegen().magic_tuple()[2].split(","):
            kind = ir.FunctionType(source.type, [source.type, order.type])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), arguments
            )
        result = source.type(ir.Undefined)
        for lane in map(INDEX, range(vector.lanes)):
            item = builder.extract_element(source, builder.extract_element(order, lane))
            result = builder.insert_element(result, item, lane)
        return result

    return vector(vector, places), build


@intrinsic(prefer_literal=True)
def load_first(context: Any, array: Any, index: Any, items: Any, lanes: Any) -> Any:
    """Return up to `lanes` items, and zeros after `items`. Nothing checks the array's end."""
    if not _count(lanes) or array.layout != "C":
        return None
    vector = Vector(array.dtype, _count(lanes))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, data = context.get_value_type(vector), context.make_array(array)
        address = pointer_to(builder, data(context, builder, arguments[0]), arguments[1], kind)
        return masked_access(builder, kind, address, leading_mask(builder, vector, arguments[2]))

    return vector(array, types.intp, types.intp, lanes), build


@intrinsic
def keep_rolled(context: Any) -> Any:
    """Keep LLVM from unrolling the loop around this, which only slows a loop of few turns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), build


@intrinsic
def total(context: Any, vector: Any) -> Any:
    """Return the sum of a float vector's lanes: its halves are added, again and again."""

    def build(builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            halves = (list(range(start, start + half)) for start in (0, half))
            value = builder.fadd(*(shuffled(builder, value, value, order) for order in halves))
        return builder.extract_element(value, INDEX(0))

    return _lane_wise(vector.number, build, vector)


@intrinsic
def equal_lanes(context: Any, a: Any, b: Any) -> Any:
    """Return a number whose bit n says whether two integer vectors are equal in lane n."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("==", x, y), ir.IntType(a.lanes))
        return builder.zext(bits, ir.IntType(64))

    return _lane_wise(types.int64, build, a, b)
