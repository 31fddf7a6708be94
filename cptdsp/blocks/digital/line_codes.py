"""Differential and Manchester coding."""

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import BlockError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock, State
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from .bits import BitBlock, check_bits

# A wrong chip makes one pair look misplaced, so it takes more than that to move the boundary.
_DOUBTS_TO_SHIFT = 3


@kernel
def _check_symbols(x: Array, modulus: int) -> None:
    largest = np.uint8(0)
    for n in range(len(x)):
        largest = max(largest, x[n])
    if largest >= modulus:
        raise BlockError("it got a symbol that is not below its modulus, which is 2 for bits")


class _Differential(BitBlock):
    def __init__(self, modulus: int = 2, *, invert: bool = False) -> None:
        self._modulus = whole(f"{type(self).__name__} modulus", modulus, 2, 256)
        self._invert = bool(invert)

    def arguments(self) -> Arguments:
        return self._modulus, self._invert


class DifferentialEncoder(_Differential):
    """y[n] = (y[n − 1] + x[n]) mod `modulus`, from y[−1] = 0, on uint8 bits or symbol numbers.

    The data is then in the changes, and survives a receiver that locks upside down.

    >>> DifferentialEncoder()([1, 0, 0, 1, 1])
    array([1, 1, 1, 0, 1], dtype=uint8)

    Args:
        modulus: the number of symbols, from 2 to 256.
        invert: take modulus − 1 − x for x. On bits, that is the NRZI of HDLC, AX.25 and USB,
            in which a 0 is a change.
    """

    _last = State(0)

    @kernel
    def kernel(position: int, modulus: int, invert: bool, last: Array, x: Array, y: Array) -> None:
        _check_symbols(x, modulus)
        symbol = last[0]
        for n in range(len(x)):
            symbol += modulus - 1 - x[n] if invert else x[n]
            symbol -= modulus if symbol >= modulus else 0
            y[n] = symbol
        last[0] = symbol


class DifferentialDecoder(_Differential):
    """y[n] = (x[n] − x[n − 1]) mod `modulus`, from x[−1] = 0: undoes `DifferentialEncoder`.

    It takes the same arguments, so `invert=True` decodes NRZI.

    >>> DifferentialDecoder()([1, 1, 1, 0, 1])
    array([1, 0, 0, 1, 1], dtype=uint8)
    """

    inputs = (Port("in", np.uint8, history=1),)

    @kernel
    def kernel(position: int, modulus: int, invert: bool, x: Array, y: Array) -> None:
        _check_symbols(x, modulus)
        for n in range(len(y)):
            change = np.int64(x[n + 1]) - np.int64(x[n])
            change += modulus if change < 0 else 0
            y[n] = modulus - 1 - change if invert else change


class ManchesterEncoder(BitBlock):
    """Sends each bit as two chips: a 1 as 0, 1 and a 0 as 1, 0, as IEEE 802.3 does.

    >>> ManchesterEncoder()([1, 1, 0])
    array([0, 1, 0, 1, 1, 0], dtype=uint8)

    Args:
        invert: send a 1 as 1, 0, which is G. E. Thomas's convention, and ADS-B's.
    """

    outputs = (Port("out", np.uint8, items=2),)

    def __init__(self, *, invert: bool = False) -> None:
        self._invert = bool(invert)

    def arguments(self) -> Arguments:
        return (self._invert,)

    @kernel
    def kernel(position: int, invert: bool, x: Array, y: Array) -> None:
        check_bits(x)
        for n in range(len(x)):
            y[2 * n], y[2 * n + 1] = x[n] == invert, x[n] != invert


class ManchesterDecoder(KernelBlock):
    """Makes one bit of every two chips, and so undoes `ManchesterEncoder`.

    Of uint8 chips it keeps the second. Of float32 ones it gives the soft bit x[2n + 1] − x[2n],
    which gains 3 dB and needs no threshold, so the chips may be an on-off signal's magnitudes.

    >>> ManchesterDecoder()([0, 1, 0, 1, 1, 0]), ManchesterDecoder()([0.25, 1.0])
    (array([1, 1, 0], dtype=uint8), array([0.75], dtype=float32))

    Args:
        invert: as the encoder's.
        align: find where the pairs begin, and find it again after a slip. Otherwise they begin at
            the first chip. Equal chips cannot be a pair, so it takes three changes of the data.
            Soft chips must then be centred on 0.
    """

    inputs: Sequence[Port] = (Port("in", None, items=2, history=2),)
    outputs: Sequence[Port] = (Port("out", None),)
    _takes = (np.uint8, np.float32)
    # Whether a pair begins with the step before's last chip, and the evidence against that choice.
    _early = State(0)
    _doubts = State(0)

    def __init__(self, *, invert: bool = False, align: bool = False) -> None:
        self._invert, self._align = bool(invert), bool(align)

    def arguments(self) -> Arguments:
        return np.dtype(self.inputs[0].dtype).kind == "f", self._invert, self._align

    @kernel
    def kernel(
        position: int,
        soft: bool,
        invert: bool,
        align: bool,
        early: Array,
        doubts: Array,
        x: Array,
        y: Array,
    ) -> None:
        if not soft:
            check_bits(x.view(np.uint8))
        for n in range(len(y)):
            at = 2 * n + 2 - early[0]
            before, first, second = x[at - 1], x[at], x[at + 1]
            if soft:
                y[n] = first - second if invert else second - first
            else:
                y[n] = (second > 0) != invert
            if align:
                within, between = (first > 0) == (second > 0), (before > 0) == (first > 0)
                doubts[0] = max(doubts[0] + within - between, 0)
                if doubts[0] == _DOUBTS_TO_SHIFT:
                    early[0], doubts[0] = 1 - early[0], 0
