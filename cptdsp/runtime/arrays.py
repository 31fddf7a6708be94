"""The arrays that streams are made of."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

CACHE_LINE = 64


def read_only(array: Array) -> Array:
    """Return a view that cannot be written through; several readers may share the items."""
    view = array.view()
    view.setflags(write=False)
    return view


def is_computable(dtype: np.dtype) -> bool:
    """Whether a kernel can do arithmetic on numbers of this type."""
    return dtype.kind in "iufc" and dtype.char not in "egG" and dtype.isnative


def address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def aligned(storage: Array, size: int) -> Array:
    """Return `size` bytes of `storage` that begin on a cache line."""
    start = -address(storage) % CACHE_LINE
    return storage[start : start + size]
