"""The exact distribution of a scenario's estimate, worked out from what its scheme declares.

A `CoherentScheme` gets its distribution from its `amplitude`. Any scheme may define:

- `distribution(active)`: the `Distribution` of its relaxed estimate.
- `pmf(active)`: the probability of each detected K from 0 up, if that is no mere rounding.
- `tx_power`: the mean transmit power of an active device in mW.
- `modelled_fields`: the names of further `Scenario` fields that its theory takes into account.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.errors import CptdspWarning, ParameterError
from ..settings.fields import Model, Settings
from .coverage import NoTheoryError, check_formula, departures, owner, unmodelled
from .decisions import DecisionRule, most_likely
from .distributions import Distribution

_FAINTEST_STEP = 1e-5
_LEAST_XI = 1e-20


class Law(NamedTuple):
    """A scheme's estimate given K, an active device's power, and its ML rule up to some count."""

    distribution: Callable[[int], Distribution]
    tx_power: float
    rule_up_to: Callable[[int], DecisionRule]

    def most_likely(self, devices: int, highest: float = math.inf) -> DecisionRule:
        """Return the ML rule for a cell, as far as estimates up to `highest` need it."""
        zero, one = self.distribution(0), self.distribution(1)
        step = one.mean - zero.mean
        if not step > _FAINTEST_STEP * math.sqrt(zero.variance):
            raise NoTheoryError(
                "one device is so far below the noise that no count is more likely than the next; "
                "raise the powers, or round to the nearest integer"
            )
        return self.rule_up_to(int(np.clip((highest - zero.mean) / step + 4, 1, devices)))


def law(scenario: Settings) -> Law:
    """Return the scenario's law, or refuse a scenario that the theory would get wrong."""
    assumed = assumed_law(scenario)
    check_formula(scenario.model, "distribution")
    return assumed


def assumed_law(scenario: Settings) -> Law:
    """Return the law that the scheme has or inherits, for a detector that needs one to work."""
    if not isinstance(scenario, Settings):
        raise ParameterError(f"the theory needs a cpt.Scenario, not {scenario!r:.60}")
    for name in unmodelled(scenario):
        raise NoTheoryError(
            f"the theory does not model {name} = {getattr(scenario, name)!r:.40}; "
            "leave it at its default, or simulate"
        )
    if scenario.xi < _LEAST_XI:
        raise NoTheoryError(f"the theory takes xi down to {_LEAST_XI:g}, not {scenario.xi:g}")
    return _law_of(scenario.model)


# A scenario makes a new model when its scheme is edited, so no law here can be stale.
@functools.lru_cache(maxsize=16)
def _law_of(scheme: Model) -> Law:
    if not (own := getattr(scheme, "distribution", None)):
        raise NoTheoryError(
            f"{scheme.name} has no theory; give its class a distribution method, or simulate"
        )
    distribution = functools.lru_cache(maxsize=256)(own)
    rule: Callable[[int], DecisionRule] = functools.partial(most_likely, distribution)
    # A rule in closed form belongs to the distribution beside it.
    if "_most_likely" in vars(owner(scheme, "distribution")):
        rule = scheme._most_likely  # type: ignore[attr-defined]
    tx_power = math.nan if departures(scheme, "tx_power") else getattr(scheme, "tx_power", math.nan)
    return Law(distribution, tx_power, functools.cache(rule))


def modelled(scenario: Settings, user: str) -> Settings:
    """Return the nearest scenario that the theory covers, and warn if it is not the one run."""
    if not isinstance(scenario, Settings):
        return scenario
    defaults, scheme = unmodelled(scenario), scenario.model
    own = [f"{scheme.name}'s own {name}" for name in departures(scheme, "distribution")]
    if defaults or own:
        message = f"{user} uses the likelihoods of a cell without {', '.join([*defaults, *own])}"
        warnings.warn(message, CptdspWarning, stacklevel=3)
    return scenario.replace(**defaults) if defaults else scenario
