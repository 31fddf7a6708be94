"""Where each reading lies in all that a radio has sampled, and what time it is there."""

import time

from ..runtime.model.tags import Time
from .device import Reading

_GIGA = 10**9
# A clock that reads later than 2001 has been set to UTC. Others count from power-on.
_SET_CLOCK_NS = _GIGA * _GIGA
# A leap this much longer than the host has waited is a clock being set, and not a loss.
_CLOCK_LEAP_S = 60


class Timeline:
    """Counts a radio's samples, those too that its timestamps show to be missing.

    Attributes:
        end: the index of the next sample.
    """

    def __init__(self, rate: float | None) -> None:
        self._rate, self.end = rate, 0
        # A sample's index and its stamp, and a sample's index and its time in UTC.
        self._stamp: tuple[int, int] | None = None
        self._anchor: tuple[int, int] | None = None
        self._overflowed, self._heard_at = False, 0.0

    def place(self, reading: Reading) -> tuple[int, bool]:
        """Return the first sample's index, and whether an unknown number were lost before it."""
        count, stamp_ns = len(reading.samples), reading.stamp_ns
        self._overflowed |= reading.overflowed and self.end > 0
        if not count:
            return self.end, False
        missing = self._missing_before(stamp_ns)
        uncounted = self._overflowed and not missing
        first = self.end + (missing or 0)
        if stamp_ns is not None and stamp_ns > _SET_CLOCK_NS:
            self._anchor = first, stamp_ns
        elif self._anchor is None or uncounted:
            self._anchor = first, time.time_ns() - self._span_ns(count)
        if stamp_ns is not None or uncounted:
            self._stamp = None if stamp_ns is None else (first, stamp_ns)
        self.end, self._overflowed, self._heard_at = first + count, False, time.monotonic()
        return first, uncounted

    def _missing_before(self, stamp_ns: int | None) -> int | None:
        index = None if stamp_ns is None else self.index_at(stamp_ns)
        if index is None or self._rate is None:
            return None
        missing = index - self.end
        # A clock that ticks at another rate than the samples can be one out.
        least = 1 if self._overflowed else 2
        most = (time.monotonic() - self._heard_at + _CLOCK_LEAP_S) * self._rate
        return missing if least <= missing <= most else None

    def index_at(self, stamp_ns: int) -> int | None:
        """Return the sample that is taken when the radio's clock reads so."""
        if self._stamp is None or self._rate is None:
            return None
        index, then_ns = self._stamp
        return index + round((stamp_ns - then_ns) * self._rate / _GIGA)

    def time_at(self, index: int) -> Time:
        """Return the time of a sample of the latest reading."""
        assert self._anchor is not None
        known, then_ns = self._anchor
        now_ns = then_ns + self._span_ns(index - known) if self._rate else time.time_ns()
        return now_ns // _GIGA, now_ns % _GIGA / _GIGA

    def _span_ns(self, samples: int) -> int:
        return round(samples * _GIGA / self._rate) if self._rate else 0
