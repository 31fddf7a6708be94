"""Short vectors of numbers as numba values, for the few loops that LLVM does not vectorise well.

It handles a plain loop over samples by itself. It does not overlap long chains of dependent
steps, as in a random generator, nor treat a burst of a few symbols as one register. A vector
says so outright, and portably: LLVM maps it to whatever unit the processor has.

The operators + - * / & | ^ << >> work lane by lane, and a scalar operand goes to every lane.
Nothing is reordered or approximated, so a result never depends on the lane that computed it.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INDEX = ir.IntType(32)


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


class Vector(types.Type):
    """The numba type of `lanes` numbers. A complex one is held as real and imaginary parts."""

    def __init__(self, number: Any, lanes: int) -> None:
        # LLVM keeps a vector in registers only if its length is a power of two.
        lanes = 1 << (lanes - 1).bit_length()
        self.number, self.lanes = number, lanes
        self.is_complex = isinstance(number, types.Complex)
        self.part = number.underlying_float if self.is_complex else number
        self.parts = lanes * (2 if self.is_complex else 1)
        super().__init__(f"Vector({number}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        part = manager.lookup(vector.part).get_value_type()
        super().__init__(manager, vector, ir.VectorType(part, vector.parts))


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(order))(order))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """Put a scalar in every lane. A real one goes to both parts of a complex lane."""
    if isinstance(given, Vector):
        return value
    if isinstance(given, types.Complex):
        value = context.cast(builder, value, given, vector.number)
        parts = [builder.extract_value(value, index) for index in range(2)]
    else:
        parts = [context.cast(builder, value, given, vector.part)]
    seed = context.get_value_type(vector)(ir.Undefined)
    for index, part in enumerate(parts):
        seed = builder.insert_element(seed, part, _INDEX(index))
    return _shuffle(builder, seed, seed, [index % len(parts) for index in range(vector.parts)])


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    is_vector = isinstance(kind, ir.VectorType)
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if is_vector else kind.intrinsic_name
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def _complex_product(builder: Any, a: Any, b: Any) -> Any:
    parts = range(a.type.count)
    real, imaginary = (_shuffle(builder, b, b, [i & ~1 | odd for i in parts]) for odd in (0, 1))
    swapped = _shuffle(builder, a, a, [i ^ 1 for i in parts])
    cross = builder.fmul(swapped, imaginary)
    minus, plus = (_call(builder, "fmuladd", a, real, x) for x in (builder.fneg(cross), cross))
    # LLVM knows this pattern as one instruction.
    return _shuffle(builder, minus, plus, [i + len(parts) * (i & 1) for i in parts])


def _define(name: str, for_floats: str | None, for_integers: str | None) -> None:
    def result_type(a: Any, b: Any) -> Vector | None:
        vector, other = (a, b) if isinstance(a, Vector) else (b, a)
        fits = other == vector or isinstance(other, types.Number)
        return vector if isinstance(vector, Vector) and fits else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = signature.return_type
        a, b = (_spread(context, builder, *x, vector) for x in zip(arguments, signature.args))  # noqa: B905
        kinds = [getattr(each, "number", each) for each in signature.args]
        if name == "mul" and all(isinstance(kind, types.Complex) for kind in kinds):
            return _complex_product(builder, a, b)
        if isinstance(vector.part, types.Float):
            return getattr(builder, str(for_floats))(a, b)
        unsigned_shift = name == "rshift" and not vector.part.signed
        return getattr(builder, "lshr" if unsigned_shift else str(for_integers))(a, b)

    for operation in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        type_callable(operation)(lambda context: result_type)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(operation, *operands)(build)


_define("add", "fadd", "add")
_define("sub", "fsub", "sub")
_define("mul", "fmul", "mul")
_define("truediv", "fdiv", None)
_define("and", None, "and_")
_define("or", None, "or_")
_define("xor", None, "xor")
_define("lshift", None, "shl")
_define("rshift", None, "ashr")


def _count(lanes: Any) -> int:
    """Read a number of lanes from a constant, or from a tuple's length; 0 if it is neither."""
    return len(lanes) if isinstance(lanes, types.BaseTuple) else getattr(lanes, "literal_value", 0)


