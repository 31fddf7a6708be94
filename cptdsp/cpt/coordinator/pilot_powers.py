"""Counting devices that picked orthogonal pilots at random, from the power on each pilot."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..laws.estimate import modelled
from ..laws.occupancy import SCRATCH_ROWS, log_likelihoods, log_likelihoods_near, tabulate
from ..laws.posterior import prior_chances
from ..settings.derived import model_of
from ..settings.fields import Settings
from ..settings.limits import MAX_ANTENNAS
from ..signals.bursts import Burst, check_symbols
from ..signals.matching import PilotBank, Weights, match

MOST_PILOTS = 256

_MOST_COMPARED = 8192
# The likelihood's peak for this total power is well within the counts that are compared.
_MOST_POWER = 6000
# In float32, a pilot leaks into the others. An empty one must not be taken for a faded device.
_LEAST_NOISE = 1e-9
# Two counts may be equally probable, and the estimate must still round to the one chosen.
_FURTHEST = 0.499


class PilotPowerMeter(PilotBank):
    """Measures the power on each of N orthogonal pilots, averaged over M antennas.

        eⱼ = Σₘ |sⱼᴴyₘ / N|² / M

    Under Rayleigh fading these N powers hold all that the slot says about K.

    >>> PilotPowerMeter(2, antennas=2)([3, 3, 1, -1])
    array([4.5, 0.5], dtype=float32)

    Ports: `in` has M bursts of N items a slot, in √mW; `out` has N powers, in mW.

    Args:
        symbols: N, which is both the length and the number of the pilots.
        pilot: the first pilot, as for `orthogonal_pilots`.
    """

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int = 1) -> None:
        super().__init__(symbols, pilot, whole("symbols", check_symbols(symbols), 1, MOST_PILOTS))
        self._receivers = whole("antennas", antennas, 1, MAX_ANTENNAS)
        self.inputs = [Port("in", items=self._symbols * self._receivers)]
        self.outputs = [Port("out", np.float32, items=self._symbols)]

    def arguments(self) -> Arguments:
        burst, _, weights = self._matched(1)
        return burst, self._receivers, weights

    @kernel
    def kernel(
        position: int, burst: Burst, antennas: int, weights: Weights, y: Array, power: Array
    ) -> None:
        symbols = len(burst)
        for slot in range(len(power) // symbols):
            for pilot in range(symbols):
                total = 0.0
                for antenna in range(antennas):
                    zeta = match(weights, pilot, y, slot * antennas + antenna, symbols)
                    total += np.float64(zeta.real) ** 2 + np.float64(zeta.imag) ** 2
                power[slot * symbols + pilot] = total / antennas


class PilotPowerEstimator(KernelBlock):
    """Finds the most probable K from the powers eⱼ on N pilots that devices picked at random.

        P(K | e) ∝ P(K) · K!/Nᴷ · Σ Πⱼ f(eⱼ | nⱼ) / nⱼ!,   over all n₁ + … + n_N = K

    Here f is the gamma density of the mean power at M antennas, when nⱼ devices chose pilot j.
    P(K) is the scenario's prior if its rounding is "map", and otherwise flat from 0 to Q.

    The estimate is the posterior's mean over the most probable K and its two neighbours, so the
    nearest integer is that K. A slot whose power is far beyond Q devices', or with no prior beyond
    6,000 devices', gives that power in devices. NaN or infinity gives NaN.

    >>> from cptdsp.cpt import Scenario
    >>> scenario = Scenario(scheme="u-cpt-o", antennas=64, rx_power_dbm=0)
    >>> PilotPowerEstimator(scenario)([1.2, 0, 0, 2.1, 0, 1.2]).round(1)
    array([4.], dtype=float32)

    Ports: `in` has N powers a slot, in mW, as from `PilotPowerMeter`; `out` is the estimate.
    """

    outputs = (Port("out", np.float32),)

    def __init__(self, scenario: Settings) -> None:
        scheme = model_of(scenario, "u-cpt-o", type(self).__name__)
        modelled(scenario, scheme.name)
        pilots, log_prior = scheme.uplink_symbols, log_prior_of(scenario)
        noise = max(scenario.noise_power / (pilots * scenario.rx_power), _LEAST_NOISE)
        if scenario.rounding == "map":
            # A prior can outweigh any power that fading and noise might give.
            beyond = 40 * (scenario.devices + pilots * noise)
        else:
            beyond = min(3 * scenario.devices + 100, _MOST_POWER)
        table = tabulate(len(log_prior) - 1, scheme.antennas, noise)
        best_from = np.maximum.accumulate(log_prior[::-1])[::-1]
        prior = np.array([log_prior, best_from])
        self._constants = pilots, 1 / scenario.rx_power, noise, float(beyond), table, prior
        self.inputs = [Port("in", np.float32, items=pilots)]

    def arguments(self) -> Arguments:
        return self._constants

    @kernel
    def kernel(
        position: int,
        pilots: int,
        scale: float,
        noise: float,
        beyond: float,
        table: Array,
        prior: Array,
        power: Array,
        k_relaxed: Array,
    ) -> None:
        powers, scores = np.empty(pilots), np.empty(prior.shape[1])
        scratch = np.empty((SCRATCH_ROWS, len(scores)))
        for slot in range(len(k_relaxed)):
            rough = 0.0
            for pilot in range(pilots):
                powers[pilot] = scale * power[slot * pilots + pilot]
                rough += powers[pilot] - noise
            if not math.isfinite(rough):
                k_relaxed[slot] = np.nan
            elif rough > beyond:
                k_relaxed[slot] = rough
            else:
                size = _score_counts(table, prior, powers, rough, scratch, scores)
                k_relaxed[slot] = _peak(scores[:size])


def log_prior_of(scenario: Settings) -> Array:
    """Return ln P(K), but for a constant, from K = 0 to the last that is compared."""
    if scenario.rounding != "map":
        return np.zeros(min(scenario.devices, _MOST_COMPARED) + 1)
    chances = np.trim_zeros(prior_chances(scenario)[0], "b")
    if len(chances) > _MOST_COMPARED + 1:
        raise ParameterError(
            f"{scenario.scheme} takes a prior that ends by K = {_MOST_COMPARED}; use ml rounding"
        )
    with np.errstate(divide="ignore"):
        return np.log(chances)


@inline
def _score_counts(
    table: Array, prior: Array, powers: Array, rough: float, scratch: Array, scores: Array
) -> int:
    """Fill in the log posterior as far as a winner can lie, and return how many counts that is.

    The likelihood is taken to go on falling once it is past its peak.
    """
    log_prior, best_from, most = prior[0], prior[1], len(scores)
    guess = min(max(rough, 0.5), most - 0.5)
    size = min(int(guess + 2 * math.sqrt(guess)) + 4, most)
    while True:
        part = scores[:size]
        first, last = log_likelihoods_near(table, powers, guess, scratch, part)
        likeliest, best = _leaders(part, log_prior)
        if min(likeliest, best) < first or max(likeliest, best) > last:
            log_likelihoods(table, powers, scratch, part)
            likeliest, best = _leaders(part, log_prior)
        is_falling = likeliest < size - 1 and best < size - 1
        if size == most or (
            is_falling and part[size - 1] + best_from[size] < part[best] + log_prior[best]
        ):
            for count in range(size):
                part[count] += log_prior[count]
            return size
        size = min(size + size // 2, most)


@inline
def _leaders(log_likelihood: Array, log_prior: Array) -> tuple[int, int]:
    """Return the most likely K, and the most probable."""
    likeliest = best = 0
    for count in range(len(log_likelihood)):
        if log_likelihood[count] > log_likelihood[likeliest]:
            likeliest = count
        if log_likelihood[count] + log_prior[count] > log_likelihood[best] + log_prior[best]:
            best = count
    return likeliest, best


@inline
def _peak(scores: Array) -> float:
    best = np.argmax(scores)
    below = math.exp(scores[best - 1] - scores[best]) if best > 0 else 0.0
    above = math.exp(scores[best + 1] - scores[best]) if best < len(scores) - 1 else 0.0
    return best + min(max((above - below) / (below + 1 + above), -_FURTHEST), _FURTHEST)
