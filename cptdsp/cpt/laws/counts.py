"""The likely values of a random count, and their probabilities."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from ...runtime.arrays import Array
from ..settings.fields import Settings
from .coverage import NoTheoryError

_LEVELS = 128

_MOST_RANDOM_ACTIVE = 2000
_NEGLIGIBLE = 1e-10


def traffic_counts(scenario: Settings) -> tuple[Array, Array]:
    """Return the values that K takes under the scenario's traffic, and their probabilities."""
    mean, devices = scenario.active, scenario.devices
    if scenario.traffic == "fixed":
        return np.array([int(mean)]), np.ones(1)
    if scenario.traffic not in ("bernoulli", "poisson"):
        raise NoTheoryError(f"the theory does not model {scenario.traffic} traffic; simulate it")
    if mean > _MOST_RANDOM_ACTIVE:
        raise NoTheoryError(
            f"the theory takes random traffic up to a mean of {_MOST_RANDOM_ACTIVE}, not {mean}; "
            "use fixed traffic, or simulate"
        )
    if scenario.traffic == "bernoulli":
        return binomial(devices, mean / devices)
    return _likely(mean, mean, devices, lambda k: scipy.special.pdtr(k, mean))


def binomial(trials: int, chance: float) -> tuple[Array, Array]:
    mean = trials * chance
    return _likely(
        mean,
        mean * (1 - chance),
        trials,
        lambda k: 1 - scipy.special.betainc(k + 1, trials - k, chance),
    )


def _likely(
    mean: float, variance: float, most: int, cdf: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """A count that would be above `most` is `most`, as in the activity blocks."""
    reach = 7 * math.sqrt(variance) + 12
    counts = np.arange(max(int(mean - reach), 0), min(int(mean + reach), most) + 1)
    chances = np.diff(cdf(counts[:-1]), prepend=0, append=1)
    likely = chances > _NEGLIGIBLE
    return counts[likely], chances[likely] / chances[likely].sum()


def burst_levels(mean: float, ratio: float, share: float) -> tuple[float, float]:
    """Return what K drifts toward in a quiet spell and in a burst, if bursts have this share."""
    quiet = mean / (1 + share * (ratio - 1))
    return quiet, quiet * ratio


def poisson_mixture(scenario: Settings) -> tuple[Array, Array]:
    """Return the means and weights of Poisson laws that together make bursty K's long-run law.

    Given the past spells, K is Poisson, and its mean is the level smoothed over `hold_slots`.
    That mean is taken to have a beta distribution with the right variance, which is exact both
    for a hold of one slot and where all three times are long.
    """
    share = scenario.burst_slots / (scenario.burst_slots + scenario.quiet_slots)
    quiet, burst = burst_levels(scenario.active, scenario.burst_ratio, share)
    stay = 1 - 1 / scenario.hold_slots
    memory = stay * (1 - 1 / scenario.burst_slots - 1 / scenario.quiet_slots)
    variance_kept = (1 - stay) * (1 + memory) / ((1 + stay) * (1 - memory))
    a, b = np.array([share, 1 - share]) * np.clip(1 / variance_kept - 1, 1e-9, 1e9)
    edges = np.linspace(0, 1, _LEVELS + 1)
    weights, moments = (
        np.diff(scipy.special.betainc(a, b, edges)),
        share * np.diff(scipy.special.betainc(a + 1, b, edges)),
    )
    used = weights > 1e-12
    return quiet + (burst - quiet) * moments[used] / weights[used], weights[used]
