"""Finding a known sequence in a stream, whatever its gain, phase and carrier offset."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.block import Block
from ..runtime.errors import ParameterError
from ..runtime.jit import kernel
from ..runtime.parameters import real
from ..runtime.ports import Array, Port

# Start positions scored side by side: few enough to stay in the first-level cache.
_TILE = 128
_MOST_STEERING_TERMS = 1 << 22


@kernel
def _add_segment(re: Array, im: Array, taps: Array, sums: Array, energy: Array) -> None:
    """Correlate one segment of the preamble at each start position of a tile."""
    sum_re, sum_im = sums[0], sums[1]
    for i in range(len(energy)):
        sum_re[i] = sum_im[i] = 0
    for j in range(len(taps)):
        a, b, x, y = taps[j].real, taps[j].imag, re[j:], im[j:]
        for i in range(len(energy)):
            sum_re[i] += x[i] * a + y[i] * b
            sum_im[i] += y[i] * a - x[i] * b
            energy[i] += x[i] * x[i] + y[i] * y[i]


@kernel
def _score(
    re: Array,
    im: Array,
    preamble: Array,
    segment: int,
    steering: Array,
    threshold: float,
    scores: Array,
    bins: Array,
) -> None:
    segments = steering.shape[1]
    sums = np.empty((segments, 2, _TILE), np.float32)
    for first in range(0, len(scores), _TILE):
        count = min(_TILE, len(scores) - first)
        energy, bound = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for m in range(segments):
            at = first + m * segment
            taps = preamble[m * segment : (m + 1) * segment]
            _add_segment(re[at:], im[at:], taps, sums[m], energy)
            x, y = sums[m, 0], sums[m, 1]
            for i in range(count):
                bound[i] += np.sqrt(x[i] * x[i] + y[i] * y[i])
        for i in range(count):
            # No frequency can do better than line all the segments up, so most positions end here.
            if not (energy[i] > 0 and threshold <= bound[i] * bound[i] / energy[i] < 2):
                continue
            for trial in range(len(steering)):
                total = np.complex64(0)
                for m in range(segments):
                    total += complex(sums[m, 0, i], sums[m, 1, i]) * steering[trial, m]
                score = (total.real**2 + total.imag**2) / energy[i]
                if score >= threshold and score > scores[first + i]:
                    scores[first + i], bins[first + i] = score, trial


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
        turns = np.outer(self._frequencies, middles)
        self._steering = np.exp(-2j * np.pi * turns).astype(np.complex64)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return each position's score (0 below the threshold) and its best frequency."""
        count = max(0, len(x) - len(self.preamble) + 1)
        scores, bins = np.zeros(count, np.float32), np.zeros(count, np.int32)
        settings = self.preamble, self._segment, self._steering, self.threshold
        _score(x.real.copy(), x.imag.copy(), *settings, scores, bins)
        return scores, self._frequencies[bins]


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

    outputs = (Port("out", items=None),)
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
        self._add_scores(*self._search(self._held[len(self._scores) - self._reach :]))
        return self._release(max(0, len(self._held) - 2 * self._reach))

    def flush(self) -> Array:
        self._pass_tags()
        self._add_scores(np.zeros(2 * self._reach, np.float32), np.zeros(2 * self._reach))
        return self._release(len(self._held))

    def _pass_tags(self) -> None:
        for tags in self.input_tags:
            for tag in tags:
                self.add_tag(*tag)

    def _add_scores(self, scores: Array, frequencies: Array) -> None:
        self._scores = np.concatenate([self._scores, scores])
        self._frequencies = np.concatenate([self._frequencies, frequencies])

    def _release(self, count: int) -> Array:
        reach, scores = self._reach, self._scores
        for i in np.flatnonzero(scores[reach : reach + count]):
            if scores[i : i + 2 * reach + 1].argmax() == reach:
                match = self._measure(self._held[i : i + reach + 1], self._frequencies[i + reach])
                self.add_tag(self._sent + i, "preamble", match)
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
