"""The distribution of a sum of M antennas' rounded counts.

A device is as likely to choose one antenna as another, whatever its channel's strength. So K
splits multinomially, and each antenna then sees a `CoherentSum` of its own devices.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .coherent_sum import CoherentSum
from .counts import binomial
from .coverage import NoTheoryError
from .decisions import nearest_integer

_MOST_ACTIVE = 1000
_NEGLIGIBLE = 1e-11
_MOST_COUPLING = 0.01


class _Chances(NamedTuple):
    """The probabilities of the counts from `first` on."""

    first: int
    values: Array


def _trimmed(values: Array) -> _Chances:
    likely = np.flatnonzero(values > _NEGLIGIBLE)
    return _Chances(int(likely[0]), values[likely[0] : likely[-1] + 1])


class SummedCounts:
    """The detected K of antenna selection, from the estimate at `one` antenna."""

    def __init__(self, one: CoherentSum, antennas: int, devices: int) -> None:
        self._one, self._antennas, self._devices = one, antennas, devices
        self._known: dict[tuple[int, int], _Chances] = {}

    def pmf(self, active: int) -> Array:
        if active > _MOST_ACTIVE:
            raise NoTheoryError(
                f"the theory of antenna selection takes K up to {_MOST_ACTIVE}; simulate"
            )
        self._check_independence(active)
        first, values = self._total(active, self._antennas)
        return np.bincount(np.minimum(first + np.arange(len(values)), self._devices), values)

    def _check_independence(self, active: int) -> None:
        """A weak device at one antenna cannot be at another too. Refuse where that tells."""
        none, single, together = (self._one.moments(count)[1] for count in (0, 1, active))
        apart = none + active * (single - none)
        if self._antennas > 1 and not math.isclose(together, apart, rel_tol=_MOST_COUPLING):
            raise NoTheoryError(
                "the theory of antenna selection needs a strong downlink, or a cell in which few "
                "of the devices are active; simulate"
            )

    def _total(self, active: int, antennas: int) -> _Chances:
        """Return the chances of the summed counts when `active` devices share `antennas`."""
        if (active, antennas) not in self._known:
            self._known[active, antennas] = _trimmed(self._work_out(active, antennas))
        return self._known[active, antennas]

    def _work_out(self, active: int, antennas: int) -> Array:
        if antennas == 1:
            estimate = self._one.distribution(active)
            highest = int(np.clip(estimate.support[1] + 1, 1, self._devices))
            return nearest_integer(highest).pmf(estimate)
        half, total = antennas // 2, np.zeros(1)
        for count, chance in zip(*binomial(active, half / antennas), strict=True):
            here, there = self._total(count, half), self._total(active - count, antennas - half)
            both, first = np.convolve(here.values, there.values), here.first + there.first
            total = np.pad(total, (0, max(first + len(both) - len(total), 0)))
            total[first : first + len(both)] += chance * both
        return total
