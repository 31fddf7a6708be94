"""Short vectors of numbers as numba values, for the few loops that LLVM does not vectorise well.

It handles a plain loop over samples by itself. It does not overlap long chains of dependent
steps, as in a random generator, nor treat a burst of a few symbols as one register. A vector
says so outright, and portably: LLVM maps it to whatever unit the processor has.

The operators + - * / & | ^ << >> work lane by lane, and a scalar operand goes to every lane.
Nothing is reordered or approximated, so a result never depends on the lane that computed it.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INDEX = ir.IntType(32)


class Vector(types.Type):
    """The numba type of `lanes` numbers. A complex one is held as real and imaginary parts."""

    def __init__(self, number: Any, lanes: int) -> None:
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
    signs = a.type([1.0 if i & 1 else -1.0 for i in parts])
    return _call(builder, "fmuladd", a, real, builder.fmul(swapped, builder.fmul(imaginary, signs)))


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


def _access(
    context: Any, builder: Any, signature: Any, arguments: Any, vector: Vector, value: Any = None
) -> Any:
    """Load or store a vector; at the array's end, only the lanes that lie inside it."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    kind, index = context.get_value_type(vector), arguments[1]
    address = builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())
    spare, result = cgutils.alloca_once(builder, kind), cgutils.alloca_once(builder, kind)
    fits = builder.icmp_signed("<=", index, builder.sub(array.nitems, index.type(vector.lanes)))
    with builder.if_else(fits, likely=True) as (whole, partial):
        with whole:
            if value is None:
                builder.store(builder.load(address, align=1), result)
            else:
                builder.store(value, address, align=1)
        with partial:
            builder.store(kind(None) if value is None else value, spare)
            with builder.if_then(builder.icmp_signed("<", index, array.nitems)):
                ends = (spare, address) if value is None else (address, spare)
                inside = builder.sub(array.nitems, index)
                cgutils.raw_memcpy(builder, *ends, inside, vector.number.bitwidth // 8)
            builder.store(builder.load(spare), result)
    return builder.load(result)


@intrinsic(prefer_literal=True)
def load(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Return `array[index : index + lanes]`, with zeros past the end. `lanes` is a constant."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)
    return vector(array, types.intp, lanes), functools.partial(_access, vector=vector)


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at `array[index]`, leaving out the lanes past the end."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _access(context, builder, signature, arguments, vector, arguments[2])

    fits = array.layout == "C" and array.mutable and array.dtype == vector.number
    return (types.void(array, types.intp, vector), build) if fits else None


@intrinsic(prefer_literal=True)
def spread(context: Any, number: Any, lanes: Any) -> Any:
    """Return a vector with the number in each of its lanes."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(types.unliteral(number), lanes.literal_value)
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
