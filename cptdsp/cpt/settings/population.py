"""What is each device's own for good: its place, its shadowing and its hardware's errors.

None of it is random. It belongs to the scenario, so that every seed meets the same devices.
"""

import hashlib

import numpy as np

from ...runtime.arrays import Array
from .limits import LEAST_GAIN_DB

# The path loss is 130 + 37.6 log₁₀(d / km) dB.
_GAIN_AT_1_KM = 1e-13
_EXPONENT = 3.76
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def own_values(quantity: str, devices: int) -> Array:
    """Return a standard Gaussian value for each device, in an order that `quantity` alone sets.

    They are the middles of Q equally likely strata, so one cell gives the average over many.
    """
    from scipy.special import ndtri  # `cptdsp --help` does without SciPy.

    # Unlike NumPy's shuffles, a standard hash is the same in every version.
    lots = np.frombuffer(hashlib.shake_128(quantity.encode()).digest(8 * devices), "<u8")
    return ndtri((np.argsort(lots, kind="stable") + 0.5) / devices)


def ring_gains(devices: int, inner_m: float, outer_m: float) -> Array:
    """Return β for one device in each of Q annuli of equal area."""
    inner, outer = inner_m / 1000, outer_m / 1000
    area_within = (np.arange(devices) + 0.5) / devices
    return _gain_at(inner**2 + area_within * (outer**2 - inner**2))


def gains_from_afar(gains: Array, distance_m: float, nearest_m: float) -> Array:
    """Return β between devices with these `gains` at home and a coordinator `distance_m` away.

    A device is as far from home as its gain says. From one to the next, the bearing turns by the
    golden angle, which covers a ring as evenly as a sunflower's seeds.
    """
    radii_km = (gains / _GAIN_AT_1_KM) ** (-1 / _EXPONENT)
    places = radii_km * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(gains)))
    return _gain_at(np.maximum(abs(places - distance_m / 1000), nearest_m / 1000) ** 2)


def shadowed(gains: Array, spread_db: float, quantity: str) -> Array:
    """Return the gains under log-normal shadowing, held within the limits of a path gain."""
    if spread_db:
        gains = gains * 10 ** (spread_db / 10 * own_values(quantity, len(gains)))
        return gains.clip(10 ** (LEAST_GAIN_DB / 10), 1)
    return gains


def _gain_at(squared_km: Array) -> Array:
    return _GAIN_AT_1_KM * squared_km ** (-_EXPONENT / 2)
