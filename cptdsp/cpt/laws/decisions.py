"""Rules that turn a relaxed estimate into a count."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .distributions import Distribution

# Up to this count every likelihood is compared with all others. Above it, thresholds between
# neighbours are found at counts spaced by the ratio, and interpolated.
_COMPARED_COUNTS = 128
_ANCHOR_RATIO = 1.15
_POINTS_PER_COUNT = 64
# A density below this share of the highest may be the numerical error of its series.
_TRUSTED_DENSITY = 1e-8


class DecisionRule(NamedTuple):
    """A step function: `counts[i]` is the answer from `edges[i - 1]` up to `edges[i]`."""

    edges: Array
    counts: Array

    def pmf(self, distribution: Distribution) -> Array:
        """Return the probability of each answer from 0 on; a negligible tail is left off."""
        first, last = np.searchsorted(self.edges, distribution.support)
        below = np.maximum.accumulate(distribution.cdf(self.edges[first:last]))
        return np.bincount(self.counts[first : last + 1], np.diff(below, prepend=0, append=1))

    def chance(self, distribution: Distribution, count: int) -> float:
        """Return the probability of one answer."""
        total = 0.0
        for step in np.flatnonzero(self.counts == count):
            upper = distribution.cdf(self.edges[step]) if step < len(self.edges) else 1.0
            lower = distribution.cdf(self.edges[step - 1]) if step else 0.0
            total += float(upper - lower)
        return max(total, 0.0)


def nearest_integer(devices: int) -> DecisionRule:
    return DecisionRule(np.arange(devices) + 0.5, np.arange(devices + 1))


def most_likely_energy(devices: int, noise: float) -> DecisionRule:
    """Return the ML rule for |ζ|²/p̄, when the noise in it is worth `noise` devices.

    With v = k + noise, the likelihoods of k and k + 1 cross at v(v + 1)·ln(1 + 1/v), however
    many antennas are averaged.
    """
    power = np.arange(devices) + noise
    return DecisionRule(power * (power + 1) * np.log1p(1 / power), np.arange(devices + 1))


def most_likely(distribution: Callable[[int], Distribution], devices: int) -> DecisionRule:
    """Return the ML rule for any family of distributions whose mean grows with the count."""
    if devices <= _COMPARED_COUNTS:
        return _compare_all([distribution(count) for count in range(devices + 1)])
    low = _compare_all([distribution(count) for count in range(_COMPARED_COUNTS + 1)])
    number = int(np.log(devices / _COMPARED_COUNTS) / np.log(_ANCHOR_RATIO)) + 2
    anchors = np.unique(np.geomspace(_COMPARED_COUNTS, devices - 1, number).round().astype(int))
    crossings = [_crossing(distribution(count), distribution(count + 1)) for count in anchors]
    counts = np.arange(_COMPARED_COUNTS, devices)
    high = np.maximum.accumulate(np.interp(counts, anchors, crossings))
    kept = np.searchsorted(low.edges, high[0])
    return DecisionRule(
        np.concatenate([low.edges[:kept], high]),
        np.concatenate([low.counts[: kept + 1], counts + 1]),
    )


def _compare_all(family: list[Distribution]) -> DecisionRule:
    lowest, highest = family[0], family[-1]
    # Beyond the extreme counts' bulk, heavy tails would favour absurd answers; those keep theirs.
    top = highest.mean + 2 * np.sqrt(highest.variance)
    bottom = lowest.mean - 2 * np.sqrt(lowest.variance)
    grid = np.linspace(bottom, top, _POINTS_PER_COUNT * (len(family) + 8))
    grid = np.union1d(grid, [each.mean for each in family])
    densities = np.array([each.pdf(grid) for each in family])
    densities /= densities.max()
    trusted = densities.max(axis=0) > _TRUSTED_DENSITY
    grid, densities = grid[trusted], densities[:, trusted]
    best = densities.argmax(axis=0)
    changes = np.flatnonzero(np.diff(best))
    before, after = best[changes], best[changes + 1]
    logs = np.log(np.maximum(densities, _TRUSTED_DENSITY / 100))
    lead = logs[before, changes] - logs[after, changes]
    lag = logs[after, changes + 1] - logs[before, changes + 1]
    edges = grid[changes] + np.diff(grid)[changes] * lead / np.maximum(lead + lag, 1e-300)
    return DecisionRule(edges, np.concatenate([best[:1], after]))


def _crossing(lower: Distribution, upper: Distribution) -> float:
    """Return the one threshold that best tells two neighbours apart."""
    reach = 2 * (upper.mean - lower.mean) + np.sqrt(lower.variance)
    left, right = lower.mean - reach, upper.mean + reach
    for _ in range(3):
        grid = np.linspace(left, right, 101)
        gap = lower.cdf(grid) - upper.cdf(grid)
        # Between two narrow peaks the gap is flat: take the middle.
        best = grid[gap >= gap.max() * (1 - 1e-9)]
        left, right = best[0] - (grid[1] - grid[0]), best[-1] + (grid[1] - grid[0])
    return float(left + right) / 2
