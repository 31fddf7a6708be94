"""Finding a known sequence in a stream, whatever its gain, phase and carrier offset."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma, load, load_exactly, spread, sqrt, store_exactly
from ...runtime.model.block import Block
from ...runtime.model.parameters import real
from ...runtime.model.ports import Port

# Start positions, or trial frequencies, that are scored side by side.
_LANES = 16
_MOST_STEERING_TERMS = 1 << 22


@kernel
def _best_frequency(sums: Array, position: int, steering: Array) -> tuple[float, int]:
    """Add a position's segments up at each trial frequency; return the most power, and where."""
    segments, trials = steering.shape
    totals = np.empty(_LANES, np.complex64)
    most, best = 0.0, 0
    for first in range(0, trials, _LANES):
        total = spread(np.complex64(0), _LANES)
        for m in range(segments):
            segment = complex(sums[m, 0, position], sums[m, 1, position])
            total += load(steering, m * trials + first, _LANES) * segment
        store_exactly(totals, 0, _LANES, total)
        for i in range(min(_LANES, trials - first)):
            power = totals[i].real ** 2 + totals[i].imag ** 2
            if power > most:
                most, best = power, first + i
    return most, best


@kernel
def _find(
    x: Array, preamble: Array, segment: int, steering: Array, threshold: float
) -> tuple[Array, Array, Array]:
    """Return the positions whose score reaches the threshold, their scores and best trials."""
    # The zeros at the end let the last positions fill their lanes.
    planes = np.zeros((4, len(x) + _LANES), np.float32)
    re, im, power, power_of_four = planes[0], planes[1], planes[2], planes[3]
    for n in range(len(x)):
        re[n], im[n], power[n] = x[n].real, x[n].imag, x[n].real ** 2 + x[n].imag ** 2
    for n in range(len(x)):
        power_of_four[n] = (power[n] + power[n + 1]) + (power[n + 2] + power[n + 3])
    count, hits = max(0, len(x) - len(preamble) + 1), 0
    places, scores, trials = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    sums, limits = (
        np.empty((len(steering), 2, _LANES), np.float32),
        np.empty(2 * _LANES, np.float32),
    )
    zero = spread(np.float32(0), _LANES)
    for first in range(0, count, _LANES):
        energy = bound = zero
        for j in range(0, len(preamble) - 3, 4):
            energy += load_exactly(power_of_four, first + j, _LANES)
        for j in range(len(preamble) // 4 * 4, len(preamble)):
            energy += load_exactly(power, first + j, _LANES)
        for m in range(len(steering)):
            sum_re = sum_im = zero
            for j in range(m * segment, min((m + 1) * segment, len(preamble))):
                a, b, tap = (
                    load_exactly(re, first + j, _LANES),
                    load_exactly(im, first + j, _LANES),
                    preamble[j],
                )
                sum_re = fma(b, tap.imag, fma(a, tap.real, sum_re))
                sum_im = fma(a, -tap.imag, fma(b, tap.real, sum_im))
            store_exactly(sums, 2 * m * _LANES, _LANES, sum_re)
            store_exactly(sums, (2 * m + 1) * _LANES, _LANES, sum_im)
            bound += sqrt(fma(sum_re, sum_re, sum_im * sum_im))
        store_exactly(limits, 0, _LANES, bound * bound / energy)
        store_exactly(limits, _LANES, _LANES, energy)
        for i in range(min(_LANES, count - first)):
            # No frequency can do better than line all the segments up, so most positions end here.
            if threshold <= limits[i] < 2:
                most, trials[hits] = _best_frequency(sums, i, steering)
                places[hits], scores[hits] = first + i, most / limits[_LANES + i]
                hits += scores[hits] >= threshold
    return places[:hits], scores[:hits], trials[:hits]


class PreambleSearch:
    """Scores every start position in an array; `PreambleDetector` gives the equation.

    The preamble is cut into segments over which the largest offset turns a quarter of a cycle.
    Trying a frequency then takes one term for each segment instead of one for each sample.
    """

    def __init__(self, preamble: Array, threshold: float, max_offset: float) -> None:
        length = len(preamble)
        self.preamble = (preamble / np.linalg.norm(preamble)).astype(np.complex64)
        self.threshold = threshold
        self.spacing = 1 / (4 * length)
        self._segment = max(1, int(0.25 / max(max_offset, self.spacing)))
        reach = math.ceil(max_offset / self.spacing)
        self._frequencies = np.arange(-reach, reach + 1) * self.spacing
        starts = np.arange(0, length, self._segment)
        if len(starts) * len(self._frequencies) > _MOST_STEERING_TERMS:
            raise ParameterError(
                f"a preamble of {length} samples is too long to search over ±{max_offset:g} "
                "cycles a sample; lower max_offset, or search for a part of the preamble"
            )
        middles = (starts + np.minimum(starts + self._segment, length) - 1) / 2
        turns = np.outer(middles, self._frequencies)
        self._steering = np.exp(-2j * np.pi * turns).astype(np.complex64)

    def __call__(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the positions that reach the threshold, their scores and their frequencies."""
        places, scores, trials = _find(
            x, self.preamble, self._segment, self._steering, self.threshold
        )
        return places, scores, self._frequencies[trials]


class PreambleDetector(Block):
    """Pass a stream through, and tag the first sample of each copy of a known preamble.

    With p the preamble and x as many samples from some position on, the score there is

        max over f of |Σ x[n] p*[n] exp(−2πj f n)|² / (Σ|x[n]|² Σ|p[n]|²).

    It runs from 0 to 1 whatever the gain. A copy at a per-sample SNR γ scores about γ/(1 + γ), and
    white noise passes a threshold t with probability (1 − t)^(L − 1) for each position and
    frequency, with L the preamble's length. The search for f is coarse: leave the threshold a
    quarter below the score that you expect at the largest offset.

    The best position within a preamble's length gets a `preamble` tag, whose value is a dict of
    `score`, `frequency` (cycles a sample) and `gain` (complex, at the first sample).
    Ports: complex64 `in` and `out`; the last 2(L − 1) samples wait for more, or for the end.

    Args:
        preamble: the known samples, at the stream's own rate.
        threshold: the least score that counts.
        max_offset: the largest carrier offset to search, in cycles a sample.

    >>> from cptdsp.testing import run_block
    >>> barker = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
    >>> x = np.concatenate([np.zeros(20), 0.5j * barker, np.zeros(20)])
    >>> (tag,) = run_block(PreambleDetector(barker), x).tags
    >>> tag.offset, round(tag.value["score"], 3), round(abs(tag.value["gain"]), 3)
    (20, 1.0, 0.5)
    """

    outputs = (Port("out", items=None, ratio=1),)
    moves_own_tags = True

    def __init__(
        self, preamble: ArrayLike, *, threshold: float = 0.6, max_offset: float = 0.0
    ) -> None:
        self._preamble = _checked(preamble)
        threshold = real("threshold", threshold, above=0, below=1)
        self._max_offset = real("max_offset", max_offset, at_least=0, at_most=0.5)
        self._search = PreambleSearch(self._preamble, threshold, self._max_offset)
        self._reach = len(self._preamble) - 1

    def reset(self) -> None:
        self._held = np.empty(0, np.complex64)
        self._sent = 0
        # From `_reach` positions before the first held sample to the last that can be scored.
        self._scores = np.zeros(self._reach, np.float32)
        self._frequencies = np.zeros(self._reach)

    def work(self, x: Array) -> Array:
        self._pass_tags()
        self._held = np.concatenate([self._held, x])
        unscored = self._held[len(self._scores) - self._reach :]
        self._extend(max(0, len(unscored) - self._reach), *self._search(unscored))
        return self._release(max(0, len(self._held) - 2 * self._reach))

    def flush(self) -> Array:
        self._pass_tags()
        self._extend(2 * self._reach, [], [], [])
        return self._release(len(self._held))

    def _pass_tags(self) -> None:
        for tags in self.input_tags:
            for tag in tags:
                self.add_tag(*tag)

    def _extend(self, count: int, places: Any, scores: Any, frequencies: Any) -> None:
        places = np.add(places, len(self._scores)).astype(int)
        self._scores = np.concatenate([self._scores, np.zeros(count, np.float32)])
        self._frequencies = np.concatenate([self._frequencies, np.zeros(count)])
        self._scores[places], self._frequencies[places] = scores, frequencies

    def _release(self, count: int) -> Array:
        reach, scores = self._reach, self._scores
        for i in np.flatnonzero(scores[reach : reach + count]):
            if scores[i : i + 2 * reach + 1].argmax() == reach:
                match = self._measure(self._held[i : i + reach + 1], self._frequencies[i + reach])
                self.add_tag(self._sent + int(i), "preamble", match)
        out, self._held = self._held[:count], self._held[count:]
        self._scores, self._frequencies = scores[count:], self._frequencies[count:]
        self._sent += count
        return out

    def _measure(self, x: Array, frequency: float) -> dict[str, Any]:
        """Refine the frequency with a parabola through three trials, and fit the gain there."""
        products = x * self._preamble.conj()

        def correlate(trial: float) -> complex:
            return complex(np.sum(products * np.exp(-2j * np.pi * trial * np.arange(len(x)))))

        step = self._search.spacing
        low, middle, high = (abs(correlate(frequency + side * step)) for side in (-1, 0, 1))
        if self._max_offset and 2 * middle > low + high:
            frequency += step * np.clip((high - low) / (4 * middle - 2 * (low + high)), -1, 1)
        energy = np.sum(abs(self._preamble) ** 2)
        gain = correlate(frequency) / energy
        score = abs(gain) ** 2 * energy / np.sum(abs(x.astype(complex)) ** 2)
        return {"score": float(score), "frequency": float(frequency), "gain": complex(gain)}


def _checked(preamble: ArrayLike) -> Array:
    try:
        samples = np.array(preamble, complex)
    except (TypeError, ValueError):
        raise ParameterError("the preamble must be a sequence of numbers") from None
    if samples.ndim != 1 or len(samples) < 2:
        raise ParameterError(
            f"the preamble must be 2 or more samples in a row, not {samples.shape}"
        )
    if not np.isfinite(samples).all() or not samples.any():
        raise ParameterError("the preamble's samples must be finite, and not all zero")
    return samples
