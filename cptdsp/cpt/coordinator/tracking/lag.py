"""How far back the tracker must look for an estimate whose error is not also this slot's.

A filter takes each estimate's error for a new one. While the same devices stay active in the same
fades it is not, and a filter would count one error many times over.
"""

from typing import Any

import numpy as np

from ....runtime.arrays import Array
from ...editions import remembered
from ...laws.device_groups import group_devices
from ...settings.derived import holds_devices
from ...settings.fields import Settings

MOST_LAG = 4096
# Errors that are correlated less than this count as independent.
_HARMLESS = 0.06
_TERMS = 600
_POINTS = 1000
_NOISE_POINTS = 34


@remembered(32)
def independent_lag(scenario: Settings) -> int:
    """Return the slots after which an estimate's error is new, or `MOST_LAG` if that is fewer."""
    if not holds_devices(scenario):
        return 1
    shares, staying = _lasting_shares(scenario), 1 - 1 / scenario.hold_slots
    low, high = 1, MOST_LAG
    while low < high:
        lag = (low + high) // 2
        fades = np.polyval(shares[::-1], scenario.fading_correlation ** (2 * lag))
        low, high = (low, lag) if staying**lag * fades < _HARMLESS else (lag + 1, high)
    return low


def _lasting_shares(scenario: Settings) -> Array:
    """Return c, such that the same devices' error has the correlation Σ cₙ ρ²ⁿ when h has ρ.

    Averaged over the noise in ĥ, what a device adds is a function of the exponential |h|²/β. Of
    its expansion in Laguerre polynomials, term n keeps ρ²ⁿ. A sharp rule, such as silence in a
    deep fade, has high terms and so forgets soon. c₀ is the spread between the devices' means,
    which never fades.
    """
    scheme: Any = scenario.model
    if not hasattr(scheme, "_sent_amplitude"):
        return np.array([0.0, 1.0])  # No function of |h| lasts longer than |h|² itself.
    gains, sizes = group_devices(scenario.path_gains)
    gains, groups = gains[:, None], sizes / sizes.sum()
    # The points crowd into the deep fades.
    root = 6 * ((np.arange(_POINTS) + 0.5) / _POINTS) ** 2
    weights = root**1.5 * np.exp(-(root**2))
    weights /= weights.sum()
    h = np.sqrt(gains) * root
    means, squares = np.zeros((2, *h.shape))
    for noise in _gaussian_points() * np.sqrt(scheme.estimate_noise):
        size = abs(h + noise)
        added = scheme._sent_amplitude(size**2, gains) * h * (h + noise.real) / size
        means += added / _NOISE_POINTS
        squares += added**2 / _NOISE_POINTS
    step = groups @ means @ weights
    noise_each = scenario.noise_power / (2 * scheme.uplink_symbols * max(scenario.active, 1))
    variance = groups @ squares @ weights - step**2 + noise_each

    errors = means - step
    terms = groups @ ((errors * weights) @ np.polynomial.laguerre.lagvander(root**2, _TERMS)) ** 2
    # What the series leaves over is counted with its last term.
    terms[-1] += max(groups @ errors**2 @ weights - terms.sum(), 0)
    return terms / variance


def _gaussian_points() -> Array:
    """Return equally likely points of CN(0, 1) on a spiral, in opposite pairs."""
    n = np.arange(_NOISE_POINTS // 2) + 0.5
    half = np.sqrt(-np.log(n / len(n))) * np.exp(1j * np.pi * (np.sqrt(5) - 1) / 2 * n)
    return np.concatenate([half, -half])
