"""A band-limited signal between its samples: a table of a windowed sinc, and the sums over it."""

import functools
import math

import numpy as np
from numba import carray

from ...runtime.arrays import CACHE_LINE, Array, aligned
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import (
    Lanes,
    deinterleave,
    fma,
    interleave,
    keep_rolled,
    load_exactly,
    spread,
    stack_memory,
    store,
    store_exactly,
    view,
)
from ...runtime.kernels.views import to_read, to_write

# The sinc's zero crossings on each side, its window, and its table's entries per crossing.
_CROSSINGS = 16
_WINDOW = ("kaiser", 8.0)
_PHASES = 128
# The same on every processor, as it sets the order of the sums.
_LANES = 16
_PAIRS = 2 * _LANES
# The outputs whose lanes are added up together.
_BATCH = 16
_BATCH_LANES = _BATCH * _LANES


def half_length(ratio: float) -> int:
    """Return the taps on each side of an output. Both sides together make whole vectors."""
    return math.ceil(2 * _CROSSINGS / min(ratio, 1) / _LANES) * _LANES // 2


@functools.lru_cache(maxsize=8)
def tap_table(bandwidth: float) -> Array:
    """Return the taps for each phase from 0 to 1, both included, as rows of whole cache lines."""
    from scipy.signal import firwin

    phases, half = math.ceil(_PHASES * bandwidth), half_length(bandwidth)
    pulse = firwin(2 * half * phases + 1, bandwidth / phases, window=_WINDOW) * phases
    # At phase p, tap k weighs the sample that lies half − 1 − k + p / phases before the output.
    taps = pulse[np.arange(phases + 1)[:, None] + phases * np.arange(2 * half)[::-1]]
    size = 4 * taps.size
    table = aligned(np.empty(size + CACHE_LINE, np.uint8), size).view(np.float32)
    table[:] = taps.ravel()
    return table.reshape(taps.shape)


@kernel
def interpolate(table: Array, up: int, down: int, remainder: int, x: Array, y: Array) -> None:
    """Fill y[m] from the samples that begin (remainder + m·down) / up into `x`.

    Nothing checks that `x` is long enough.
    """
    samples, outputs = to_read(x, np.float32), to_write(y, np.float32)
    phases, length = len(table) - 1, table.shape[1]
    whole_step, remainder_step, phase_scale = down // up, down % up, phases / up
    sums = carray(stack_memory(_BATCH_LANES, np.float32), _BATCH_LANES)
    for m in range(_BATCH):
        store_exactly(sums, m * _LANES, _LANES, spread(np.float32(0), _LANES))
    start = 0
    for first in range(0, len(y), _BATCH):
        for m in range(min(_BATCH, len(y) - first)):
            exact = remainder * phase_scale
            phase = min(int(exact), phases - 1)
            row, share = phase * length, np.float32(exact - phase)
            if y.itemsize == 8:
                products = _complex_products(table, row, share, samples, 2 * start)
            else:
                products = _real_products(table, row, share, samples, start)
            store_exactly(sums, m * _LANES, _LANES, products)
            remainder += remainder_step
            carry = remainder >= up
            remainder -= carry * up
            start += whole_step + carry
        # Adding neighbours in a whole batch keeps the registers full, unlike one output's sum.
        batch = load_exactly(sums, 0, _BATCH_LANES)
        if y.itemsize == 8:
            store(outputs, 2 * first, _add_complex(_add_complex(_add_complex(batch))))
        else:
            store(outputs, first, _add_real(_add_real(_add_real(_add_real(batch)))))


@inline
def _taps(table: Array, place: int, share: np.float32) -> Lanes:
    """Return the taps that lie a share of the way from one phase to the next."""
    before = load_exactly(table, place, _LANES)
    after = load_exactly(table, place + table.shape[1], _LANES)
    return fma(after - before, share, before)


@inline
def _real_products(table: Array, row: int, share: np.float32, x: Array, start: int) -> Lanes:
    sums = spread(np.float32(0), _LANES)
    for k in range(0, table.shape[1], _LANES):
        keep_rolled()
        sums = fma(_taps(table, row + k, share), load_exactly(x, start + k, _LANES), sums)
    return sums


@inline
def _complex_products(table: Array, row: int, share: np.float32, x: Array, start: int) -> Lanes:
    sums = spread(np.float32(0), _PAIRS)
    for k in range(0, table.shape[1], _LANES):
        keep_rolled()
        taps = _taps(table, row + k, share)
        sums = fma(interleave(taps, taps), load_exactly(x, start + 2 * k, _PAIRS), sums)
    return _add_complex(sums)


@inline
def _add_real(lanes: Lanes) -> Lanes:
    """Add each two neighbours, which leaves half as many lanes."""
    even, odd = deinterleave(lanes)
    return even + odd


@inline
def _add_complex(lanes: Lanes) -> Lanes:
    """The same for pairs of I and Q, each of which moves as one 64-bit word."""
    even, odd = deinterleave(view(lanes, np.int64))
    return view(even, np.float32) + view(odd, np.float32)
