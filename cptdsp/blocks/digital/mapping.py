"""From bits to a constellation's points, and back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from .._logs import decay, log
from .._samples import RealOrComplex
from .bits import check_bits
from .constellations import bits_of, independent_parts, points_of

# Symbols that are scored side by side, against one point after another.
_BATCH = 256


class Mapper(KernelBlock):
    """Turns every k uint8 bits into one of a constellation's 2^k points, as complex64.

    The named constellations are Gray coded, with a mean energy of 1. In `bpsk` a 1 is +1. In
    `qpsk` and QAM, the first half of the bits choose I and the rest Q, as in Wi-Fi. The points of
    `8psk` and up lie half a step off the axes, like those of `qpsk`.

    >>> Mapper("qpsk")([1, 1, 0, 1]).round(2)
    array([ 0.71+0.71j, -0.71+0.71j], dtype=complex64)

    Args:
        constellation: `bpsk`, `qpsk`, `8psk` to `32psk`, `16qam` to `4096qam`, `4pam` or `8pam`.
            Or any points, used as they are: point i carries the bits of i, high bit first.

    Attributes:
        points: the constellation, in that order.
    """

    points: Array

    def __init__(self, constellation: str | ArrayLike) -> None:
        self.points = points_of(constellation)
        self.inputs = (Port("in", np.uint8, items=bits_of(self.points)),)

    def arguments(self) -> Arguments:
        return self.points, bits_of(self.points)

    @kernel
    def kernel(position: int, points: Array, bits: int, x: Array, y: Array) -> None:
        check_bits(x)
        for n in range(len(y)):
            label = 0
            for k in range(bits):
                label = 2 * label + x.flat[n * bits + k]
            y[n] = points.flat[label]


@inline
def _score(sample: complex, plane: tuple[float, float, float]) -> float:
    """Return the log-likelihood of a point, but for a term that all points share."""
    return plane[0] * sample.real + plane[1] * sample.imag + plane[2]


@inline
def _soft_bit(ratio: float) -> float:
    return ratio if abs(ratio) < math.inf else 0.0


@kernel
def _slice_binary(position: int, rows: Any, soft: bool, x: Array, y: Array) -> None:
    """With two points to a part, a bit's log-likelihood ratio is itself a plane."""
    for n in range(len(x)):
        for k in range(len(rows)):
            ratio = _score(x[n], rows[k])
            y.flat[n * len(rows) + k] = _soft_bit(ratio) if soft else ratio > 0


@kernel
def _slice_hard(position: int, planes: Array, widths: Array, x: Array, y: Array) -> None:
    best, labels, stride = np.empty(_BATCH), np.empty(_BATCH, np.int64), len(y) // max(len(x), 1)
    for start in range(0, len(x), _BATCH):
        batch, first, place = x[start : start + _BATCH], 0, start * stride
        for bits in widths:
            for n in range(len(batch)):
                best[n], labels[n] = -np.inf, 0
            for point in range(1 << bits):
                plane = planes[first + point, 0], planes[first + point, 1], planes[first + point, 2]
                for n in range(len(batch)):
                    score, before = _score(batch[n], plane), best[n]
                    labels[n] = point if score > before else labels[n]
                    best[n] = score if score > before else before
            for k in range(bits):
                for n in range(len(batch)):
                    y.flat[place + n * stride + k] = labels[n] >> (bits - 1 - k) & 1
            first, place = first + (1 << bits), place + bits


@kernel
def _log_sum(planes: Array, mask: int, value: int, x: Array, out: Array, sums: Array) -> None:
    """Give ln Σ exp(score) over the points whose labels have this value under this mask."""
    for n in range(len(x)):
        out[n], sums[n] = -np.inf, 0
    # The largest score is found first and taken out of the sum, which then cannot underflow.
    for summing in (False, True):
        for point in range(len(planes)):
            if point & mask == value:
                plane = planes[point, 0], planes[point, 1], planes[point, 2]
                for n in range(len(x)):
                    if summing:
                        sums[n] += decay(np.float32(_score(x[n], plane) - out[n]))
                    else:
                        out[n] = max(out[n], _score(x[n], plane))
    for n in range(len(x)):
        out[n] += log(sums[n])


@kernel
def _slice_soft(position: int, planes: Array, widths: Array, x: Array, y: Array) -> None:
    ones, zeros, sums = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    stride = len(y) // max(len(x), 1)
    for start in range(0, len(x), _BATCH):
        batch, first, place = x[start : start + _BATCH], 0, start * stride
        for bits in widths:
            part = planes[first : first + (1 << bits)]
            for k in range(bits):
                mask = 1 << (bits - 1 - k)
                _log_sum(part, mask, mask, batch, ones, sums)
                _log_sum(part, mask, np.int64(0), batch, zeros, sums)
                for n in range(len(batch)):
                    y.flat[place + n * stride + k] = _soft_bit(ones[n] - zeros[n])
            first, place = first + len(part), place + bits


class Slicer(RealOrComplex):
    """Turns each symbol into k bits: those of the nearest point, as uint8. It undoes `Mapper`.

    If `soft`, it gives each bit's exact log-likelihood ratio as float32, positive for a 1:

        ln Σ exp(−|x − s|² / N) over the points s where the bit is 1, less the same where it is 0.

    N is `noise_power`, or twice that on a real stream, whose noise is all in one dimension.
    A NaN or an infinity gives soft bits of 0, which say nothing.

    >>> Slicer("qpsk")([0.9 + 0.4j, -0.1 + 2j])
    array([1, 1, 0, 1], dtype=uint8)
    >>> Slicer("bpsk", soft=True, noise_power=0.5)([0.25 + 0j, -1])
    array([ 2., -8.], dtype=float32)

    Args:
        constellation: as for `Mapper`. The symbols must come at its scale. A real stream needs
            real points, such as `bpsk`, or `[0, 1]` for on-off keying.
        noise_power: the mean of |noise|² in a symbol. Hard bits do not depend on it.

    Attributes:
        points: the constellation.
    """

    points: Array
    noise_power = Parameter(float, at_least=1e-30, at_most=1e30)

    def __init__(
        self, constellation: str | ArrayLike, *, soft: bool = False, noise_power: float = 1.0
    ) -> None:
        self.points = points_of(constellation)
        self.noise_power = noise_power
        self._soft = bool(soft)
        if self.points.imag.any():
            self._takes = (np.complex64,)
        parts = independent_parts(self.points)
        self._widths = np.array([bits_of(part) for part in parts])
        # −|x − s|² = 2 Re s · Re x + 2 Im s · Im x − |s|² − |x|², whose last term decides nothing.
        s = np.concatenate(parts).astype(complex)
        self._planes = np.column_stack([2 * s.real, 2 * s.imag, -(s.real**2 + s.imag**2)])
        bits = np.float32 if soft else np.uint8
        self.outputs: Sequence[Port] = (Port("out", bits, items=bits_of(self.points)),)

    def arguments(self) -> Arguments:
        spread = self.noise_power * (2 if self.inputs[0].dtype == np.float32 else 1)
        planes = self._planes / spread if self._soft else self._planes
        if self.kernel is _slice_binary:
            return tuple(map(tuple, (planes[1::2] - planes[::2]).tolist())), self._soft
        return planes, self._widths

    @property
    def kernel(self) -> Any:
        if self._widths.max() == 1:
            return _slice_binary
        return _slice_soft if self._soft else _slice_hard
