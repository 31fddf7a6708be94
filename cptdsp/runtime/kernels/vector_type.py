"""The numba type behind `simd`: its operators, and the LLVM code that moves it in memory."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

INDEX = ir.IntType(32)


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


def shuffled(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(INDEX, len(order))(order))


def in_all_lanes(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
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
        seed = builder.insert_element(seed, part, INDEX(index))
    return shuffled(builder, seed, seed, [index % len(parts) for index in range(vector.parts)])


def call_llvm(builder: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    is_vector = isinstance(kind, ir.VectorType)
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if is_vector else kind.intrinsic_name
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def _complex_product(builder: Any, a: Any, b: Any) -> Any:
    parts = range(a.type.count)
    real, imaginary = (shuffled(builder, b, b, [i & ~1 | odd for i in parts]) for odd in (0, 1))
    swapped = shuffled(builder, a, a, [i ^ 1 for i in parts])
    cross = builder.fmul(swapped, imaginary)
    minus, plus = (call_llvm(builder, "fmuladd", a, real, x) for x in (builder.fneg(cross), cross))
    # LLVM knows this pattern as one instruction.
    return shuffled(builder, minus, plus, [i + len(parts) * (i & 1) for i in parts])


def _define(name: str, for_floats: str | None, for_integers: str | None) -> None:
    def result_type(a: Any, b: Any) -> Vector | None:
        vector, other = (a, b) if isinstance(a, Vector) else (b, a)
        fits = other == vector or isinstance(other, types.Number)
        return vector if isinstance(vector, Vector) and fits else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = signature.return_type
        a, b = (in_all_lanes(context, builder, *x, vector) for x in zip(arguments, signature.args))  # noqa: B905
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


def pointer_to(builder: Any, array: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


def leading_mask(builder: Any, vector: Vector, items: Any) -> Any:
    """Return a mask of the parts of a vector's first items, which may be any number."""
    kind = ir.VectorType(INDEX, vector.parts)
    for word, bound in ((">", vector.lanes), ("<", 0)):
        beyond = builder.icmp_signed(word, items, items.type(bound))
        items = builder.select(beyond, items.type(bound), items)
    one = builder.insert_element(kind(ir.Undefined), builder.trunc(items, INDEX), INDEX(0))
    places = kind([part * vector.lanes // vector.parts for part in range(vector.parts)])
    return builder.icmp_signed("<", places, shuffled(builder, one, one, [0] * vector.parts))


def masked_access(builder: Any, kind: Any, address: Any, mask: Any, value: Any = None) -> Any:
    """Store a value's lanes under a mask; with no value, load them, with zeros in the others."""
    if value is None:
        name, result, operands = "load", kind, [address, INDEX(1), mask, kind(None)]
    else:
        name, result, operands = "store", ir.VoidType(), [value, address, INDEX(1), mask]
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    name = f"llvm.masked.{name}.v{kind.count}{kind.element.intrinsic_name}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def checked_access(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Load or store a vector. At the array's end, only the lanes inside it are touched."""
    storing = signature.return_type == types.void
    vector = signature.args[2] if storing else signature.return_type
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index, kind = arguments[1], context.get_value_type(vector)
    address, loaded = pointer_to(builder, array, index, kind), cgutils.alloca_once(builder, kind)
    fits = builder.icmp_signed("<=", index, builder.sub(array.nitems, index.type(vector.lanes)))
    with builder.if_else(fits, likely=True) as (whole, partial):
        with whole:
            if storing:
                builder.store(arguments[2], address, align=1)
            else:
                builder.store(builder.load(address, align=1), loaded)
        with partial:
            mask = leading_mask(builder, vector, builder.sub(array.nitems, index))
            if storing:
                masked_access(builder, kind, address, mask, arguments[2])
            else:
                builder.store(masked_access(builder, kind, address, mask), loaded)
    return context.get_dummy_value() if storing else builder.load(loaded)
