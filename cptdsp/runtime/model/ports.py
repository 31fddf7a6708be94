"""Ports, which say what a block takes and gives."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..errors import BlockError, CptdspError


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
        most: on a KernelBlock's output that varies, the most items that one step can give.
        ratio: on an output that varies, the mean items per step, if that is known. Rate, time
            and spans then carry on through it.
        sample_rate: in Hz. Once stated, it flows downstream; on an input, a stream at
            another rate is warned of. Left out, it is filled in with the stream's, where known.
    """

    name: str
    dtype: DTypeLike | None = np.complex64
    _: KW_ONLY
    shape: tuple[int, ...] = ()
    items: int | None = 1
    per: str | None = None
    history: int = 0
    most: int = 1
    ratio: float | None = None
    sample_rate: float | None = None

    @cached_property
    def _room(self) -> int:
        """The most items that a step moves."""
        return self.items or self.most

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


def count_input(inputs: Sequence[Port], outputs: Sequence[Port]) -> int | None:
    """Return the index of the input of counts that a block's `per` ports follow."""
    names = {port.per for port in (*inputs, *outputs)}
    return next((index for index, port in enumerate(inputs) if port.name in names), None)


class Span(NamedTuple):
    """Where one call lies in a block's streams.

    Attributes:
        position: steps before the call.
        bursts_before: the sum of the counts before the call.
        bursts: the sum of the call's counts, for a block with `per` ports.
    """

    position: int
    steps: int
    bursts_before: int = 0
    bursts: int = 0

    def first(self, port: Port) -> int:
        """Return the offset of the call's first item on a port."""
        return (self.bursts_before if port.per else self.position) * port._room

    def items(self, port: Port) -> int:
        return (self.bursts if port.per else self.steps) * port._room


def as_items(data: Any, port: Port, what: str, error: type[CptdspError] = BlockError) -> Array:
    """Cast to a port's type. Precision may narrow, but no fraction or imaginary part is lost."""
    array = np.asarray(data)
    if array.ndim == 1 and not array.size:
        return port.empty()
    if array.ndim == 0 or array.shape[1:] != port.shape:
        raise error(f"{what} needs an array of {port.type_name}, not one of shape {array.shape}")
    if array.dtype == port.dtype:
        return np.ascontiguousarray(array)
    integers = array.dtype.kind in "iu" and np.dtype(port.dtype).kind in "iu"
    if not integers and not np.can_cast(array.dtype, np.dtype(port.dtype), "same_kind"):
        raise error(f"{what} needs {port.type_name}, not {array.dtype}")
    items = np.ascontiguousarray(array, port.dtype)
    if integers and not np.array_equal(items, array):
        raise error(f"{what} has values that do not fit in {port.type_name}")
    return items
