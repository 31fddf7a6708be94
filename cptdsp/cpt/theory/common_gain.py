"""A gain that all devices share: it moves the estimate, but not the coordinator's rule."""

import functools
from collections.abc import Callable
from typing import Any

from ..laws.coverage import NoTheoryError, check_formula, owner
from ..laws.distributions import Distribution
from ..laws.estimate import assumed_law
from ..scenario import Scenario
from ..schemes.a_cpt_s import AntennaSelection
from ..schemes.coherent import CoherentScheme
from ..schemes.u_cpt import Unassisted


def as_assumed(scenario: Scenario) -> Scenario:
    """Return the scenario as its coordinator takes it to be, if the theory can tell the rest."""
    if not (isinstance(scenario, Scenario) and scenario.common_gain_db):
        return scenario
    scheme = scenario.model
    formula = getattr(type(scheme), "distribution", None)
    has_own_pmf = hasattr(scheme, "pmf") and owner(scheme, "pmf") is not AntennaSelection
    if has_own_pmf or formula not in (CoherentScheme.distribution, Unassisted.distribution):
        raise NoTheoryError(
            f"the theory of {scenario.scheme} does not model common_gain_db; leave it at its "
            "default, or simulate"
        )
    return scenario.replace(common_gain_db=0)


def with_common_gain(scenario: Scenario) -> Callable[[int], Distribution]:
    """Return the distribution of the estimate as it really arrives, as a function of K."""
    assumed_law(as_assumed(scenario))
    scheme: Any = scenario.model
    check_formula(scheme, "distribution")
    if isinstance(scheme, CoherentScheme):
        return functools.cache(scheme.distribution)
    # Powers add, so each device counts as that much more or less than one.
    return lambda active: scheme.distribution(active * 10 ** (scenario.common_gain_db / 10))
