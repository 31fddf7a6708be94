"""Ports, which say what a block takes and gives, and the tags that ride on streams."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


class Tag(NamedTuple):
    """A key and a value attached to the item at `offset`, counted from the stream's start."""

    offset: int
    key: str
    value: Any


@dataclass(frozen=True)
class Port:
    """A named, typed input or output of a block.

    A block works in steps. Its rate is the number of items that each port moves in one step:
    a decimator by 4 has `items=4` on its input and the default `items=1` on its output.

    Args:
        name: unique among the block's inputs and outputs.
        dtype: the NumPy type of the items. On an input, None takes any type; all such ports of
            a block, outputs too, then share the type and shape that arrive.
        shape: the shape of one item; () for a scalar.
        items: items per step. None, on an output, means that the number varies.
        per: the name of an int32 input of counts. In a step whose count is k, this port
            moves k * `items` items. That is how a slot carries one burst per active device.
        history: on a KernelBlock's input, how many earlier items the kernel gets in front of
            the new ones. Zeros stand in for those before the stream's start.
    """

    name: str
    dtype: DTypeLike | None = np.complex64
    _: KW_ONLY
    shape: tuple[int, ...] = ()
    items: int | None = 1
    per: str | None = None
    history: int = 0

    @cached_property
    def item_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.shape)

    @property
    def type_name(self) -> str:
        """The item type as people read it, such as "complex64" or "float32[4]"."""
        name = "any" if self.dtype is None else np.dtype(self.dtype).name
        return name + (str(list(self.shape)) if self.shape else "")

    def empty(self, length: int = 0) -> Array:
        return np.empty((length, *self.shape), self.dtype)


def read_only(array: Array) -> Array:
    """Return a view that cannot be written through; several readers may share the items."""
    view = array.view()
    view.flags.writeable = False
    return view
