"""A change of sample rate by any ratio."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array, read_only
from ...runtime.model.block import Block
from ...runtime.model.compiled import last_items
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, rate_of, rescaled
from .._samples import COMPLEX_OR_REAL, port_type
from ._sinc import half_length, interpolate, tap_table

# In one call, so that a large ratio does not swell a chunk.
_MOST_OUTPUTS = 2**19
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
        return half_length(self.ratio)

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
        y, fill = self._begin_work(x)
        fill()
        return y

    def _begin_work(self, x: Array) -> tuple[Array, Callable[[], None]]:
        return self._advance(x, self.ratio)

    def flush(self) -> Array:
        ratio = self.ratio
        y, fill = self._advance(np.zeros(half_length(ratio), self._dtype), ratio, last=True)
        fill()
        return y

    def _advance(
        self, x: Array, asked: float, last: bool = False
    ) -> tuple[Array, Callable[[], None]]:
        """Move time and tags past `x`. Return the outputs unfilled, and what will fill them."""
        ratio, half = Fraction(asked).limit_denominator(10**12), half_length(asked)
        if asked != self._in_use and self._input_rate:
            self.add_tag(
                self._made, "rx_rate", self._input_rate * ratio.numerator / ratio.denominator
            )
        self._in_use = asked
        held, first_new = self._held, self._taken
        x = np.ascontiguousarray(x, self._dtype)
        self._taken += len(x)
        # The kernel counts time in 1/up of a sample. After a change of ratio that must be fine.
        scale = (
            1 if (self._instant * ratio.numerator).denominator == 1 else _FINE // ratio.numerator
        )
        up, down = ratio.numerator * scale, ratio.denominator * scale
        whole, remainder = divmod(round(self._instant * up), up)
        count = _outputs_before(self._taken - half - whole, remainder, up, down)
        y, table = self.allocate(count), tap_table(min(asked, 1))
        self._instant = Fraction(whole * up + remainder + count * down, up)
        self._made += count
        # More than this ratio needs, so that a lower one finds its longer filter filled.
        kept = self._taken - math.floor(self._instant) + _HELD_HALVES * half
        self._held = np.concatenate([held, x[-kept:]])[-kept:]
        self._move_tags(ratio, math.inf if last else self._instant)

        def fill() -> None:
            # Only the first few outputs reach back into the held samples, so `x` is not copied.
            back = first_new - (whole - half + 1)
            early = min(_outputs_before(back, remainder, up, down), count)
            if early:
                seam = np.concatenate([last_items(held, back), x[: 2 * half]])
                interpolate(table, up, down, remainder, read_only(seam), y[:early])
            if early < count:
                ahead, rest = divmod(remainder + early * down, up)
                interpolate(table, up, down, rest, read_only(x[ahead - back :]), y[early:])

        return y, fill

    def _move_tags(self, ratio: Fraction, before: float | Fraction) -> None:
        """Tags wait for their outputs, since the ratio may change until then."""
        self._tags += self.input_tags[0]
        while self._tags and self._tags[0].offset < before:
            tag = self._tags.popleft()
            self._input_rate = rate_of(tag) or self._input_rate
            place = self._made + (tag.offset - self._instant) * ratio
            if moved := rescaled(tag, ratio, self._input_rate, place=place):
                self.add_tag(*moved)


def _outputs_before(sample: int, remainder: int, up: int, down: int) -> int:
    """Count the instants (remainder + m·down) / up that come before a sample."""
    return max(-((remainder - sample * up) // down), 0)
