"""The exact distribution of an estimate that adds up pre-rotated pilots.

A device's channel estimate ĥ has power ϑ·x, where x is exponential with mean 1 and ϑ is the path
gain β plus the power of the estimation error. Given ĥ, the channel is CN(c·ĥ, β(1 − c)) with
c = β/ϑ. So a device that sends amplitude A adds a Gaussian to Re ζ, of mean A·c·|ĥ| and variance
A²β(1 − c)/2. Quadrature over x gives one device's characteristic function; that of the estimate
is the product over the active devices, times the noise's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.parameters import whole
from .device_groups import group_devices, mean_product
from .distributions import Distribution, FourierSeries, GaussianMixture

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_RADIANS_PER_PANEL = 5.0
_NEGLIGIBLE = 1e-11
# Noise weaker than this share of one device's step is raised to it, to keep the series short.
_RESOLUTION = 0.01
_MOST_PANELS = 2000


class _Terms(NamedTuple):
    """What one device adds to the estimate: a row for each group, a column for each x."""

    weights: Array
    means: Array
    variances: Array
    powers: Array


def _exponential(x: Array) -> Array:
    return np.exp(-x)


class CoherentSum:
    """The estimate slope·Re ζ + offset, for any rule by which devices choose their amplitude.

    Args:
        amplitude: the transmit amplitude in √mW, from |ĥ|² and β; it must broadcast.
        path_gains: the linear β of every device of the cell.
        error_power: the variance of ĥ − h.
        noise_power: the variance of the complex noise in ζ, in mW.
        silence_level: the x below which the amplitude is zero.
        density: the density of x, where it is not exp(−x), as after choosing among antennas.

    Attributes:
        step: what one device adds to the mean of the estimate.
        tx_power: the mean power of an active device, in mW; silent ones count as zero.
    """

    def __init__(
        self,
        amplitude: Callable[[Array, Array], Array],
        path_gains: Array,
        *,
        error_power: float,
        noise_power: float,
        slope: float,
        offset: float = 0.0,
        silence_level: float = 0.0,
        density: Callable[[Array], Array] = _exponential,
    ) -> None:
        self._amplitude, self._density, self._error_power = amplitude, density, error_power
        self._slope, self._offset = slope, offset
        self._noise_variance = slope**2 * noise_power / 2
        self._gains, self._sizes = group_devices(np.asarray(path_gains, float))
        self._devices = int(self._sizes.sum())
        self._shares = self._sizes / self._devices
        self._edges = self._panels(silence_level)
        self._samples: dict[tuple[float, int, int], Array] = {}

        terms = self._base = self._terms(self._edges)
        group_means = terms.means @ terms.weights
        self.step = float(self._shares @ group_means)
        if not self.step > 0:
            raise ParameterError("the scheme's estimate must grow with K: check its amplitude")
        self._squares = terms.variances + (terms.means - self.step) ** 2
        self._device_variance = self._average(self._squares)
        self._variance_between = float(self._shares @ (group_means - self.step) ** 2)
        self.tx_power = self._average(terms.powers)
        self._jumps = self.step * 2.0 ** np.arange(8)
        self._jump_chances = np.array([self._chance_beyond(jump) for jump in self._jumps])

    def moments(self, active: int) -> tuple[float, float]:
        """Return the mean and variance of the estimate when `active` devices are active."""
        # No device is drawn twice, which takes some of the spread between devices away.
        overlap = (active - 1) / max(self._devices - 1, 1) * self._variance_between
        variance = self._noise_variance + active * (self._device_variance - overlap)
        return self._offset + active * self.step, variance

    def distribution(self, active: int) -> Distribution:
        """Return the distribution of the estimate when `active` devices are active."""
        active = whole("active", active, at_most=self._devices)
        mean, variance = self.moments(active)
        if active == 0:
            return GaussianMixture(mean, variance)
        noise_variance = max(self._noise_variance, (_RESOLUTION * self.step) ** 2)
        window = self._window(active, noise_variance)
        last = int(np.sqrt(-2 * np.log(_NEGLIGIBLE) / noise_variance) * window / (2 * np.pi)) + 1
        # Steps of equal size bring Φ back up every 2π/step, so look that far before stopping.
        start, stop = 1, int(1.25 * window / self.step) + 1
        pieces = []
        while start <= last:
            stop = min(stop, last + 1)
            noise = np.exp(-noise_variance / 2 * (2 * np.pi / window * np.arange(start, stop)) ** 2)
            factors = self._characteristic(window, start, stop)
            matters = noise * (np.abs(factors) @ self._shares) ** active > _NEGLIGIBLE
            piece = np.zeros(stop - start, complex)
            piece[matters] = noise[matters] * mean_product(factors[matters], self._sizes, active)
            pieces.append(piece)
            if not matters.any():
                break
            start, stop = stop, 2 * stop
        samples = np.trim_zeros(np.concatenate(pieces), "b")
        return FourierSeries(samples, window=window, mean=mean, variance=variance)

    def _window(self, active: int, noise_variance: float) -> float:
        """Return a length that holds the bulk of the sum, and any one device's rare outliers."""
        rare = np.flatnonzero(active * self._jump_chances < 1e-8)
        jump = self._jumps[rare[0] if len(rare) else -1]
        bulk = np.sqrt(noise_variance + active * self._average(np.minimum(self._squares, jump**2)))
        # Powers of two let neighbouring counts share their samples.
        return float(2 ** np.ceil(np.log2(2 * (np.hypot(7 * bulk, jump) + 2 * self.step))))

    def _chance_beyond(self, distance: float) -> float:
        excess = np.abs(self._base.means - self.step) - distance
        return self._average(scipy.special.ndtr(excess / np.sqrt(self._base.variances + 1e-200)))

    def _average(self, values: Array) -> float:
        return float(self._shares @ values @ self._base.weights)

    def _characteristic(self, window: float, start: int, stop: int) -> Array:
        """Return each group's characteristic function about `step`, at 2πj/window."""
        key = (window, start, stop)
        if key not in self._samples:
            spacing = 2 * np.pi / window
            terms = self._terms(self._resolving(spacing * stop))
            self._samples[key] = _gaussian_sums(
                terms.weights, terms.means - self.step, terms.variances, spacing, start, stop
            )
        return self._samples[key]

    def _resolving(self, frequency: float) -> Array:
        """Split the panels until exp(i·frequency·mean) turns only a little within each."""
        means = self._base.means.reshape(len(self._gains), -1, len(_NODES))
        swing = np.abs(np.diff(means)).sum(axis=2).max(axis=0)
        parts = np.clip(np.ceil(frequency * swing / _RADIANS_PER_PANEL), 1, _MOST_PANELS)
        marks = np.concatenate([[0], np.cumsum(parts)])
        return np.interp(np.arange(marks[-1] + 1), marks, self._edges)

    def _panels(self, silence_level: float) -> Array:
        """Return the edges of quadrature panels in √x: fine in deep fades and at any kink."""
        lowest = np.sqrt(silence_level) or 1e-5
        fades = lowest * 2.0 ** np.arange(max(np.ceil(np.log2(0.5 / lowest)), 0))
        bulk = np.sqrt(silence_level + np.arange(0.5, 6.1, 0.5) ** 2)
        edges = np.unique([0, lowest, *fades, *bulk])
        for _ in range(20):
            middles = (edges[:-1] + edges[1:]) / 2
            coarse = self._panel_means(edges)
            fine = self._panel_means(np.sort([*edges, *middles]))
            error = np.abs(coarse - fine[:, ::2] - fine[:, 1::2]).max(axis=0)
            rough = error > 1e-9 * np.abs(coarse).sum(axis=1).max()
            if not rough.any() or len(edges) > _MOST_PANELS:
                break
            edges = np.sort([*edges, *middles[rough]])
        return edges

    def _panel_means(self, edges: Array) -> Array:
        terms = self._terms(edges)
        return (terms.means * terms.weights).reshape(len(self._gains), -1, len(_NODES)).sum(axis=2)

    def _terms(self, edges: Array) -> _Terms:
        half = np.diff(edges)[:, None] / 2
        root = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        weights = (half * _WEIGHTS).ravel() * 2 * root * self._density(root**2)
        gain = self._gains[:, None]
        total = gain + self._error_power
        estimate_power = total * root**2
        amplitude = np.broadcast_to(self._amplitude(estimate_power, gain), estimate_power.shape)
        if not np.isfinite(amplitude).all():
            raise ParameterError("the scheme's amplitude must be finite for every channel")
        scaled = self._slope * amplitude.astype(float)
        return _Terms(
            weights / weights.sum(),
            scaled * gain / np.sqrt(total) * root,
            scaled**2 * gain * self._error_power / (2 * total),
            amplitude.astype(float) ** 2,
        )


@kernel
def _gaussian_sums(
    weights: Array, means: Array, variances: Array, spacing: float, start: int, stop: int
) -> Array:
    """Return Σ weight·exp(i·t·mean − t²·variance/2) for each group, at t = spacing·j."""
    sums = np.zeros((len(means), stop - start), np.complex128)
    for group in range(len(means)):
        for node in range(len(weights)):
            turn, decay = spacing * means[group, node], spacing**2 * variances[group, node] / 2
            # From one j to the next, the term changes by a ratio that itself shrinks steadily.
            term = weights[node] * np.exp(complex(-decay * start**2, turn * start))
            ratio = np.exp(complex(-decay * (2 * start + 1), turn))
            shrink = np.exp(-2 * decay)
            for j in range(stop - start):
                if abs(term.real) + abs(term.imag) < 1e-20:
                    break
                sums[group, j] += term
                term *= ratio
                ratio = complex(ratio.real * shrink, ratio.imag * shrink)
    return sums.T
