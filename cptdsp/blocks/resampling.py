"""A change of sample rate by any ratio."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.arrays import Array
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.simd import fma, lane
from ..runtime.model.block import Block
from ..runtime.model.parameters import real
from ..runtime.model.ports import Port
from ._lanes import LANES, load, spread
from ._streams import floats_per_sample, resampled, sample_type

# The sinc's zero crossings on each side, its window, and its table's entries per crossing.
_CROSSINGS = 16
_WINDOW = ("kaiser", 8.0)
_PHASES = 128
# In one call, so that a large ratio does not swell a chunk.
_MOST_OUTPUTS = 2**17


class Resampler(Block):
    """Change the sample rate by any ratio, with no delay.

        y[m] = x(m / ratio)

    Here x(t) is the band-limited signal through the samples, taken as zero outside the stream. Up
    to 0.42 of the lower of the two rates, a tone's error is under −70 dB. What lies above 0.58 of
    it is removed by as much, and so cannot alias.

    n samples give ceil(n·ratio), as from `scipy.signal.resample_poly`. An output waits for the
    `lookahead` samples after it, so a call on an array holds the last few back for the next call:
    append that many zeros to get them. A flowgraph does so by itself when the stream ends.

    A tag goes to the last output at or before its instant. The values of `rx_rate` and `gap` tags
    are scaled with the rate. For a ratio of small whole numbers `FIRFilter` is faster.

    Ports: `in` and `out`.

    Args:
        ratio: the output rate over the input rate, from 0.001 to 1000. It is taken as the nearest
            fraction with a denominator up to 10^12, and time is counted exactly from there.
        dtype: of both ports: complex64 or float32.

    >>> tone = np.cos(2 * np.pi * np.arange(100) / 4)
    >>> Resampler(1.5, dtype=np.float32)(tone)[60:64].round(3)
    array([ 1. ,  0.5, -0.5, -1. ], dtype=float32)
    """

    moves_own_tags = True

    def __init__(self, ratio: float, *, dtype: DTypeLike = np.complex64) -> None:
        ratio = real("Resampler ratio", ratio, at_least=0.001, at_most=1000)
        self._ratio = Fraction(ratio).limit_denominator(10**12)
        self._dtype = sample_type("Resampler", dtype)
        self.inputs = (Port("in", self._dtype),)
        self.outputs = (Port("out", self._dtype, items=None),)
        self.max_chunk = math.ceil(_MOST_OUTPUTS / ratio) if ratio > 1 else None
        self._table = _tap_table(min(ratio, 1), floats_per_sample(self._dtype))

    @property
    def lookahead(self) -> int:
        """The number of input samples that must follow an output's instant."""
        return self._table.shape[2] // floats_per_sample(self._dtype) // 2

    def reset(self) -> None:
        self._held = np.zeros(2 * self.lookahead - 1, self._dtype)
        self._taken = self._made = 0

    def work(self, x: Array) -> Array:
        for tag in self.input_tags[0]:
            self.add_tag(*resampled(tag, self._ratio))
        up, down = self._ratio.as_integer_ratio()
        samples = np.concatenate([self._held, x])
        # The next output lies at sample `whole`, plus remainder / up, of the stream.
        whole, remainder = divmod(self._made * down, up)
        first = whole - self._taken + self.lookahead
        self._taken += len(x)
        count = max(math.ceil((self._taken - self.lookahead) * self._ratio) - self._made, 0)
        y = self.allocate(count)
        _interpolate(self._table, up, down, remainder, samples[first:], y)
        self._made += count
        self._held = samples[len(x) :].copy()
        return y

    def flush(self) -> Array:
        return self.work(np.zeros(self.lookahead, self._dtype))


def _tap_table(bandwidth: float, width: int) -> Array:
    """Return [phase, taps or their slope to the next phase, tap], each tap `width` times."""
    from scipy.signal import firwin

    phases = math.ceil(_PHASES * bandwidth)
    half = math.ceil(_CROSSINGS / bandwidth / LANES) * LANES
    pulse = firwin(2 * half * phases + 1, bandwidth / phases, window=_WINDOW) * phases
    # At phase p, tap k weighs the sample that lies half − 1 − k + p / phases before the output.
    taps = pulse[np.arange(phases + 1)[:, None] + phases * np.arange(2 * half)[::-1]]
    table = np.stack([taps[:-1], np.diff(taps, axis=0)], axis=1)
    return np.repeat(table, width, axis=2).astype(np.float32, order="C")


@kernel
def _interpolate(table: Array, up: int, down: int, remainder: int, x: Array, y: Array) -> None:
    floats, sums, width = x.view(np.float32), y.view(np.float32), x.itemsize // 4
    phases, _, length = table.shape
    whole_step, remainder_step, phase_scale = down // up, down % up, phases / up
    start = 0
    for m in range(len(y)):
        exact = remainder * phase_scale
        phase = min(int(exact), phases - 1)
        row = 2 * phase * length
        level = slope = spread(0)
        for k in range(0, length, LANES):
            samples = load(floats, start + k)
            level = fma(load(table, row + k), samples, level)
            slope = fma(load(table, row + length + k), samples, slope)
        total = fma(spread(exact - phase), slope, level)
        even = (lane(total, 0) + lane(total, 4)) + (lane(total, 2) + lane(total, 6))
        odd = (lane(total, 1) + lane(total, 5)) + (lane(total, 3) + lane(total, 7))
        if width == 2:
            sums[2 * m], sums[2 * m + 1] = even, odd
        else:
            sums[m] = even + odd
        remainder += remainder_step
        carry = remainder >= up
        remainder -= carry * up
        start += (whole_step + carry) * width
