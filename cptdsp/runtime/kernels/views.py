"""Flat views of an array as another type of number, for kernels.

Numba's own `view` checks much, and takes a quarter of a second to compile for each type.
"""

from typing import Any

from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


def _flat(array: Any, number: Any, *, readonly: bool) -> Any:
    if array.layout != "C" or not (readonly or array.mutable):
        return None
    result = types.Array(number.instance_type, 1, "C", readonly=readonly)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(array)(context, builder, arguments[0])
        new = context.make_array(result)(context, builder)
        size = old.itemsize.type(result.dtype.bitwidth // 8)
        length = builder.udiv(builder.mul(old.nitems, size.type(array.dtype.bitwidth // 8)), size)
        data = builder.bitcast(old.data, new.data.type)
        populate_array(new, data, [length], [size], size, old.meminfo)
        return impl_ret_borrowed(context, builder, result, new._getvalue())

    return result(array, number), build


@intrinsic
def to_read(context: Any, array: Any, number: Any) -> Any:
    """Return a view that is read-only, so that one compiled helper serves for any array."""
    return _flat(array, number, readonly=True)


@intrinsic
def to_write(context: Any, array: Any, number: Any) -> Any:
    return _flat(array, number, readonly=False)
