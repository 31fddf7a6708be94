"""The arrays that streams are made of."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

CACHE_LINE = 64


def read_only(array: Array) -> Array:
    """Return a view that cannot be written through; several readers may share the items."""
    view = array.view()
    view.flags.writeable = False
    return view


def address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def aligned(storage: Array, size: int) -> Array:
    """Return `size` bytes of `storage` that begin on a cache line."""
    start = -address(storage) % CACHE_LINE
    return storage[start : start + size]
