"""How well a run detected K."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..runtime.arrays import Array

_Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Score:
    """The totals of a run. Scores of separate runs add up with `+`.

    Attributes:
        slots: all slots scored.
        correct: those where the detected K was the true one.
        invalid: those with a NaN or infinite sample. They count as wrong, and are left out of
            `histogram`, `mean` and `variance`.
        histogram: how often each K was detected, from 0 up.
        mean: of the estimate before rounding.
        variance: of the same, about that mean.
        symbols_sent: uplink symbols of all active devices, silent ones included.
        energy: the sum of |x|² over them, in mW · symbols; NaN if it was not measured.
    """

    slots: int = 0
    correct: int = 0
    invalid: int = 0
    histogram: Array = field(default_factory=lambda: np.zeros(0, np.int64), repr=False)
    mean: float = math.nan
    variance: float = math.nan
    symbols_sent: int = 0
    energy: float = 0.0

    @property
    def success(self) -> float:
        """The share of slots, from 0 to 1, whose K was right."""
        return self.correct / self.slots if self.slots else math.nan

    @property
    def ci_low(self) -> float:
        """The lower end of Wilson's 95 % confidence interval for `success`."""
        return _wilson_low(self.correct, self.slots)

    @property
    def ci_high(self) -> float:
        """The upper end of that interval."""
        return 1 - _wilson_low(self.slots - self.correct, self.slots)

    @property
    def pmf(self) -> Array:
        """The share of valid slots in which each K was detected, from 0 up."""
        return self.histogram / max(self.slots - self.invalid, 1)

    @property
    def tx_power(self) -> float:
        """The mean transmit power of an active device, in mW."""
        return self.energy / self.symbols_sent if self.symbols_sent else math.nan

    @property
    def energy_per_slot(self) -> float:
        """The mean energy that all devices together send in a slot, in mW · symbols."""
        return self.energy / self.slots if self.slots else math.nan

    def __add__(self, other: "Score") -> "Score":
        histogram = np.zeros(max(len(self.histogram), len(other.histogram)), np.int64)
        for part in (self, other):
            histogram[: len(part.histogram)] += part.histogram
        parts = [(n, part) for part in (self, other) if (n := part.slots - part.invalid)]
        valid = sum(n for n, _ in parts) or math.nan
        mean = sum(n * part.mean for n, part in parts) / valid
        return Score(
            slots=self.slots + other.slots,
            correct=self.correct + other.correct,
            invalid=self.invalid + other.invalid,
            histogram=histogram,
            mean=mean,
            variance=sum(n * (part.variance + (part.mean - mean) ** 2) for n, part in parts)
            / valid,
            symbols_sent=self.symbols_sent + other.symbols_sent,
            energy=self.energy + other.energy,
        )


def _wilson_low(hits: int, trials: int) -> float:
    if not hits:
        return 0.0
    margin = _Z_95 * math.sqrt(hits * (trials - hits) / trials + _Z_95**2 / 4)
    return (hits + _Z_95**2 / 2 - margin) / (trials + _Z_95**2)
