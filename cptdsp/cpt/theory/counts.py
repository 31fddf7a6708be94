"""The likely values of a random count, and their probabilities."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...runtime.arrays import Array
from ..scenario import Scenario
from .exact import NoTheoryError

_MOST_RANDOM_ACTIVE = 2000
_NEGLIGIBLE = 1e-10


def traffic_counts(scenario: Scenario) -> tuple[Array, Array]:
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
    return _likely(mean, mean, devices, lambda k: special.pdtr(k, mean))


def binomial(trials: int, chance: float) -> tuple[Array, Array]:
    mean = trials * chance
    return _likely(
        mean, mean * (1 - chance), trials, lambda k: special.betaincc(k + 1, trials - k, chance)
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
