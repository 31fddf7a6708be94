"""The Student's t fit to the errors that inverting a noisy channel estimate leaves.

One transmitting device's error is proportional to Z = X/Y, where X is standard normal and Y² is
exponential with mean 1, given that it is above the silence level μ = −ln(1 − ξ).
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...runtime.model.parameters import real, whole
from ..laws.distributions import Distribution, FourierSeries

# The paper matches the two characteristic functions at this point.
_FREQUENCY = 26.0


class StudentFit(NamedTuple):
    """A sum is distributed nearly as `scale` times a Student's t with `degrees` of freedom, ν."""

    degrees: float
    scale: float


def fit_student_t(transmitting: int, *, xi: float = 0.01) -> StudentFit:
    """Fit the sum of `transmitting` copies of Z, by its variance and its characteristic function.

    The latter is as small as 1e-15 for one device, so the match is made in logarithms.

    >>> round(fit_student_t(5).degrees, 3)
    4.399
    """
    transmitting = whole("transmitting", transmitting, at_least=1)
    level = -np.log1p(-real("xi", xi, above=0, below=1))
    variance = transmitting * special.exp1(level) / (1 - xi)
    target = transmitting * _log_characteristic(level)

    def mismatch(log_excess: float) -> float:
        excess = np.exp(log_excess)
        return _log_t_characteristic(2 + excess, _FREQUENCY * np.sqrt(variance * excess)) - target

    excess = np.exp(optimize.brentq(mismatch, -20, 30, xtol=1e-10))
    return StudentFit(float(2 + excess), float(np.sqrt(variance * excess / (2 + excess))))


def error_sum(transmitting: int, *, xi: float = 0.01) -> Distribution:
    """Return the exact distribution that `fit_student_t` approximates."""
    level = -np.log1p(-xi)
    variance = transmitting * special.exp1(level) / (1 - xi)
    window = 16 * np.sqrt(variance + 1 / level)
    # Given Y, Z is Gaussian. Y² − μ is exponential, and is summed over in even steps of its log.
    above = np.exp(np.arange(np.log(level) - 20, 4, 0.2))
    frequencies = np.arange(2 * np.pi / window, _FREQUENCY, 2 * np.pi / window)[:, None]
    one = np.exp(-(frequencies**2) / (2 * (level + above))) @ special.softmax(np.log(above) - above)
    return FourierSeries(one**transmitting + 0j, window=window, mean=0.0, variance=variance)


@functools.lru_cache(maxsize=16)
def _log_characteristic(level: float) -> float:
    """Return ln E[exp(−t²/(2Y²))], whose integrand, unlike cos(tz), never cancels."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    above = 60 * (1 + nodes)
    exponents = -above - _FREQUENCY**2 / (2 * (level + above))
    return float(special.logsumexp(exponents, b=60 * weights))


def _log_t_characteristic(degrees: float, argument: float) -> float:
    """Return ln(2·(x/2)^a·K_a(x)/Γ(a)) for a = ν/2."""
    order = degrees / 2
    if order < 200:
        log_bessel = np.log(special.kve(order, argument)) - argument
        return float(log_bessel + np.log(2) + order * np.log(argument / 2) - special.gammaln(order))
    # K_a overflows. Debye's expansion, with Stirling's for Γ, is good to 1/a here.
    square = (argument / order) ** 2
    rise = square / (1 + np.sqrt(1 + square))
    return float(order * (np.log1p(rise / 2) - rise) - np.log1p(square) / 4)
