"""Bits, which travel one to a uint8: a source of them, and packing them into bytes."""

from collections.abc import Sequence

import numpy as np

from ... import random
from ...runtime.arrays import Array
from ...runtime.errors import BlockError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock, Random
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from .._samples import checked_rate


@kernel
def check_bits(x: Array) -> None:
    """Refuse bytes where bits belong, as both are uint8."""
    seen = np.uint8(0)
    for n in range(len(x)):
        seen = np.uint8(seen | x[n])
    if seen > 1:
        raise BlockError("it takes bits, 0 or 1, but got more; blocks.UnpackBits() unpacks bytes")


class BitBlock(KernelBlock):
    """A compiled block from uint8 to uint8."""

    inputs: Sequence[Port] = (Port("in", np.uint8),)
    outputs: Sequence[Port] = (Port("out", np.uint8),)


class RandomBits(KernelBlock, Random):
    """Streams independent bits for ever, as uint8, with 0 and 1 as likely.

    >>> print(f"{RandomBits(seed=1)(100_000).mean():.2f}")
    0.50

    Args:
        seed: by default the stream is chosen by the graph's seed and the block's name.
        sample_rate: in bits a second, to be stated downstream.
    """

    inputs = ()

    def __init__(self, *, seed: int | None = None, sample_rate: float | None = None) -> None:
        self.seed = seed
        self.outputs = (Port("out", np.uint8, sample_rate=checked_rate("RandomBits", sample_rate)),)

    def arguments(self) -> Arguments:
        return (self.key,)

    @kernel
    def kernel(position: int, key: np.uint64, y: Array) -> None:
        bits = random.bits(key, position, len(y))
        for n in range(len(y)):
            y[n] = bits[n]


class _Packing(BitBlock):
    _bits_are_input: bool

    def __init__(self, bits: int = 8, *, low_first: bool = False) -> None:
        bits = whole(f"{type(self).__name__} bits", bits, 1, 8)
        # As a tuple, whose length the compiler knows.
        self._shifts = tuple(range(bits))[:: 1 if low_first else -1]
        if self._bits_are_input:
            self.inputs = (Port("in", np.uint8, items=bits),)
        else:
            self.outputs = (Port("out", np.uint8, items=bits),)

    def arguments(self) -> Arguments:
        return (self._shifts,)


class PackBits(_Packing):
    """Makes one uint8 of every few bits: a byte, or a symbol's number.

    It counts from the stream's start, not from a sync word: pack frames once they are cut out.

    >>> PackBits(4)([1, 0, 1, 1, 0, 0, 0, 1])
    array([11,  1], dtype=uint8)

    Args:
        bits: how many go into one, from 1 to 8.
        low_first: whether the first is the least significant, as in HDLC and on a serial line.
    """

    _bits_are_input = True

    @kernel
    def kernel(position: int, shifts: tuple[int, ...], x: Array, y: Array) -> None:
        check_bits(x)
        for n in range(len(y)):
            value = 0
            for k in range(len(shifts)):
                value |= x.flat[n * len(shifts) + k] << shifts[k]
            y[n] = value


class UnpackBits(_Packing):
    """Gives the lowest bits of each uint8, one an item, and so undoes `PackBits`.

    >>> UnpackBits(4)([11, 1])
    array([1, 0, 1, 1, 0, 0, 0, 1], dtype=uint8)

    Args:
        bits: how many come out of one, from 1 to 8.
        low_first: whether the least significant comes first.
    """

    _bits_are_input = False

    @kernel
    def kernel(position: int, shifts: tuple[int, ...], x: Array, y: Array) -> None:
        for n in range(len(x)):
            for k in range(len(shifts)):
                y.flat[n * len(shifts) + k] = x[n] >> shifts[k] & 1
