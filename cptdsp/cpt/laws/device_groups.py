"""Averages over which K of a cell's Q devices are active."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel

_BAND_DB = 3.0
_MOST_EXACT_GROUPS = 32
_MOST_ANGLES = 41


def group_devices(path_gains: Array) -> tuple[Array, Array]:
    """Return a few path gains that stand for the cell, and the number of devices at each.

    The devices in each 3 dB band become two groups with the same mean and variance in dB, and
    nearly the same skew: a two-point Gauss rule whose weights are whole numbers of devices.
    """
    gains, sizes = np.unique(path_gains, return_counts=True)
    if len(gains) <= _MOST_EXACT_GROUPS:
        return gains, sizes
    levels_db = np.repeat(10 * np.log10(gains), sizes)
    bands = (levels_db - levels_db[0]) // _BAND_DB
    groups: list[tuple[float, int]] = []
    for band in np.split(levels_db, np.flatnonzero(np.diff(bands)) + 1):
        size, mean, deviation = len(band), band.mean(), band.std()
        if deviation < 1e-9:
            groups.append((mean, size))
            continue
        standard = (band - mean) / deviation
        skew = np.mean(standard * standard * standard)
        weak = int(np.clip(round(size / 2 * (1 + skew / np.sqrt(4 + skew**2))), 1, size - 1))
        ratio = np.sqrt((size - weak) / weak)
        groups += [(mean - deviation * ratio, weak), (mean + deviation / ratio, size - weak)]
    levels, counts = zip(*groups, strict=True)
    return 10 ** (np.array(levels) / 10), np.array(counts)


def mean_product(factors: Array, sizes: Array, active: int) -> Array:
    """Average the product of the active devices' factors over all sets of `active` devices.

    No device is drawn twice, so this is not quite the mean factor to the power K. Let each device
    be active by itself with probability p = K/Q: the mean product is then Π(1 − p + p·z·factor)
    at z = 1. The coefficient of z^K holds the draws of exactly K devices, and a sum over z around
    the unit circle picks it out.

    Args:
        factors: complex, with a column for each group and a row for each average wanted.
        sizes: the number of devices in each group.
    """
    devices = int(sizes.sum())
    shares = sizes / devices
    mean, magnitude = factors @ shares, np.abs(factors) @ shares
    spread = np.abs(factors - mean[:, None]) ** 2 @ shares
    # Where the groups hardly differ, drawing a device twice would change nothing.
    unlike = active * (active - 1) / devices * spread * magnitude ** max(active - 2, 0) > 1e-11
    averages = mean**active
    # Factors near 1 keep the sum free of cancellation.
    scale = magnitude[unlike] * np.exp(1j * np.angle(mean[unlike]))
    scaled = np.ascontiguousarray(factors[unlike] / scale[:, None])
    averages[unlike] = scale**active * _around_the_circle(scaled, sizes, active)
    return averages


def _around_the_circle(factors: Array, sizes: Array, active: int) -> Array:
    devices = int(sizes.sum())
    share = active / devices
    points = min(devices + 1, int(7 * np.sqrt(active * (1 - share))) + 12)
    # With many points, only those near z = 1 add anything.
    used = min(points, _MOST_ANGLES)
    angles = 2 * np.pi * (np.arange(used) - used // 2) / points
    circle, unwind = np.exp(1j * angles), np.exp(-1j * active * angles)
    chance = np.sum((1 - share + share * circle) ** devices * unwind)
    products = _products(factors, sizes.astype(np.int64), share, circle)
    return (products * unwind).sum(axis=1) / chance


@kernel
def _products(factors: Array, sizes: Array, share: float, circle: Array) -> Array:
    """Return Π(1 − p + p·z·factor)^size for each row and each z, by repeated squaring."""
    products = np.ones((len(factors), len(circle)), np.complex128)
    base = np.empty(len(circle), np.complex128)
    for row in range(len(factors)):
        for group in range(len(sizes)):
            for j in range(len(circle)):
                base[j] = 1 - share + share * circle[j] * factors[row, group]
            exponent = sizes[group]
            while exponent:
                if exponent & 1:
                    for j in range(len(circle)):
                        products[row, j] *= base[j]
                for j in range(len(circle)):
                    base[j] *= base[j]
                exponent >>= 1
    return products