def _pointer(builder: Any, array: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


def _checked_access(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Load or store a vector. At the array's end, the lanes inside go through a spare one."""
    storing = signature.return_type == types.void
    vector = signature.args[2] if storing else signature.return_type
    array, index = (
        context.make_array(signature.args[0])(context, builder, arguments[0]),
        arguments[1],
    )
    kind = context.get_value_type(vector)
    address = _pointer(builder, array, index, kind)
    spare, loaded = (cgutils.alloca_once(builder, kind) for _ in range(2))
    fits = builder.icmp_signed("<=", index, builder.sub(array.nitems, index.type(vector.lanes)))
    with builder.if_else(fits, likely=True) as (whole, partial):
        with whole:
            if storing:
                builder.store(arguments[2], address, align=1)
            else:
                builder.store(builder.load(address, align=1), loaded)
        with partial:
            builder.store(arguments[2] if storing else kind(None), spare)
            with builder.if_then(builder.icmp_signed("<", index, array.nitems)):
                ends = (address, spare) if storing else (spare, address)
                inside = builder.sub(array.nitems, index)
                cgutils.raw_memcpy(builder, *ends, inside, vector.number.bitwidth // 8)
            builder.store(builder.load(spare), loaded)
    return context.get_dummy_value() if storing else builder.load(loaded)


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
        return signature, lambda c, builder, _, given: _spread(c, builder, given[0], array, vector)
    signature = Vector(array.dtype, _count(lanes))(array, types.intp, lanes)
    return (signature, _checked_access) if array.layout == "C" else None


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at `array.flat[index]`, leaving out the lanes past the end."""
    signature = types.void(array, types.intp, vector)
    return (signature, _checked_access) if _can_store(array, vector) else None


def _resized(builder: Any, value: Any, parts: int) -> Any:
    order = [min(part, value.type.count) for part in range(parts)]
    return _shuffle(builder, value, value.type(None), order)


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
        value = builder.load(_pointer(builder, data, arguments[1], kind), align=1)
        return _resized(builder, value, vector.parts)

    return vector(array, types.intp, items), build


@intrinsic(prefer_literal=True)
def store_exactly(context: Any, array: Any, index: Any, items: Any, vector: Any) -> Any:
    """Write a vector's first `items` lanes. Nothing checks the array's end."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = _resized(builder, arguments[3], _count(items) * vector.parts // vector.lanes)
        data = context.make_array(array)(context, builder, arguments[0])
        builder.store(value, _pointer(builder, data, arguments[1], value.type), align=1)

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
    return vector(number, lanes), lambda c, b, _, given: _spread(c, b, given[0], number, vector)


def _lane_wise(result: Any, build: Callable[..., Any], *operands: Any) -> Any:
    return result(*operands), lambda context, builder, _, values: build(builder, *values)


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c in the type of `a`, a float or a vector; fused where the processor can."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(a, Vector):
            pairs = zip(arguments, signature.args, strict=True)
            arguments = [_spread(context, builder, *pair, a) for pair in pairs]
        return _call(builder, "fmuladd", *arguments)

    return (a(a, b, c) if isinstance(a, Vector) else a(a, a, a)), build


@intrinsic
def lane(context: Any, vector: Any, index: Any) -> Any:
    """Return one lane of a real vector."""
    return _lane_wise(vector.number, ir.IRBuilder.extract_element, vector, types.intp)


@intrinsic
def sqrt(context: Any, vector: Any) -> Any:
    return _lane_wise(vector, lambda builder, value: _call(builder, "sqrt", value), vector)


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
    return _lane_wise(result, lambda builder, x, y: _shuffle(builder, x, y, order), a, b)


@intrinsic
def deinterleave(context: Any, vector: Any) -> Any:
    """Return the even lanes and the odd lanes of a real vector."""
    halves = types.UniTuple(Vector(vector.number, vector.lanes // 2), 2)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        orders = (list(range(first, vector.lanes, 2)) for first in (0, 1))
        parts = [_shuffle(builder, arguments[0], arguments[0], order) for order in orders]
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
            return _pointer(builder, data, index, kind)

        rows = [builder.load(row(source, arguments[:3], i), align=1) for i in range(lanes)]
        # Each round swaps one bit of the row number with the same bit of the column number.
        for bit in (1 << power for power in range(lanes.bit_length() - 1)):
            low = [(j ^ bit) + lanes if j & bit else j for j in range(lanes)]
            high = [j + lanes if j & bit else j ^ bit for j in range(lanes)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(lanes)
            ]
        for i in range(lanes):
            builder.store(rows[i], row(target, arguments[3:6], i), align=1)

    index = types.intp
    return types.void(source, index, index, target, index, index, size), build
