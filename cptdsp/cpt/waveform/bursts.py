"""Finding the slots that another transmitter's burst has struck.

No K can be read from those, so they are marked and not mended. A burst shows as power off the
pilot. One that sits right on the carrier looks like the pilot, and shows instead in the downlink's
place and in Im ζ together.
"""

import functools
import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from .frame import MARKER
from .residual import Known, Residual
from .slots import SlotModel

# Noise alone passes for a burst in about one slot of e to this power.
_EVIDENCE = 25
# A stretch of slots is tested for this many times the usual power; no slot counts for over _CAP.
_RAISED, _CAP = 2.5, 6.0
# Noise under this share of one device's power, over a slot's symbols, moves no K.
_HARMLESS = 0.005
# Clipping, and the pulse's tails, put at most this share of a strong slot's power off the pilot.
_SPILL = 0.02
# Timing errors of a tenth of a symbol put about this share of each device's power there.
_SMEAR = 0.01
# The pulse carries a burst this many symbols past its ends.
_TAIL = 4


def struck_off_pilot(
    left: Residual, known: Known, slots: SlotModel, reference: float
) -> Array | None:
    """Return True for each slot that is struck, or None if none is. `reference` is in mW."""
    spare, noise = slots.spare, _least_noise(left, slots, reference)
    if not spare or _likeliest(left.off_pilot, noise, spare, _least_alone(spare))[2] < _EVIDENCE:
        return None
    # Devices that miss their pilot do so all through a frame, and less evenly than noise would.
    usual = usual_power(left.off_pilot, spare)
    usual = max(noise, usual + 4 * max(usual - 1.2 * left.noise, 0))
    # A slot with more devices than most may have more of that.
    around = np.pad(left.power, 1)
    strongest = np.maximum(np.maximum(around[:-2], around[2:]), left.power)
    more = np.maximum(np.sqrt(strongest) - math.sqrt(np.median(left.power)), 0)
    spill = _SPILL * np.maximum(strongest - 1, 0)
    spill += (_SMEAR + 4 * slots.smear) * math.sqrt(slots.device_power / reference) * more
    ratios = (left.off_pilot / (usual + spill)).astype(np.float32)
    struck = ratios > _least_alone(spare)
    for stretch in _stretches(ratios, spare):
        struck[stretch] = True
    return _widened(struck, known)


def struck_on_pilot(
    left: Residual, known: Known, slots: SlotModel, reference: float
) -> Array | None:
    """The same for a burst that looks like the pilot."""
    room, noise = known.places.downlink, _least_noise(left, slots, reference)
    if not slots.coherent or _likeliest(left.downlink, noise, room, math.inf)[2] < _EVIDENCE:
        return None
    ratios = left.downlink / np.float32(max(noise, usual_power(left.downlink, room)))
    # Half of the squares of a Gaussian are under 0.455 of their mean.
    usual = max(noise, float(np.median(left.quadrature)) / 0.455)
    struck = np.zeros(len(ratios), bool)
    for stretch in _stretches(ratios, room):
        # A leak that comes and goes stays in its place.
        struck[stretch] = left.quadrature[stretch].mean() > _RAISED * usual
    return _widened(struck, known)


def either(a: Array | None, b: Array | None) -> Array | None:
    return a if b is None else b if a is None else a | b


def markers_among(struck: Array, known: Known) -> Array:
    """Return True for each reference burst that is a marker with a struck slot beside it."""
    places = known.places
    after = np.searchsorted(places.uplink.reshape(places.slots, -1)[:, 0], known.starts)
    padded = np.pad(struck, 1)
    return (known.sizes == MARKER) & (padded[after] | padded[after + 1])


def usual_power(powers: Array, dimensions: int) -> float:
    """Return the slots' mean power, from the quieter stretches, which a burst hardly moves."""
    size = min(max(len(powers) // 16, 1), 32)
    powers = powers[: len(powers) // size * size].reshape(-1, size).mean(axis=1, dtype=float)
    dimensions *= size
    # Wilson and Hilferty's approximation to the gamma distribution's quartile.
    quartile = (1 - 1 / (9 * dimensions) - 0.6745 / math.sqrt(9 * dimensions)) ** 3
    return float(np.partition(powers, len(powers) // 4)[len(powers) // 4]) / quartile


def _least_noise(left: Residual, slots: SlotModel, reference: float) -> float:
    return max(left.noise, _HARMLESS * slots.pilots.shape[1] * slots.device_power / reference)


def _widened(struck: Array, known: Known) -> Array | None:
    if not struck.any():
        return None
    reach = math.ceil(_TAIL / (known.places.downlink + len(known.places.uplink) // len(struck)))
    return np.convolve(struck, np.ones(2 * reach + 1))[reach:-reach] > 0


def _stretches(ratios: Array, dimensions: int) -> list[slice]:
    """Return the runs of slots whose power is raised beyond chance."""
    found: list[slice] = []
    ratios = ratios.copy()
    while True:
        start, stop, evidence = _likeliest(ratios, 1.0, dimensions, math.inf)
        if evidence < _EVIDENCE:
            return found
        found.append(slice(start, stop))
        ratios[start:stop] = -np.inf


@functools.cache
def _least_alone(dimensions: int) -> float:
    """Return the ratio r at which one slot is evidence: d (r − 1 − ln r), by Chernoff's bound."""
    ratio = 2.0
    for _ in range(20):
        ratio = 1 + math.log(ratio) + _EVIDENCE / dimensions
    return max(ratio, _RAISED)


@kernel
def _likeliest(
    powers: Array, usual: float, dimensions: int, alone: float
) -> tuple[int, int, float]:
    """Return the start, stop and log-likelihood ratio of the likeliest burst, by Page's CUSUM.

    A slot that is `alone` times the usual or more is evidence enough.
    """
    best, total, start, inverse = (0, 0, 0.0), 0.0, 0, 1 / usual
    for i in range(len(powers)):
        ratio = powers[i] * inverse
        if ratio > alone:
            return i, i + 1, math.inf
        step = min(ratio, _CAP) * (1 - 1 / _RAISED) - math.log(_RAISED)
        total = max(total + dimensions * step, 0.0)
        start = start if total else i + 1
        if total > best[2]:
            best = start, i + 1, total
    return best
