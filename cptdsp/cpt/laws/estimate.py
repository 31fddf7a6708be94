"""The exact distribution of a scenario's estimate, worked out from what its scheme declares.

A `CoherentScheme` gets its distribution from its `amplitude`. Any scheme may define:

- `distribution(active)`: the `Distribution` of its relaxed estimate.
- `pmf(active)`: the probability of each detected K from 0 up, if that is no mere rounding.
- `tx_power`: the mean transmit power of an active device in mW.
- `modelled_fields`: the names of further `Scenario` fields that its theory takes into account.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import CptdspWarning, ParameterError
from ..settings.fields import Model, Settings, is_kind
from .decisions import DecisionRule, most_likely, most_likely_energy
from .distributions import Distribution, ShiftedGamma

# A field that is not listed is refused when it is set, so a new option cannot go unnoticed.
PAPER_FIELDS = frozenset(
    {"scheme", "active", "devices", "traffic", "n1", "n2", "xi", "rounding", "pilot"}
    | {"dl_power_dbm", "rx_power_dbm", "noise_dbm"}
    | {"inner_radius_m", "outer_radius_m", "path_gains_db"}
)
_FAINTEST_STEP = 1e-5
_LEAST_XI = 1e-20


class NoTheoryError(ParameterError):
    """The theory does not cover a scenario. Simulation does."""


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


def unmodelled(scenario: Settings) -> dict[str, Any]:
    """Return the defaults of those fields that are set and that the theory knows nothing of."""
    return set_beyond(scenario, {*PAPER_FIELDS, "antennas", *scenario.model.modelled_fields})


def set_beyond(scenario: Settings, known: set[str]) -> dict[str, Any]:
    return {
        field.name: field.default
        for field in dataclasses.fields(scenario)
        if field.name not in known and getattr(scenario, field.name) != field.default
    }


def law(scenario: Settings) -> Law:
    """Return the scenario's law, or refuse a scenario that the theory would get wrong."""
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


@functools.lru_cache(maxsize=16)
def _law_of(scheme: Model) -> Law:
    if own := getattr(scheme, "distribution", None):
        remembered = functools.lru_cache(maxsize=256)(own)
        rule = functools.cache(functools.partial(most_likely, remembered))
        return Law(remembered, getattr(scheme, "tx_power", math.nan), rule)
    if is_kind(scheme, "u-cpt"):
        return _energy_law(scheme)
    raise NoTheoryError(
        f"{scheme.name} has no theory; give its class a distribution method, or simulate"
    )


def _energy_law(scheme: Model) -> Law:
    """Each antenna's ζ is CN(0, K p̄ + σ²/N), so the mean of |ζ|² has a gamma distribution."""
    scenario = scheme.scenario
    step = scheme.slope * scenario.rx_power
    noise = scenario.noise_power / (scheme.uplink_symbols * scenario.rx_power)

    def distribution(active: int) -> Distribution:
        mean = scheme.offset + step * (active + noise)
        return ShiftedGamma(mean, start=scheme.offset, shape=scheme.antennas)

    def rule(devices: int) -> DecisionRule:
        powers, counts = most_likely_energy(devices, noise)
        return DecisionRule(scheme.offset + step * powers, counts)

    return Law(distribution, scenario.rx_power * float(np.mean(1 / scenario.path_gains)), rule)


def modelled(scenario: Settings, user: str) -> Settings:
    """Return the nearest scenario that the theory covers, and warn if that is not the same."""
    if isinstance(scenario, Settings) and (defaults := unmodelled(scenario)):
        message = f"{user} uses the likelihoods of a cell without {', '.join(defaults)}"
        warnings.warn(message, CptdspWarning, stacklevel=3)
        return scenario.replace(**defaults)
    return scenario
