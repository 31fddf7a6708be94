"""Finding bursts by their power."""

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.block import Block
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import SPAN
from ._backlog import Backlog

_MOST_SAMPLES = 2**26
# The noise floor comes from at least this many windows, and is renewed 8 times within them.
_LEAST_MEMORY, _RENEWALS = 256, 8
# A floor of exact zeros would put no price on a burst's faintest tails.
_BEST_SNR = 1e9


@dataclass
class _Burst:
    """A run of windows that is still growing."""

    first: int
    last: int
    floor: float
    total_power: float = 0.0
    windows: int = 0
    is_strong: bool = False
    # Known beforehand where it carries on from a piece of the longest length.
    start: int | None = None


class BurstDetector(Block):
    """Pass a stream through, and put an `annotation` tag over each burst of power.

    The stream is cut into windows. A burst is a run of them whose mean power is over the noise
    floor by half of `threshold_db`, and at least once by all of it. Its two edges are then set to
    the sample, where a step in power is likeliest. A sample that is not finite counts as 0.

    The floor is the mean of the windows within 3 dB of the weakest tenth, among the last
    2·`longest` samples, or 256 windows if that is more. So the level does not matter, but a tenth
    of the time must be quiet. That many samples wait at the stream's start; later, only a burst
    waits, for its own end. A signal that stays becomes the floor.

    The fields are `core:sample_count`, `core:label`, `cptdsp:power_db` and, unless the floor is
    0, `cptdsp:snr_db`, the burst's power over the floor. `FileSink` writes them to SigMF, and
    `FrameSink` cuts the bursts out. Ports: `in` and `out`, real or complex, one to one.

    >>> from cptdsp import blocks, testing
    >>> x = blocks.NoiseSource(1e-6, seed=1)(5000)
    >>> x[1234:1734] += 0.1
    >>> (tag,) = testing.run_block(BurstDetector(), x).tags
    >>> tag.offset, tag.value["core:sample_count"], round(tag.value["cptdsp:snr_db"])
    (1234, 500, 40)

    Args:
        threshold_db: over the floor.
        window: in samples. Lengthen it for a lower threshold, or if the noise fills less than an
            eighth of the band.
        pause: quiet stretches up to this many samples stay inside a burst, as on-off keying
            needs. One that is longer by two windows ends it.
        longest: in samples, up to 2^26. A longer burst is marked in pieces of this length. It
            bounds the memory too.
        noise_power: the floor, if it is known. Nothing then waits at the start.
        label: the `core:label`.
    """

    inputs = (Port("in", None),)
    outputs = (Port("out", None),)
    _takes = (np.float32, np.complex64)
    threshold_db = Parameter(float, "dB", at_least=0.01, at_most=200)

    def __init__(
        self,
        threshold_db: float = 6.0,
        *,
        window: int = 64,
        pause: int = 0,
        longest: int = 2**19,
        noise_power: float | None = None,
        label: str = "burst",
    ) -> None:
        self.threshold_db, self._label = threshold_db, str(label)
        self._longest = whole("BurstDetector longest", longest, 1, _MOST_SAMPLES)
        self._window = whole("BurstDetector window", window, 1, min(self._longest, 2**18))
        self._pause = whole("BurstDetector pause", pause, 0, self._longest) // self._window
        if noise_power is not None:
            noise_power = real("BurstDetector noise_power", noise_power, at_least=0)
        self._stated_floor = noise_power

    def reset(self) -> None:
        self._backlog = Backlog(self.inputs[0])
        self._floor = _Floor(2 * self._longest // self._window, self._stated_floor)
        self._burst: _Burst | None = None
        # In samples: how many have been measured, given out, and taken by earlier bursts.
        self._measured = self._sent = self._marked = 0

    def work(self, x: Array) -> Array:
        self._backlog.append(x)
        self._measure(self._backlog.end // self._window * self._window)
        self._judge(ending=False)
        # A burst's start may yet be moved back into the window before its first.
        undecided = self._burst.first if self._burst else self._floor.judged
        return self._release((undecided - 1) * self._window)

    def flush(self) -> Array:
        self._measure(self._backlog.end)
        self._judge(ending=True)
        self._close()
        return self._release(self._backlog.end)

    def _measure(self, stop: int) -> None:
        self._floor.add(_mean_powers(self._backlog.between(self._measured, stop), self._window))
        self._measured = stop

    def _judge(self, ending: bool) -> None:
        threshold = 10 ** (self.threshold_db / 10)
        while stretch := self._floor.take(ending):
            first, powers, floor = stretch
            raised = np.flatnonzero(powers > floor * math.sqrt(threshold))
            for window, power in zip((first + raised).tolist(), powers[raised].tolist()):  # noqa: B905
                self._close_if_over(window)
                self._burst = self._burst or _Burst(window, window, floor)
                self._grow(self._burst, window, power, power > floor * threshold)
        self._close_if_over(self._floor.judged)

    def _grow(self, burst: _Burst, window: int, power: float, is_strong: bool) -> None:
        burst.last, burst.windows = window, burst.windows + 1
        burst.total_power += power
        burst.is_strong |= is_strong
        while (window - burst.first - 1) * self._window >= self._longest:
            start = self._start(burst)
            self._mark(burst, start, start + self._longest)
            burst.start = start + self._longest
            burst.first = burst.start // self._window

    def _close_if_over(self, window: int) -> None:
        if self._burst and window - self._burst.last - 1 > self._pause:
            self._close()

    def _close(self) -> None:
        burst, self._burst = self._burst, None
        if burst and burst.is_strong:
            begin = burst.last * self._window
            evidence = self._evidence(burst, begin, begin + 2 * self._window)
            peak = int(evidence[: self._window].argmax())
            stop = begin + peak + 1 + int(np.cumsum(evidence[peak:]).argmax())
            for start in range(self._start(burst), stop, self._longest):
                self._mark(burst, start, min(start + self._longest, stop))

    def _start(self, burst: _Burst) -> int:
        """From the first window's strongest sample, go back for as far as the evidence grows."""
        if burst.start is not None:
            return burst.start
        first = burst.first * self._window
        begin = max(first - self._window, self._marked)
        evidence = self._evidence(burst, begin, first + self._window)
        peak = first - begin + int(evidence[first - begin :].argmax())
        return begin + peak - int(np.cumsum(evidence[peak::-1]).argmax())

    def _evidence(self, burst: _Burst, start: int, stop: int) -> Array:
        """Return each sample's log-likelihood ratio of burst to noise, up to a factor."""
        power = burst.total_power / burst.windows
        snr = power / max(burst.floor, power / _BEST_SNR)
        even = power * math.log(snr) / (snr - 1)
        return _mean_powers(self._backlog.between(start, stop), 1) - even

    def _mark(self, burst: _Burst, start: int, stop: int) -> None:
        if not burst.is_strong:
            return
        fields = {SPAN: stop - start, "core:label": self._label}
        if power := _mean_powers(self._backlog.between(start, stop), stop - start)[0]:
            fields["cptdsp:power_db"] = round(10 * math.log10(power), 2)
            if burst.floor:
                fields["cptdsp:snr_db"] = round(10 * math.log10(power / burst.floor), 2)
        self.add_tag(start, "annotation", fields)
        self._marked = stop

    def _release(self, stop: int) -> Array:
        start, self._sent = self._sent, max(stop, self._sent)
        y = self._backlog.between(start, self._sent)
        self._backlog.forget(self._sent)
        return y


class _Floor:
    """Takes the windows' powers, and gives them back in stretches, each with its noise floor.

    The stretches lie at fixed places in the stream, so the chunks cannot change a floor.
    """

    def __init__(self, memory: int, stated: float | None) -> None:
        self._stretch = -(-max(memory, _LEAST_MEMORY) // _RENEWALS)
        self._memory = self._stretch * _RENEWALS
        self._powers = Backlog(Port("powers", np.float64))
        self._is_stated, self._level = stated is not None, stated or 0.0
        self.judged = 0

    def add(self, powers: Array) -> None:
        if len(powers):
            self._powers.append(powers)

    def take(self, ending: bool) -> tuple[int, Array, float] | None:
        """Return the next stretch's first window, its powers and its floor, if they are known."""
        first, powers = self.judged, self._powers
        if first == powers.end or not (self._is_stated or ending or powers.end >= self._memory):
            return None
        if not self._is_stated and first % self._stretch == 0:
            recent = powers.between(max(first - self._memory, 0), max(first, self._memory))
            weak = np.partition(recent, len(recent) // 10)[len(recent) // 10]
            self._level = float(recent[recent <= 2 * weak].mean())
        self.judged = min(first - first % self._stretch + self._stretch, powers.end)
        stretch = powers.between(first, self.judged)
        powers.forget(self.judged - self._memory)
        return first, stretch, self._level


@kernel
def _mean_powers(x: Array, window: int) -> Array:
    """Return the mean of |x|² in each window. Zeros fill up the last."""
    means = np.empty((len(x) + window - 1) // window)
    for m in range(len(means)):
        total = 0.0
        for sample in x[m * window : (m + 1) * window]:
            power = np.float64(sample.real) ** 2 + np.float64(sample.imag) ** 2
            total += power if power < np.inf else 0.0
        means[m] = total / window
    return means
