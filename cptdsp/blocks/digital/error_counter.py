"""Counting bit errors between two streams whose delay is unknown."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.block import Sink
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from .bits import check_bits

# The delay is checked once in this many bits.
_WINDOW = 1024
# Chance beats a delay by this many standard deviations less than once in 10¹⁰ tries.
_CONVINCING = 6.5


@kernel
def _correlate(sent: Array, received: Array) -> Array:
    """Return the agreements less the errors, wherever `sent` fits along `received`."""
    scores = np.empty(len(received) - len(sent) + 1, np.int64)
    for shift in range(len(scores)):
        score = np.int16(0)
        for n in range(len(sent)):
            score = np.int16(score + sent[n] * received.flat[shift + n])
        scores[shift] = score
    return scores


@kernel
def _sound_bits(sent: Array, received: Array) -> int:
    """Return how many bits, in whole windows, come before the first window with many errors."""
    for start in range(0, len(sent) - _WINDOW + 1, _WINDOW):
        score = np.int16(0)
        for n in range(start, start + _WINDOW):
            score = np.int16(score + sent.flat[n] * received.flat[n])
        if score < _WINDOW // 2:
            return start
    return len(sent) - len(sent) % _WINDOW


def _is_convincing(sent: Array, weights: Array) -> bool:
    """Whether Σ sent · weights is more than random bits would give."""
    return bool(np.sum(sent * weights) > _CONVINCING * math.sqrt(np.sum(weights**2)))


@dataclass
class _Tally:
    """The count so far. Bits are held as ±1, with 0 where a stream has none.

    Attributes:
        sent: the bits that are not yet counted, as a slip may still turn up among them.
        received: those from `reach` before the first of `sent`.
        checked: how many of `sent` the delay has been checked on.
    """

    reach: int
    sent: Array
    received: Array
    checked: int = 0
    delay: int = 0
    aligned: bool = False
    bits: int = 0
    errors: int = 0
    slips: int = 0

    def extended(self, sent: Array, received: Array) -> "_Tally":
        """Return the tally after some more bits. This one stays as it is, for other threads."""
        new = replace(
            self, sent=np.append(self.sent, sent), received=np.append(self.received, received)
        )
        new._advance(min(len(new.sent), len(new.received) - 2 * new.reach))
        return new

    def ended(self) -> "_Tally":
        """Return the tally if the streams end here."""
        new = self.extended(np.empty(0, np.int8), np.zeros(2 * self.reach, np.int8))
        if new.checked < len(new.sent):
            new._check(max(len(new.sent) - _WINDOW, 0), len(new.sent))
        new._count(len(new.sent))
        return new

    def _facing(self, start: int, end: int, delay: int) -> Array:
        return self.received[self.reach + delay + start : self.reach + delay + end]

    def _advance(self, available: int) -> None:
        while available - self.checked >= _WINDOW:
            start = self.checked
            facing = self._facing(start, available, self.delay)
            sound = _sound_bits(self.sent[start:available], facing) if self.aligned else 0
            self.checked += sound or _WINDOW
            held = len(self.sent)
            if not sound:
                self._check(start, self.checked)
            # Until the first alignment, it is open which bits have a counterpart at all.
            self._count(max(self.checked - _WINDOW - (0 if self.aligned else self.reach), 0))
            available -= held - len(self.sent)

    def _check(self, start: int, end: int) -> None:
        """Move to the delay that fits these bits best, if chance cannot explain its lead."""
        sent = self.sent[start:end]
        scores = _correlate(sent, self.received[start : end + 2 * self.reach])
        # A pattern that repeats fits in many places.
        tied = np.flatnonzero(scores == scores.max()) - self.reach
        best = int(tied[abs(tied - self.delay).argmin()])
        old, new = self._facing(start, end, self.delay), self._facing(start, end, best)
        if _is_convincing(sent, new) and _is_convincing(sent, new - old):
            if self.aligned:
                self._slip(best, end)
            self.delay, self.aligned = best, True
        self.aligned |= _is_convincing(sent, old)

    def _slip(self, delay: int, end: int) -> None:
        """Count up to where the old delay stopped fitting, and the bits lost or gained as wrong."""
        lost = min(max(self.delay - delay, 0), end)
        old, new = (
            np.cumsum(np.append(0, self.sent[:end] * self._facing(0, end, each)))
            for each in (self.delay, delay)
        )
        self._count(int(np.argmax(old[: len(old) - lost] - new[lost:])))
        self._drop(lost)
        self.errors += abs(delay - self.delay)
        self.bits += abs(delay - self.delay)
        self.slips += 1

    def _count(self, length: int) -> None:
        products = self.sent[:length] * self._facing(0, length, self.delay)
        self.bits += int(np.count_nonzero(products))
        self.errors += int(np.count_nonzero(products < 0))
        self._drop(length)

    def _drop(self, length: int) -> None:
        self.sent, self.received = self.sent[length:], self.received[length:]
        self.checked -= length


class ErrorCounter(Sink):
    """Counts the errors in a stream of uint8 bits, against those that were sent.

    It finds the delay between its inputs `sent` and `received`, either way, and finds it again
    after a slip. That takes some 100 random bits, or 1,000 at an error rate of 0.3. No bad
    stretch is left out: every bit with a counterpart is counted, each bit that a slip loses or
    adds is an error, and a stream that never lines up, such as an inverted one, has a rate of about
    ½ or more. A slip is put where it fits best, so an error beside one may pass as part of
    it. The results may be read while the graph runs.

    >>> sent = np.random.default_rng(1).integers(0, 2, 1000)
    >>> received = np.roll(sent, 7)
    >>> received[500] ^= 1
    >>> counter = ErrorCounter()
    >>> counter(sent, received)
    >>> counter.delay, counter.errors, counter.bits
    (7, 1, 993)

    Args:
        max_delay: the most bits by which either stream may lag, slips included.
        skip: how many of the first bits sent to leave out, while the receiver's loops settle.

    Attributes:
        bits: how many have been compared.
        errors: how many of those were wrong.
        rate: errors over bits; NaN before the first bit.
        delay: the bits by which `received` now lags, or None if it has never lined up.
        slips: how often the delay has changed.
    """

    inputs = (Port("sent", np.uint8), Port("received", np.uint8))

    def __init__(self, *, max_delay: int = 4096, skip: int = 0) -> None:
        self._max_delay = whole("ErrorCounter max_delay", max_delay, 0, 1 << 20)
        self._skip = whole("ErrorCounter skip", skip)
        self.reset()

    def reset(self) -> None:
        before_the_start = np.zeros(max(self._max_delay - self._skip, 0), np.int8)
        self._tally = _Tally(self._max_delay, np.empty(0, np.int8), before_the_start)
        self._last_read = (self._tally, self._tally)

    def work(self, sent: Array, received: Array) -> None:
        def signs(bits: Array, first: int) -> Array:
            check_bits(bits)
            return 2 * bits[max(first - self.position, 0) :].view(np.int8) - 1

        first = self._skip
        self._tally = self._tally.extended(
            signs(sent, first), signs(received, first - self._max_delay)
        )

    def _result(self) -> _Tally:
        tally, (source, result) = self._tally, self._last_read
        if source is not tally:
            result = tally.ended()
            self._last_read = (tally, result)
        return result

    @property
    def bits(self) -> int:
        return self._result().bits

    @property
    def errors(self) -> int:
        return self._result().errors

    @property
    def rate(self) -> float:
        result = self._result()
        return result.errors / result.bits if result.bits else math.nan

    @property
    def delay(self) -> int | None:
        result = self._result()
        return result.delay if result.aligned else None

    @property
    def slips(self) -> int:
        return self._result().slips
