"""The distribution of the channel power that a device acts on, for thresholds and power budgets."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...runtime.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Deeper fades than this are taken never to happen.
_DEEPEST = 1e-30
_MOST_HALVINGS = 24
_MOST_PANELS = 2000


@dataclass(frozen=True)
class FadingLaw:
    """The law of x = |ĥ|² / ϑ at the strongest of some antennas, each with a mean of 1.

    At one antenna 2(κ + 1)x is noncentral χ², with 2 degrees of freedom and noncentrality 2κ.
    With no line of sight, x is exponential.
    """

    rician_factor: float = 0.0
    antennas: int = 1

    def density(self, x: Array) -> Array:
        direct, scaled = self.rician_factor, (self.rician_factor + 1) * x
        distance = np.sqrt(scaled) - math.sqrt(direct)
        one = (
            (direct + 1) * np.exp(-(distance**2)) * scipy.special.i0e(2 * np.sqrt(direct * scaled))
        )
        if self.antennas == 1:
            return one
        return (
            self.antennas
            * one
            * scipy.special.chndtr(2 * scaled, 2, 2 * direct) ** (self.antennas - 1)
        )

    def quantile(self, chance: float) -> float:
        """Return the level below which x falls with this probability."""
        each = chance ** (1 / self.antennas)
        if not self.rician_factor:
            return -math.log1p(-each)
        level = scipy.special.chndtrix(each, 2, 2 * self.rician_factor) / (
            2 * (self.rician_factor + 1)
        )
        return max(float(level), _DEEPEST)

    def mean(self, function: Callable[[Array], Array], *, above: float = 0.0) -> float:
        """Return the mean of function(x), which counts as 0 where x is below `above`."""
        # Panels in √x: halving towards deep fades, and even across the density's peak.
        lowest, width = math.sqrt(max(above, _DEEPEST)), 1 / math.sqrt(self.rician_factor + 1)
        marks = [*2.0 ** -np.arange(60), *(1 + width * np.arange(-8, 8, 0.5))]
        edges = np.unique(np.maximum(marks, lowest))
        # The function may have a step or a kink anywhere, so halve the panels that do not settle.
        for _ in range(_MOST_HALVINGS):
            middles = (edges[:-1] + edges[1:]) / 2
            terms = self._terms(function, edges)
            finer = self._terms(function, np.sort([*edges, *middles])).reshape(len(terms), -1)
            rough = np.abs(terms.sum(axis=1) - finer.sum(axis=1)) > 1e-8 * np.abs(terms).sum()
            if not rough.any() or len(edges) > _MOST_PANELS:
                break
            edges = np.sort([*edges, *middles[rough]])
        return float(np.sum(terms))

    def _terms(self, function: Callable[[Array], Array], edges: Array) -> Array:
        """Return the quadrature's terms, with a row for each panel."""
        half = np.diff(edges)[:, None] / 2
        root = edges[:-1, None] + half * (1 + _NODES)
        return half * _WEIGHTS * 2 * root * self.density(root**2) * function(root**2)


def mean_arrival(
    amplitude: Callable[[Array, Array], Array],
    path_gain: float,
    *,
    rician_factor: float,
    estimate_noise: float,
    silence_level: float,
) -> float:
    """Return what one device adds to Re ζ on average, at one antenna, with a line of sight.

    Given ĥ, the mean of h along ĥ lies between |ĥ| and the line of sight's share along it. The
    angle between those two has a von Mises law, whose mean cosine is I₁/I₀.
    """
    direct = path_gain * rician_factor / (rician_factor + 1)
    diffuse = path_gain / (rician_factor + 1) + estimate_noise

    def arrival(x: Array) -> Array:
        size = np.sqrt((direct + diffuse) * x)
        sharpness = 2 * math.sqrt(direct) * size / diffuse
        along = math.sqrt(direct) * scipy.special.i1e(sharpness) / scipy.special.i0e(sharpness)
        channel = size + estimate_noise / diffuse * (along - size)
        return amplitude(size**2, np.array(path_gain)) * channel

    return FadingLaw(direct / diffuse).mean(arrival, above=silence_level)
