"""The forms that the distribution of a relaxed estimate takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel


class Distribution(ABC):
    """The distribution of K before rounding. `cdf` and `pdf` take numbers or arrays.

    Attributes:
        support: an interval outside which the probability is negligible.
    """

    mean: float
    variance: float
    support: tuple[float, float]

    @abstractmethod
    def cdf(self, value: ArrayLike) -> Array:
        """Return the probability that the estimate is at most `value`."""

    @abstractmethod
    def pdf(self, value: ArrayLike) -> Array:
        """Return the probability density at `value`."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:.6g}, variance={self.variance:.6g})"


class ShiftedGamma(Distribution):
    """The average of `shape` exponential variables that start at `start` and have this mean."""

    def __init__(self, mean: float, *, start: float, shape: int = 1) -> None:
        self.mean = mean
        self.variance = (mean - start) ** 2 / shape
        self._start, self._shape, self._scale = start, shape, (mean - start) / shape
        self.support = (start, start + self._scale * scipy.special.gammainccinv(shape, 1e-12))

    def cdf(self, value: ArrayLike) -> Array:
        return scipy.special.gammainc(self._shape, np.maximum(self._standard(value), 0))

    def pdf(self, value: ArrayLike) -> Array:
        z = self._standard(value)
        inside = np.clip(z, 0, 1e300)
        log_density = (
            scipy.special.xlogy(self._shape - 1, inside)
            - inside
            - scipy.special.gammaln(self._shape)
        )
        return np.exp(log_density) * (z >= 0) / self._scale

    def _standard(self, value: ArrayLike) -> Array:
        return (np.asarray(value, float) - self._start) / self._scale


class GaussianMixture(Distribution):
    """A weighted sum of Gaussian densities; by default just one."""

    def __init__(self, means: ArrayLike, variances: ArrayLike, weights: ArrayLike = 1.0) -> None:
        centres, spreads, shares = (
            np.ravel(each).astype(float) for each in np.broadcast_arrays(means, variances, weights)
        )
        self._means, self._deviations, self._weights = centres, np.sqrt(spreads), shares
        self.mean = float(shares @ centres)
        self.variance = float(shares @ (spreads + (centres - self.mean) ** 2))
        reach = 8 * self._deviations
        self.support = (float(np.min(centres - reach)), float(np.max(centres + reach)))

    def cdf(self, value: ArrayLike) -> Array:
        return scipy.special.ndtr(self._standard(value)) @ self._weights

    def pdf(self, value: ArrayLike) -> Array:
        heights = self._weights / (np.sqrt(2 * np.pi) * self._deviations)
        return np.exp(-0.5 * self._standard(value) ** 2) @ heights

    def _standard(self, value: ArrayLike) -> Array:
        return (np.asarray(value, float)[..., None] - self._means) / self._deviations


class Mixture(Distribution):
    """One of several distributions, chosen with the given probabilities."""

    def __init__(self, parts: Sequence[Distribution], weights: ArrayLike) -> None:
        self._parts = list(zip(np.asarray(weights, float), parts, strict=True))
        self.mean = float(sum(weight * part.mean for weight, part in self._parts))
        self.variance = float(
            sum(w * (part.variance + (part.mean - self.mean) ** 2) for w, part in self._parts)
        )
        self.support = (min(p.support[0] for p in parts), max(p.support[1] for p in parts))

    def cdf(self, value: ArrayLike) -> Array:
        return np.sum([weight * part.cdf(value) for weight, part in self._parts], axis=0)

    def pdf(self, value: ArrayLike) -> Array:
        return np.sum([weight * part.pdf(value) for weight, part in self._parts], axis=0)


class FourierSeries(Distribution):
    """A distribution known by its characteristic function Φ, taken about the mean.

    Within a window of length L that holds all the probability, the density is the Fourier series
    whose coefficients are Φ(2πj/L)/L. Integrating it term by term gives the CDF.

    Args:
        samples: Φ(2πj/L) for j = 1, 2, ..., up to where it has died away.
    """

    def __init__(self, samples: Array, *, window: float, mean: float, variance: float) -> None:
        self.mean, self.variance = mean, variance
        self.support = (mean - window / 2, mean + window / 2)
        self._samples, self._window = samples, window

    def cdf(self, value: ArrayLike) -> Array:
        integrated = 1j * self._samples / (np.pi * np.arange(1, len(self._samples) + 1))
        turns = self._turns(value)
        ripple = _series(integrated, turns) - _series(integrated, np.array(-0.5))
        return np.clip(turns + 0.5 + ripple, 0, 1)

    def pdf(self, value: ArrayLike) -> Array:
        turns = self._turns(value)
        density = (1 + 2 * _series(self._samples, turns)) / self._window
        return np.maximum(density, 0) * (np.abs(turns) < 0.5)

    def _turns(self, value: ArrayLike) -> Array:
        return np.clip((np.asarray(value, float) - self.mean) / self._window, -0.5, 0.5)


def _series(coefficients: Array, turns: Array) -> Array:
    """Return Re Σ c_j exp(−2πi j u) for j = 1, 2, ... at each u in `turns`."""
    flat = np.ravel(turns)
    at_the_ends = coefficients.real[1::2].sum() - coefficients.real[::2].sum()
    sums = np.full(flat.shape, at_the_ends)
    inside = np.abs(flat) != 0.5
    angles = -2 * np.pi * flat[inside]
    sums[inside] = _horner(coefficients, np.cos(angles), np.sin(angles))
    return sums.reshape(np.shape(turns))


@kernel
def _horner(coefficients: Array, cosine: Array, sine: Array) -> Array:
    real, imaginary = np.zeros(len(cosine)), np.zeros(len(cosine))
    for j in range(len(coefficients) - 1, -1, -1):
        term = coefficients[j]
        for i in range(len(cosine)):
            a, b = real[i] + term.real, imaginary[i] + term.imag
            real[i], imaginary[i] = a * cosine[i] - b * sine[i], a * sine[i] + b * cosine[i]
    return real
