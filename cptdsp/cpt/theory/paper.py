"""The paper's approximations, with its slips mended as docs/results.md lists them.

They treat every device as if its downlink SNR were the cell's harmonic mean γ′, and the error in
ĥ as independent of ĥ. So they do not show the bias that a weak downlink causes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...runtime.arrays import Array
from ..editions import is_shipped
from ..laws.counts import binomial
from ..laws.coverage import PAPER_FIELDS, NoTheoryError, set_beyond
from ..laws.distributions import Distribution, GaussianMixture, Mixture
from ..laws.estimate import law
from ..scenario import Scenario
from ..schemes.base import Scheme
from .common_gain import as_assumed
from .student import fit_student_t

_MOST_ACTIVE_FOR_T = 100_000


def approximation(scenario: Scenario) -> Callable[[int], Distribution]:
    """Return the paper's distribution of the relaxed estimate, as a function of K."""
    exact = law(as_assumed(scenario))
    forms: dict[str, Callable[[int], Distribution]] = {
        "u-cpt": exact.distribution,  # The shifted exponential is exact.
        "a-cpt-f": functools.partial(_gaussian, scenario),
        "a-cpt-d": functools.partial(_student, scenario),
    }
    extended = list(set_beyond(scenario, {*PAPER_FIELDS, *Scheme.modelled_fields}))
    if not is_shipped(type(scenario.model)):
        raise NoTheoryError(
            f"the paper has no formula for your own {scenario.scheme}; use the exact method"
        )
    if scenario.scheme not in forms or extended:
        subject = extended[0] if scenario.scheme in forms else scenario.scheme
        raise NoTheoryError(f"the paper has no formula for {subject}; use the exact method")
    return forms[scenario.scheme]


def _estimate_snr(scenario: Scenario) -> float:
    """N₁ γ′."""
    harmonic_gain = 1 / float(np.mean(1 / scenario.path_gains))
    return scenario.n1 * scenario.dl_power * harmonic_gain / scenario.noise_power


def _gaussian(scenario: Scenario, active: int) -> Distribution:
    downlink = _estimate_snr(scenario)
    uplink = scenario.n2 * scenario.rx_power / scenario.noise_power
    fading = (4 - math.pi) * active / math.pi
    return GaussianMixture(
        active, fading + 2 * (active + downlink / uplink) / (math.pi * (1 + downlink))
    )


def _student(scenario: Scenario, active: int) -> Distribution:
    """Given K′ transmitting devices, Re ζ/√ρ is K′, plus a scaled t, plus Gaussian noise."""
    if active > _MOST_ACTIVE_FOR_T:
        raise NoTheoryError(f"the t fit takes K up to {_MOST_ACTIVE_FOR_T}; use the exact method")
    scheme: Any = scenario.model
    gain = 1 + scheme.offset
    noise = scheme.slope**2 * scenario.noise_power / (2 * scenario.n2)
    error_scale = gain**2 / (2 * (1 + _estimate_snr(scenario)))

    def given(transmitting: int) -> Distribution:
        mean = gain * transmitting + scheme.offset
        if not transmitting:
            return GaussianMixture(mean, noise)
        degrees, scale = fit_student_t(transmitting, xi=scenario.xi)
        variances, weights = _t_as_gaussians(degrees)
        part = GaussianMixture(mean, noise + error_scale * scale**2 * variances, weights)
        # Near ν = 2, much of the variance lies in tails too rare for the nodes.
        part.variance = noise + error_scale * scale**2 * degrees / (degrees - 2)
        return part

    counts, chances = binomial(active, 1 - scenario.xi)
    return Mixture([given(int(count)) for count in counts], chances)


def _t_as_gaussians(degrees: float) -> tuple[Array, Array]:
    """Return variances and weights: a t is a Gaussian whose precision has a gamma distribution."""
    shape = degrees / 2
    low, high = np.log([special.gammaincinv(shape, 1e-11), special.gammainccinv(shape, 1e-11)])
    logs = np.arange(low, high, min(0.4, 0.7 / math.sqrt(shape)))
    return shape * np.exp(-logs), special.softmax(shape * logs - np.exp(logs))
