"""Scramblers, which break up long runs with a shift register."""

from collections.abc import Iterable

import numpy as np
from numpy import uint64

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, State
from ...runtime.model.parameters import whole
from .bits import BitBlock, check_bits

# What the register remembers.
_OWN_SEQUENCE, _OUTPUT, _INPUT = range(3)


@inline
def _feedback(register: uint64, taps: tuple[uint64, ...]) -> uint64:
    total = uint64(0)
    for tap in taps:
        total ^= register >> tap
    return total & uint64(1)


class _ShiftRegister(BitBlock):
    _line: int
    _register = State(uint64(0))

    def __init__(
        self,
        taps: Iterable[int],
        *,
        additive: bool = False,
        initial: int | None = None,
        period: int | None = None,
    ) -> None:
        name = type(self).__name__
        given = taps if isinstance(taps, Iterable) else ()
        delays = sorted({whole(f"a tap of {name}", tap, 0, 64) for tap in given} - {0})
        if not delays:
            raise ParameterError(
                f"{name} taps must list the polynomial's exponents, such as (12, 17) for "
                f"1 + x^12 + x^17, not {taps!r:.60}"
            )
        full = (1 << delays[-1]) - 1
        initial = (full if additive else 0) if initial is None else initial
        # An additive register of zeros would stay so, and scramble nothing.
        self._initial = uint64(whole(f"{name} initial", initial, int(bool(additive)), full))
        self._register = self._initial
        self._taps = tuple(uint64(delay - 1) for delay in delays)
        self._period = 0 if period is None else whole(f"{name} period", period, 1, 1 << 62)
        self._remembers = _OWN_SEQUENCE if additive else self._line

    def arguments(self) -> Arguments:
        return self._taps, self._remembers, self._initial, self._period

    @kernel
    def kernel(
        position: int,
        taps: tuple[uint64, ...],
        remembers: int,
        initial: uint64,
        period: int,
        state: Array,
        x: Array,
        y: Array,
    ) -> None:
        check_bits(x)
        register, restart = state[0], -position % period if period else -1
        for n in range(len(x)):
            if n == restart:
                register, restart = initial, restart + period
            bit = _feedback(register, taps)
            y[n] = scrambled = np.uint8(x[n] ^ bit)
            if remembers != _OWN_SEQUENCE:
                bit = uint64(scrambled if remembers == _OUTPUT else x[n])
            register = register << uint64(1) | bit
        state[0] = register


class Scrambler(_ShiftRegister):
    """Scrambles uint8 bits. With the taps (12, 17), which are those of 9600 baud packet radio:

        y[n] = x[n] ⊕ y[n − 12] ⊕ y[n − 17], which synchronises itself; or
        y[n] = x[n] ⊕ s[n], with s[n] = s[n − 12] ⊕ s[n − 17], if `additive`.

    An additive scrambler that is fed zeros gives a PRBS. This is Wi-Fi's:

    >>> Scrambler((4, 7), additive=True)([0] * 12)
    array([0, 0, 0, 0, 1, 1, 1, 0, 1, 1, 1, 1], dtype=uint8)

    Args:
        taps: the delays, up to 64, which are the exponents in 1 + x¹² + x¹⁷.
        additive: add a fixed sequence. Errors then do not spread, but both ends must keep in step.
        initial: the register at the start, whose lowest bit is y[−1] or s[−1]. By default it is
            zeros, or ones if `additive`.
        period: start again from `initial` after this many bits, such as a frame's.
    """

    _line = _OUTPUT


class Descrambler(_ShiftRegister):
    """Undoes a `Scrambler` of the same arguments. With the taps (12, 17):

        y[n] = x[n] ⊕ x[n − 12] ⊕ x[n − 17], or y[n] = x[n] ⊕ s[n] if `additive`.

    The first kind is right after 17 bits wherever it begins, and makes three errors of one.

    >>> Descrambler((2, 3))(Scrambler((2, 3))([1, 0, 0, 0, 1, 1]))
    array([1, 0, 0, 0, 1, 1], dtype=uint8)
    """

    _line = _INPUT
