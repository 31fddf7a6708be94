"""From samples to symbols: DC, carrier, matched filter and timing in one pass.

These could be four general blocks in a row, but the offsets are known only after a frame's end
has been seen, and the filter is wanted at the symbol instants alone.
"""

import cmath
import math

import numpy as np

from ...blocks.digital.pulses import root_raised_cosine
from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import (
    Lanes,
    deinterleave,
    fma,
    load,
    load_exactly,
    spread,
    store_exactly,
    view,
)
from ...runtime.kernels.views import to_read
from .frame import PULSE_SPAN, ROLLOFF

# What it takes to read symbols: their period in samples, the carrier in radians a sample, and DC.
Lock = tuple[float, float, complex]

# The filter's delay is rounded to this fraction of a symbol, which adds noise near −60 dB.
_RESOLUTION = 512
# Symbols whose samples are turned back together, and samples that share one exact phasor.
_TILE, _TURN_BLOCK = 128, 64
_LANES, _FLOATS = 8, 16
_ALIKE_BY_CHANCE = 16


def filter_bank(sps: float) -> Array:
    """Return the matched filter at each delay from 0 to 1 sample: a row each, every tap twice."""
    delays = math.ceil(_RESOLUTION / sps)
    width = _LANES * math.ceil(PULSE_SPAN * sps / _LANES - 0.1)
    times = np.arange(width) - (width // 2 - 1) - np.arange(delays + 1)[:, None] / delays
    fine = root_raised_cosine(_RESOLUTION, rolloff=ROLLOFF, span=PULSE_SPAN)
    places = (times / sps + PULSE_SPAN / 2) * _RESOLUTION
    pulse = np.interp(places, np.arange(len(fine)), fine, left=0, right=0)
    return np.repeat(pulse * math.sqrt(_RESOLUTION / sps), 2, axis=1).astype(np.float32)


@inline
def _fold(parts: Lanes) -> Lanes:
    """Add neighbouring pairs of I and Q, which halves a vector."""
    even, odd = deinterleave(view(parts, np.float64))
    return view(even, np.float32) + view(odd, np.float32)


@kernel
def read_symbols(x: Array, bank: Array, middle: float, count: int, lock: Lock) -> Array:
    """Return `count` symbols centred on the time `middle`, at which the carrier's phase is kept.

    Times are in samples of `x`, and beyond its ends is silence.
    """
    period, carrier, dc = lock
    delays, floats = len(bank) - 1, bank.shape[1]
    width = floats // 2
    turns = np.empty(_TURN_BLOCK, np.complex64)
    turn, step = 1 + 0j, cmath.exp(-1j * carrier)
    for i in range(_TURN_BLOCK):
        turns[i] = turn
        turn *= step
    needed = int(min(count, _TILE) * period) + width + 2
    baseband = np.empty(needed + _TURN_BLOCK, np.complex64)
    parts = to_read(baseband, np.float32)
    symbols = np.empty(count, np.complex64)
    for tile in range(0, count, _TILE):
        time = middle + (tile - (count - 1) / 2) * period - (width // 2 - 1)
        first = math.floor(time)
        begin, end = max(first, 0), min(first + needed, len(x))
        phasor = cmath.exp(-1j * carrier * (begin - middle))
        for block in range(begin, end, _TURN_BLOCK):
            for i in range(0, _TURN_BLOCK, _LANES):
                turned = (load(x, block + i, _LANES) - dc) * (
                    load_exactly(turns, i, _LANES) * phasor
                )
                store_exactly(baseband, block + i - first, _LANES, turned)
            phasor *= turn
        for i in range(min(begin - first, needed)):
            baseband[i] = 0
        for i in range(max(end - first, 0), needed):
            baseband[i] = 0
        for k in range(min(_TILE, count - tile)):
            at = time - first + k * period
            whole = int(at)
            row = int((at - whole) * delays + 0.5) * floats
            # I and Q alternate along the lanes, and so they do in the sums.
            sums = spread(np.float32(0), _FLOATS)
            for j in range(0, floats, _FLOATS):
                samples = load_exactly(parts, 2 * whole + j, _FLOATS)
                sums = fma(load_exactly(bank, row + j, _FLOATS), samples, sums)
            store_exactly(symbols, tile + k, 1, view(_fold(_fold(_fold(sums))), np.complex64))
    return symbols


@kernel
def mean(x: Array) -> complex:
    total = 0j
    for i in range(len(x)):
        total += x[i]
    return total / max(len(x), 1)


@kernel
def without_dc(x: Array, block: int) -> Array:
    """Take from each block of samples its own mean."""
    out = np.empty(len(x), np.complex64)
    for first in range(0, len(x), block):
        part, rest = x[first : first + block], out[first:]
        dc = np.complex64(mean(part))
        for i in range(len(part)):
            rest[i] = part[i] - dc
    return out


@kernel
def share_at_peak(x: Array) -> float:
    """Return the share of I and Q values at the highest one or the lowest, less those two."""
    # Floats of one sign are in the order of their bits, and integers vectorise.
    signed, unsigned = to_read(x, np.int32), to_read(x, np.uint32)
    highest, lowest = np.int32(0), np.uint32(0)
    for i in range(len(signed)):
        highest, lowest = max(highest, signed[i]), max(lowest, unsigned[i])
    count = 0
    for i in range(len(signed)):
        count += (signed[i] == highest) | (unsigned[i] == lowest)
    # A few are alike by chance, in integers. In a short frame they would be a large share.
    return (count - 2) / len(signed) if count > _ALIKE_BY_CHANCE else 0.0
