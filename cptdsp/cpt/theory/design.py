"""Searches, by the exact theory, for the settings that detect K best.

Each returns a scenario, ready to simulate. Given several values of K in `active`, each works with
the mean success over them.
"""

import functools
from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

from ...runtime.errors import ParameterError
from ...runtime.model.parameters import real, whole
from ..laws.estimate import assumed_law
from ..scenario import Scenario
from ..settings.limits import MAX_SYMBOLS
from .common_gain import as_assumed
from .prediction import predict

Counts = int | Iterable[int] | None

_XI_DECADES = np.linspace(-8, -0.3, 17)
_SPLITS_PER_ROUND = 12
_MOST_COUNTS = 1000
_MOST_SYMBOLS = 1024


def best_xi(scenario: Scenario, *, active: Counts = None) -> Scenario:
    """Return the scenario with the silence probability ξ, from 1e-8 to 0.5, that does best.

    A smaller ξ silences fewer devices, but costs them all received power.

    >>> print(f"{best_xi(Scenario(), active=12).xi:.3f}")
    0.002
    """
    success = _objective(scenario, active)

    def failure(decade: float) -> float:
        return 1 - success(scenario.replace(xi=10**decade))

    failures = [failure(decade) for decade in _XI_DECADES]
    if not np.ptp(failures):
        raise ParameterError(f"xi makes no difference to {scenario.scheme} here, so none is best")
    best = int(np.argmin(failures))
    around = _XI_DECADES[[max(best - 1, 0), min(best + 1, len(failures) - 1)]]
    found = optimize.minimize_scalar(failure, bounds=around, options={"xatol": 1e-3})
    decade = found.x if found.fun < failures[best] else _XI_DECADES[best]
    return scenario.replace(xi=float(f"{10**decade:.3g}"))


def best_split(
    scenario: Scenario, *, symbols: int | None = None, active: Counts = None
) -> Scenario:
    """Return the scenario with N symbols, by default its own n1 + n2, shared best between links.

    >>> best_split(Scenario(), symbols=10)
    Scenario(scheme='a-cpt-d', n1=1, n2=9)
    """
    success = _objective(scenario, active)
    symbols = scenario.n1 + scenario.n2 if symbols is None else symbols
    best = _search_splits(scenario, whole("symbols", symbols, 1, MAX_SYMBOLS // 2), success)
    if best is None:
        raise ParameterError(f"{scenario.scheme} cannot work with N = {symbols}; give it more")
    return best


def least_symbols(scenario: Scenario, target: float, *, active: Counts = None) -> Scenario:
    """Return the scenario with the fewest symbols, split best, whose success reaches `target`.

    It keeps the scenario's ξ, and looks as far as 1024 symbols.

    >>> least_symbols(Scenario(), 0.94)
    Scenario(scheme='a-cpt-d', n1=1, n2=7)
    """
    target = real("the target success", target, above=0, below=1)
    success = _objective(scenario, active)

    @functools.cache
    def design(symbols: int) -> tuple[float, Scenario]:
        best = _search_splits(scenario, symbols, success)
        return (0.0, scenario) if best is None else (success(best), best)

    too_few, enough = 0, 1
    while design(enough)[0] < target:
        if enough >= _MOST_SYMBOLS:
            raise ParameterError(
                f"{scenario.scheme} reaches only {design(enough)[0]:.2%} with {enough} symbols; "
                "lower the target, or change the scheme or its xi"
            )
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (middle, enough) if design(middle)[0] < target else (too_few, middle)
    return design(enough)[1]


def _objective(scenario: Scenario, active: Counts) -> Callable[[Scenario], float]:
    assumed_law(as_assumed(scenario))
    if active is None:
        return lambda candidate: predict(candidate).success
    given = active if isinstance(active, Iterable) else [active]
    counts = [count for _, count in zip(range(_MOST_COUNTS + 1), given, strict=False)]
    if not 0 < len(counts) <= _MOST_COUNTS:
        raise ParameterError(f"active must hold 1 to {_MOST_COUNTS} values of K")
    return lambda candidate: float(
        np.mean([predict(candidate.replace(active=count)).success for count in counts])
    )


def _search_splits(
    scenario: Scenario, symbols: int, success: Callable[[Scenario], float]
) -> Scenario | None:
    """Try a spread of downlink lengths, and close in around the best until none is left out."""
    if not isinstance(scenario.pilot, str):
        raise ParameterError("your own pilot fixes the uplink's length; use ones or zadoff-chu")
    if not scenario.model.downlink_symbols:
        return scenario.replace(n1=0, n2=symbols)
    tried: dict[int, float] = {}
    low, high = 1, symbols - 1
    while low <= high:
        complete = high - low < 2 * _SPLITS_PER_ROUND
        spread = np.geomspace(low, high, _SPLITS_PER_ROUND).round().astype(int).tolist()
        for n1 in set(range(low, high + 1) if complete else spread) - tried.keys():
            try:
                candidate = scenario.replace(n1=n1, n2=symbols - n1)
            except ParameterError:  # The scheme cannot use this split.
                continue
            tried[n1] = success(candidate)
        if not tried:
            break
        best = max(sorted(tried), key=tried.__getitem__)
        narrower = (
            max((n1 for n1 in tried if n1 < best), default=low),
            min((n1 for n1 in tried if n1 > best), default=high),
        )
        if complete or narrower == (low, high):
            return scenario.replace(n1=best, n2=symbols - best)
        low, high = narrower
    return None
