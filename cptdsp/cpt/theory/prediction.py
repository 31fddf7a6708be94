"""What a simulation of a scenario tends to, from formulas."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...interactive.tables import Tabular
from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import one_of, whole
from ..editions import is_shipped
from ..laws.counts import traffic_counts
from ..laws.coverage import NoTheoryError, check_formula, departures, owner
from ..laws.decisions import DecisionRule, nearest_integer
from ..laws.distributions import Distribution, Mixture
from ..laws.estimate import assumed_law, law
from ..laws.posterior import most_probable
from ..scenario import Scenario
from .common_gain import as_assumed, with_common_gain
from .paper import approximation

METHODS = ("exact", "paper")
# The numerical error of a probability is below this.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Prediction(Tabular):
    """The theory's counterpart of a `Score`.

    Attributes:
        success: the probability, from 0 to 1, that the detected K is the true one.
        mean: of the estimate before rounding.
        variance: of the same. Under random traffic it includes that of K itself.
        tx_power: the mean transmit power of an active device, in mW.
        energy_per_slot: what all devices together send in a slot, in mW · symbols.
        pmf: the probability of each detected K, from 0 up; a negligible tail is left off.
        distribution: that of the estimate before rounding, with its `cdf` and `pdf`.
    """

    success: float
    mean: float
    variance: float
    tx_power: float
    energy_per_slot: float
    pmf: Array = field(repr=False)
    distribution: Distribution = field(repr=False)


class _Unknown(Distribution):
    """The estimate of a scheme that gives the chances of its answers, and no more."""

    mean = variance = math.nan
    support = (-math.inf, math.inf)

    def __init__(self, active: int) -> None:
        self._active = active

    def cdf(self, value: ArrayLike) -> Array:
        raise NoTheoryError(
            f"the scheme does not say how its estimate falls at K = {self._active}; "
            "give its class a distribution method"
        )

    pdf = cdf


def predict(scenario: Scenario | None = None, *, method: str = "exact") -> Prediction:
    """Work out how well a scenario's scheme detects K.

    >>> prediction = predict(Scenario(scheme="a-cpt-d"))
    >>> print(f"{prediction.success:.4f} {prediction.distribution.cdf(4.5):.3f}")
    0.9179 0.055

    Args:
        scenario: by default the paper's.
        method: "exact", or "paper" for its shifted exponential, Gaussian and Student's t.
    """
    scenario = Scenario() if scenario is None else scenario
    assumed = assumed_law(as_assumed(scenario))
    own_pmf: Any = getattr(scenario.model, "pmf", None)
    if own_pmf:
        check_formula(scenario.model, "pmf")
    only_pmf = own_pmf and method == "exact" and departures(scenario.model, "distribution")
    given = _Unknown if only_pmf else _given_count(scenario, method)
    counts, chances = traffic_counts(scenario)
    parts = [given(int(count)) for count in counts]
    whole_distribution = parts[0] if len(parts) == 1 else Mixture(parts, chances)
    rule = None if own_pmf else _rule(as_assumed(scenario), whole_distribution.support[1])
    pmf, success = np.zeros(1), 0.0
    for count, chance, part in zip(counts, chances, parts, strict=True):
        detected = rule.pmf(part) if rule else np.asarray(own_pmf(int(count)))
        pmf = np.pad(pmf, (0, max(len(detected), count + 1, len(pmf)) - len(pmf)))
        pmf[: len(detected)] += chance * detected
        success += chance * detected[count : count + 1].sum()
    tail = np.searchsorted(np.cumsum(pmf[::-1]), _ROUNDING)
    tx_power = assumed.tx_power
    return Prediction(
        success=min(float(success), 1.0),
        mean=float(whole_distribution.mean),
        variance=float(whole_distribution.variance),
        tx_power=tx_power,
        energy_per_slot=tx_power * float(counts @ chances) * scenario.model.uplink_symbols,
        pmf=pmf[: max(len(pmf) - tail, int(scenario.active) + 1)],
        distribution=whole_distribution,
    )


def likelihoods(
    scenario: Scenario, k_relaxed: ArrayLike, counts: ArrayLike, *, method: str = "exact"
) -> Array:
    """Return the density of the relaxed estimate at `k_relaxed`, with a row for each true K.

    Far out in a tail, where a density is below about 1e-8, it may read 0.

    >>> likelihoods(Scenario(), [4.0, 5.0], [4, 5]).round(2)
    array([[1.63, 0.  ],
           [0.08, 1.59]])
    """
    given = _given_count(scenario, method)
    checked = [whole("a count", count, at_most=scenario.devices) for count in np.ravel(counts)]
    try:
        values = np.asarray(k_relaxed, float)
    except (TypeError, ValueError):
        raise ParameterError(f"k_relaxed must be real numbers, not {k_relaxed!r:.60}") from None
    return np.array([given(count).pdf(values) for count in checked])


def _given_count(scenario: Scenario, method: str) -> Callable[[int], Distribution]:
    exact = one_of("method", method, METHODS) == "exact"
    if exact and as_assumed(scenario) is not scenario:
        return with_common_gain(scenario)
    return law(scenario).distribution if exact else approximation(scenario)


def _rule(scenario: Scenario, highest: float) -> DecisionRule:
    """Return the scenario's rounding, as far as estimates up to `highest` need it."""
    if not (scenario.model.rounds_estimate and is_shipped(owner(scenario.model, "rounding"))):
        raise NoTheoryError(f"{scenario.scheme} rounds in its own way; give its class a pmf method")
    if scenario.rounding == "ni":
        return nearest_integer(int(np.clip(highest + 1, 1, scenario.devices)))
    if scenario.rounding == "map":
        return most_probable(scenario)
    if scenario.rounding != "ml":
        raise NoTheoryError(f"the theory does not model {scenario.rounding} rounding; simulate it")
    return law(scenario).most_likely(scenario.devices, highest)
