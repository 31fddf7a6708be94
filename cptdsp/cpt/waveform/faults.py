"""Adding up, over the frames of one channel, what was mended and what was not."""

import math
from typing import Any

import numpy as np

from .demodulator import Findings
from .reception import Reception, decibels

# A fault is reported if more than this share of the frames showed it.
_LEAST_SHARE = 0.01
# Tones in two frames are the same one if they are this close, in symbol rates.
_SAME_TONE = 0.004
_MOST_TONES = 32
_SIGMAS = 4.5
# The mean power of the shaped reference, weighted by itself.
_ENVELOPE = 1.17
_LEVELS = ("echo_db", "image_db", "compression_db", "phase_noise_deg", "late_echo_db")


class _Mean:
    """Of the values that are not zero."""

    def __init__(self) -> None:
        self.count, self.total = 0, 0.0

    def add(self, value: float | None) -> None:
        if value:
            self.count, self.total = self.count + 1, self.total + value

    def in_db(self, least_count: float) -> float | None:
        return decibels(self.total / self.count) if self.count > least_count else None


class FaultTally:
    def __init__(self) -> None:
        self._frames = self._mended = self._struck = self._diagnosed = 0
        self._echo, self._image, self._late_echo, self._off_pilot = (_Mean() for _ in range(4))
        # Each one's power, by its latest frequency.
        self._tones: dict[float, _Mean] = {}
        self._compression = self._information = self._phase_noise = self._noise_squared = 0.0

    def add(self, found: Findings) -> bool:
        """Take a frame's findings, and say whether anything was mended."""
        self._frames += 1
        if found.struck is not None:
            self._struck += int(np.count_nonzero(found.struck))
        if (shown := found.distortion) is not None:
            self._diagnosed += 1
            self._compression += shown.compression / shown.compression_variance
            self._information += 1 / shown.compression_variance
            self._phase_noise += shown.phase_noise
            self._noise_squared += shown.noise**2
            self._late_echo.add(shown.late_echoes)
            self._off_pilot.add(found.off_pilot)
        if not (found.tones or found.echo or found.image):
            return False
        self._mended += 1
        self._echo.add(found.echo)
        self._image.add(found.image)
        self._add_tones(found.tones)
        return True

    def summary(self) -> dict[str, Any]:
        """Return the fields of a `Reception` that tell of faults."""
        least = _LEAST_SHARE * self._frames
        tones = [(place, power.in_db(least)) for place, power in sorted(self._tones.items())]
        return {
            "slots_struck": self._struck,
            "frames_mended": self._mended,
            "tones": tuple(tone for tone in tones if tone[1] is not None),
            "echo_db": self._echo.in_db(least),
            "image_db": self._image.in_db(least),
            "compression_db": self._compression_db(),
            "phase_noise_deg": self._phase_noise_deg(),
            "late_echo_db": self._late_echo.in_db(self._diagnosed / 4),
            "off_pilot_dbm": self._off_pilot.in_db(0),
        }

    def _add_tones(self, tones: list[tuple[float, float]]) -> None:
        # One that wanders may have been taken out as several.
        merged: dict[float, float] = {}
        for place, power in sorted(tones, key=lambda tone: -tone[1]):
            place = _same_tone(place, merged)
            merged[place] = merged.get(place, 0.0) + power
        for place, power in merged.items():
            self._tones[place] = self._tones.pop(_same_tone(place, self._tones), _Mean())
            self._tones[place].add(power)
        while len(self._tones) > _MOST_TONES:
            del self._tones[min(self._tones, key=lambda place: self._tones[place].count)]

    def _compression_db(self) -> float | None:
        if abs(self._compression) <= _SIGMAS * math.sqrt(self._information):
            return None
        # What is measured is the loss over the gain that the reference is left with.
        loss = _ENVELOPE * self._compression / self._information
        return decibels(max(1 + loss, 0.1) ** 2) if abs(loss) > 0.005 else None

    def _phase_noise_deg(self) -> float | None:
        # The bursts' 400 symbols measure the difference of two powers to a twentieth of their sum.
        # Each frame's gain and phase are off by a little too, which adds to that.
        chance = _SIGMAS * math.sqrt(self._noise_squared) / 20
        if self._phase_noise <= chance + 0.05 * math.sqrt(self._noise_squared * self._diagnosed):
            return None
        return math.degrees(math.sqrt(self._phase_noise / self._diagnosed))


def worst_of(channels: list[Reception]) -> dict[str, Any]:
    """Return each fault of the channel that has the most of it, and the tones of all."""
    worst: dict[str, Any] = {}
    for name in (*_LEVELS, "off_pilot_dbm"):
        levels = [getattr(channel, name) for channel in channels]
        worst[name] = max((level for level in levels if level is not None), default=None)
    tones: dict[float, float] = {}
    for place, dbm in sorted((t for c in channels for t in c.tones), key=lambda tone: -tone[1]):
        tones.setdefault(_same_tone(place, tones), dbm)
    return worst | {"tones": tuple(sorted(tones.items()))}


def _same_tone(place: float, others: dict[float, Any]) -> float:
    near = (other for other in others if abs(math.remainder(other - place, 1)) < _SAME_TONE)
    return next(near, place)
