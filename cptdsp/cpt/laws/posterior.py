"""The rule that also weighs how probable each K is beforehand."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ..editions import remembered
from ..settings.fields import Settings
from .counts import poisson_mixture
from .decisions import DecisionRule
from .estimate import assumed_law

_MOST_COMPARED = 4096
_NEGLIGIBLE_PRIOR = 1e-20
# A coherent estimate's density below this may be the numerical error of its series.
_TRUSTED_DENSITY = 1e-8
_UNEXPLAINED = -1
_UNEXPLAINED_SCORE = -1e4


def most_probable(scenario: Settings) -> DecisionRule:
    """Return the MAP rule for the scenario's prior."""
    assumed_law(scenario)
    return _most_probable(scenario)


@remembered(4)
def _most_probable(scenario: Settings) -> DecisionRule:
    chances, allowed = prior_chances(scenario)
    counts = np.flatnonzero(chances > _NEGLIGIBLE_PRIOR * chances.max())
    if len(counts) > _MOST_COMPARED:
        raise _too_wide()
    given = assumed_law(scenario).distribution
    family = {count: given(count) for count in counts.tolist()}
    trusted = _TRUSTED_DENSITY if scenario.model.coherent else 1e-300

    def log_posterior(count: int, x: Array) -> Array:
        if count == _UNEXPLAINED:
            return np.full(len(x), _UNEXPLAINED_SCORE)
        density = family[count].pdf(x)
        logs = math.log(chances[count]) + np.log(np.maximum(density, trusted))
        return np.where(density > trusted, logs, -np.inf)

    zero, step = given(0).mean, given(1).mean - given(0).mean
    near_means = zero + step * (counts[:, None] + np.arange(-4, 4) / 8)
    some = np.unique(np.linspace(0, len(counts) - 1, 32).astype(int))
    tails = [np.linspace(*family[count].support, 257) for count in counts[some].tolist()]
    rule = _best(log_posterior, counts, np.union1d(near_means, np.concatenate(tails)))
    nearest = DecisionRule(zero + step * (allowed[:-1] + allowed[1:]) / 2, allowed)
    return _fill_unexplained(rule, nearest)


def prior_chances(scenario: Settings) -> tuple[Array, Array]:
    """Return P(K = k) from k = 0 as far as it matters, and every k that is possible at all."""
    prior, mean, devices = scenario.prior, scenario.active, scenario.devices
    if not (prior is None or isinstance(prior, str)):
        weights = np.array(prior) / max(prior)
        return weights / weights.sum(), np.flatnonzero(weights)
    binomial = prior == "binomial" or (prior is None and scenario.traffic == "bernoulli")
    if mean == 0 or (binomial and mean == devices):
        return (np.arange(int(mean) + 1) == mean).astype(float), np.array([int(mean)])
    means, weights = np.array([float(mean)]), np.ones(1)
    if prior is None and scenario.traffic == "bursty":
        means, weights = poisson_mixture(scenario)
    if min(means.max(), devices) - means.min() > _MOST_COMPARED:
        raise _too_wide()
    k = np.arange(min(int(means.max() + 12 * math.sqrt(means.max())) + 60, devices) + 1)
    log_factorial = scipy.special.gammaln(k + 1)
    if binomial:
        ways = (
            scipy.special.gammaln(devices + 1)
            - log_factorial
            - scipy.special.gammaln(devices - k + 1)
        )
        share = mean / devices
        chances = np.exp(
            ways + scipy.special.xlogy(k, share) + scipy.special.xlog1py(devices - k, -share)
        )
    else:
        chances = np.zeros(len(k))
        for level, weight in zip(means, weights, strict=True):
            chances += weight * np.exp(scipy.special.xlogy(k, level) - level - log_factorial)
        # As in the activity blocks, a count that would be above Q is Q.
        chances[devices:] += weights @ scipy.special.pdtrc(devices, means)
    return chances, np.arange(devices + 1)


def _too_wide() -> ParameterError:
    return ParameterError(
        f"MAP rounding takes a prior with at most {_MOST_COMPARED} likely values of K; "
        "one this wide is nearly flat, so use ml rounding"
    )


def _best(score: Callable[[int, Array], Array], counts: Array, grid: Array) -> DecisionRule:
    """Find the count that scores highest at each point, and then just where that changes."""
    leaders, highest = np.full(len(grid), _UNEXPLAINED), score(_UNEXPLAINED, grid)
    for count in counts.tolist():
        scores = score(count, grid)
        leaders[scores > highest] = count
        highest = np.maximum(highest, scores)
    changes = np.flatnonzero(np.diff(leaders))
    edges = []
    for index in changes:
        left, right = grid[index : index + 2]
        for _ in range(2):
            x = np.linspace(left, right, 65)
            behind = score(leaders[index], x[1:-1]) < score(leaders[index + 1], x[1:-1])
            left, right = x[np.append(behind, True).argmax() :][:2]
        edges.append((left + right) / 2)
    answers = [_UNEXPLAINED, leaders[0], *leaders[changes + 1], _UNEXPLAINED]
    return DecisionRule(np.array([grid[0], *edges, grid[-1]]), np.array(answers))


def _fill_unexplained(rule: DecisionRule, fallback: DecisionRule) -> DecisionRule:
    edges = np.union1d(rule.edges, fallback.edges)
    tops = np.append(edges, np.inf)
    own, other = (each.counts[np.searchsorted(each.edges, tops)] for each in (rule, fallback))
    counts = np.where(own == _UNEXPLAINED, other, own)
    changes = np.flatnonzero(np.diff(counts))
    return DecisionRule(edges[changes], counts[np.append(0, changes + 1)])
