"""A change of sample rate by any ratio."""

import functools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array, read_only
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma, lane, load_exactly
from ...runtime.model.block import Block
from ...runtime.model.compiled import last_items
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, rate_of, rescaled
from .._samples import COMPLEX_OR_REAL, floats_per_sample, port_type
from ._lanes import LANES, spread

# The sinc's zero crossings on each side, its window, and its table's entries per crossing.
_CROSSINGS = 16
_WINDOW = ("kaiser", 8.0)
_PHASES = 128
# In one call, so that a large ratio does not swell a chunk.
_MOST_OUTPUTS = 2**17
_HELD_HALVES = 8
_FINE = 2**52


class Resampler(Block):
    """Change the sample rate by any ratio, with no delay.

        y[m] = x(m / ratio)

    Here x(t) is the band-limited signal through the samples, taken as zero outside the stream. Up
    to 0.42 of the lower of the two rates, a tone's error is under −70 dB. What lies above 0.58 of
    it is removed by as much, and so cannot alias.

    n samples give ceil(n·ratio), as from `scipy.signal.resample_poly`. An output waits for the
    `lookahead` samples after it, so a call on an array holds the last few back for the next call:
    append that many zeros to get them. A flowgraph does so by itself when the stream ends.

    A tag goes to the last output at or before its instant. `ratio` may be changed during a run:
    time carries on with no jump, and the new rate is tagged. For a fixed ratio of small whole
    numbers `FIRFilter` is faster.

    Ports: `in` and `out`.

    Args:
        ratio: the output rate over the input rate, from 0.001 to 1000. It is taken as the nearest
            fraction with a denominator up to 10^12, and time is counted exactly from there.
        dtype: what a call on an array gives: complex64 or float32. In a graph, a real stream
            stays real without it.

    >>> tone = np.cos(2 * np.pi * np.arange(100) / 4)
    >>> Resampler(1.5, dtype=np.float32)(tone)[60:64].round(3)
    array([ 1. ,  0.5, -0.5, -1. ], dtype=float32)
    """

    moves_own_tags = True
    _takes = COMPLEX_OR_REAL
    ratio = Parameter(float, at_least=0.001, at_most=1000)

    def __init__(self, ratio: float, *, dtype: DTypeLike = np.complex64) -> None:
        self.ratio = ratio
        stream = port_type("Resampler", dtype)
        self.inputs, self.outputs = (Port("in", stream),), (Port("out", stream, items=None),)

    def _typed_outputs(self) -> Sequence[Port]:
        return [replace(self.outputs[0], ratio=self.ratio)]

    @property
    def lookahead(self) -> int:
        """The number of input samples that must follow an output's instant."""
        return _half_length(self.ratio)

    @property
    def max_chunk(self) -> int | None:  # type: ignore[override]
        return math.ceil(_MOST_OUTPUTS / self.ratio) if self.ratio > 1 else None

    def reset(self) -> None:
        self._dtype = np.dtype(self.inputs[0].dtype)
        self._held = np.empty(0, self._dtype)
        self._taken = self._made = 0
        # The instant of the next output, in input samples.
        self._instant = Fraction(0)
        self._tags: deque[Tag] = deque()
        self._input_rate = self.inputs[0].sample_rate
        self._in_use = self.ratio

    def work(self, x: Array) -> Array:
        return self._resample(x, self.ratio)

    def flush(self) -> Array:
        ratio = self.ratio
        return self._resample(np.zeros(_half_length(ratio), self._dtype), ratio, last=True)

    def _resample(self, x: Array, asked: float, last: bool = False) -> Array:
        ratio, half = Fraction(asked).limit_denominator(10**12), _half_length(asked)
        if asked != self._in_use and self._input_rate:
            self.add_tag(
                self._made, "rx_rate", self._input_rate * ratio.numerator / ratio.denominator
            )
        self._in_use = asked
        samples = np.concatenate([self._held, x])
        self._taken += len(x)
        count = max(math.ceil((self._taken - half - self._instant) * ratio), 0)
        # The kernel counts time in 1/up of a sample. After a change of ratio that must be fine.
        scale = (
            1 if (self._instant * ratio.numerator).denominator == 1 else _FINE // ratio.numerator
        )
        up, down = ratio.numerator * scale, ratio.denominator * scale
        whole, remainder = divmod(round(self._instant * up), up)
        y = self.allocate(count)
        table = _tap_table(min(asked, 1), floats_per_sample(self._dtype))
        needed = max(self._taken - (whole - half + 1), 0)
        _interpolate(table, up, down, remainder, read_only(last_items(samples, needed)), y)
        self._instant = Fraction(whole * up + remainder + count * down, up)
        self._made += count
        # More than this ratio needs, so that a lower one finds its longer filter filled.
        kept = self._taken - math.floor(self._instant) + _HELD_HALVES * half
        self._held = samples[-kept:].copy()
        self._move_tags(ratio, math.inf if last else self._instant)
        return y

    def _move_tags(self, ratio: Fraction, before: float | Fraction) -> None:
        """Tags wait for their outputs, since the ratio may change until then."""
        self._tags += self.input_tags[0]
        while self._tags and self._tags[0].offset < before:
            tag = self._tags.popleft()
            self._input_rate = rate_of(tag) or self._input_rate
            place = self._made + (tag.offset - self._instant) * ratio
            if moved := rescaled(tag, ratio, self._input_rate, place=place):
                self.add_tag(*moved)


def _half_length(ratio: float) -> int:
    return math.ceil(_CROSSINGS / min(ratio, 1) / LANES) * LANES


@functools.lru_cache(maxsize=8)
def _tap_table(bandwidth: float, width: int) -> Array:
    """Return [phase, taps or their slope to the next phase, tap], each tap `width` times."""
    from scipy.signal import firwin

    phases = math.ceil(_PHASES * bandwidth)
    half = _half_length(bandwidth)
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
            samples = load_exactly(floats, start + k, LANES)
            level = fma(load_exactly(table, row + k, LANES), samples, level)
            slope = fma(load_exactly(table, row + length + k, LANES), samples, slope)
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
