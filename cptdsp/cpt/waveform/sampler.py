"""From samples to symbols: DC, carrier, matched filter and timing in one pass.

These could be four general blocks in a row, but the offsets are known only after a frame's end
has been seen, and the filter is wanted at the symbol instants alone.
"""

import cmath
import math
from typing import NamedTuple

import numba
import numpy as np

from ...blocks.pulses import root_raised_cosine
from ...runtime.jit import kernel
from ...runtime.ports import Array
from .frame import PULSE_SPAN, ROLLOFF

# The filter's delay is rounded to this fraction of a symbol, which adds noise near −60 dB.
_RESOLUTION = 512
_TILE = 128
_TURN_BLOCK = 64

# The slope of the raised-cosine pulse 1, 2, 3 and 4 symbols after its peak.
_PULSE_SLOPES = tuple(
    (-1) ** m / m * math.cos(math.pi * ROLLOFF * m) / (1 - (2 * ROLLOFF * m) ** 2)
    for m in range(1, 5)
)


class Lock(NamedTuple):
    """What it takes to read symbols. Times are in samples."""

    period: float
    carrier: float
    """Radians a sample."""
    dc: complex


def filter_bank(sps: float) -> Array:
    """Return the matched filter at each delay from 0 to 1 sample, a row for each."""
    delays = math.ceil(_RESOLUTION / sps)
    width = PULSE_SPAN * math.ceil(sps)
    times = np.arange(width) - (width // 2 - 1) - np.arange(delays + 1)[:, None] / delays
    fine = root_raised_cosine(_RESOLUTION, rolloff=ROLLOFF, span=PULSE_SPAN)
    places = (times / sps + PULSE_SPAN / 2) * _RESOLUTION
    pulse = np.interp(places, np.arange(len(fine)), fine, left=0, right=0)
    return (pulse * math.sqrt(_RESOLUTION / sps)).astype(np.float32)


# Reordering lets the sums vectorise. Their length is fixed, so chunking cannot change the bits.
@numba.njit(fastmath={"reassoc", "contract"}, nogil=True, forceinline=True)
def _dot(taps: Array, re: Array, im: Array, first: int) -> complex:
    sum_re = sum_im = np.float32(0)
    for j in range(np.uint64(len(taps))):
        sum_re += taps[j] * re[np.uint64(first) + j]
        sum_im += taps[j] * im[np.uint64(first) + j]
    return complex(sum_re, sum_im)


@kernel
def _turn_back(x: Array, dc: complex, phasor: complex, turns: Array, re: Array, im: Array) -> None:
    offset, start = np.complex64(dc), np.complex64(phasor)
    for i in range(len(x)):
        value = (x[i] - offset) * (start * turns[i])
        re[i], im[i] = value.real, value.imag


@kernel
def read_symbols(x: Array, bank: Array, middle: float, count: int, lock: Lock) -> Array:
    """Return `count` symbols centred on the time `middle`, at which the carrier's phase is kept.

    Samples beyond the ends of `x` count as silence.
    """
    period, carrier, dc = lock
    delays, width = len(bank) - 1, bank.shape[1]
    turns = np.empty(_TURN_BLOCK, np.complex64)
    turn, step = 1 + 0j, cmath.exp(-1j * carrier)
    for i in range(_TURN_BLOCK):
        turns[i] = turn
        turn *= step
    re = np.empty(int(_TILE * period) + width + 2, np.float32)
    im = np.empty(len(re), np.float32)
    symbols = np.empty(count, np.complex64)
    for tile in range(0, count, _TILE):
        size = min(_TILE, count - tile)
        time = middle + (tile - (count - 1) / 2) * period - (width // 2 - 1)
        first = math.floor(time)
        stop = first + int(size * period) + width + 2
        if first < 0 or stop > len(x):
            re[:] = im[:] = 0
        phasor = cmath.exp(-1j * carrier * (max(first, 0) - middle))
        for n in range(max(first, 0), min(stop, len(x)), _TURN_BLOCK):
            block = x[n : min(n + _TURN_BLOCK, stop)]
            _turn_back(block, dc, phasor, turns, re[n - first :], im[n - first :])
            phasor *= turn
        for k in range(size):
            at = time - first + k * period
            whole = int(at)
            symbols[tile + k] = _dot(bank[int((at - whole) * delays + 0.5)], re, im, whole)
    return symbols


class BurstFit(NamedTuple):
    """One reference burst, as it was received."""

    middle: float
    gain: complex
    turn: float
    """The carrier left over, in radians a sample."""
    misfit: float
    """The power of what the fit leaves, over the burst's own."""
    sharpness: float
    """The timing's variance is misfit / (2 sharpness) symbols²."""


@kernel
def fit_burst(x: Array, bank: Array, known: Array, middle: float, lock: Lock) -> BurstFit:
    """Fit time, gain and frequency to a burst near `middle`, by Gauss-Newton steps in time.

    Symbols read τ late are gain × (known + τ slope). At the right time the neighbouring slots
    add nothing, however strong they are; the peak of a correlation would be pulled by them.
    """
    count = len(known)
    slope = np.zeros(count, np.complex64)
    for m, weight in enumerate(_PULSE_SLOPES):
        for k in range(count - m - 1):
            slope[k + m + 1] += weight * known[k]
            slope[k] -= weight * known[k + m + 1]
    for _ in range(8):
        symbols = read_symbols(x, bank, middle, count, lock)
        gain = 0j
        for k in range(count):
            gain += symbols[k] * known[k].conjugate() / count
        inverse = gain.conjugate() * (1 / abs(gain) ** 2)
        late = turn = misfit = sharpness = 0.0
        for k in range(count):
            error = symbols[k] * inverse - known[k]
            late += (error * slope[k].conjugate()).real
            turn += (error * known[k].conjugate()).imag * (k - (count - 1) / 2)
            misfit += (error.real**2 + error.imag**2) / (count - 1)
            sharpness += slope[k].real ** 2 + slope[k].imag ** 2
        late /= sharpness
        if not math.isfinite(late):
            break
        middle -= max(-0.3, min(late, 0.3)) * lock.period
        if abs(late) < 0.004:
            break
    turn *= 12 / (count**3 - count) / lock.period
    return BurstFit(middle, gain, turn, misfit, sharpness)


@kernel
def correct(
    symbols: Array, places: Array, dc: complex, turn: float, knots: Array, log_gains: Array
) -> Array:
    """Return the symbols at `places`, less the tone dc·exp(j turn k), over the gain there.

    The gain's logarithm, whose imaginary part is the phase, runs straight between the knots.
    """
    corrected = np.empty(places[-1] + 1, np.complex64)
    tone, tone_step = dc, cmath.exp(1j * turn)
    first = 0
    for i in range(len(knots) - 1):
        slope = (log_gains[i + 1] - log_gains[i]) / (knots[i + 1] - knots[i])
        inverse = cmath.exp(-log_gains[i] - slope * (first - knots[i]))
        inverse_step = cmath.exp(-slope)
        stop = min(int(knots[i + 1]), len(corrected))
        for k in range(first, stop):
            corrected[k] = (symbols[k] - tone) * inverse
            tone *= tone_step
            inverse *= inverse_step
        first = stop
    out = np.empty(len(places), np.complex64)
    for i in range(len(places)):
        out[i] = corrected[places[i]]
    return out


@kernel
def repeats(x: Array) -> tuple[int, int]:
    """Count the samples that equal the one before: in all, and the most in a row."""
    total = 0
    later = x[1:]
    for i in range(len(later)):
        total += (later[i].real == x[i].real) & (later[i].imag == x[i].imag)
    longest = run = 0
    for i in range(len(later) if total else 0):
        run = (run + 1) * (later[i] == x[i])
        longest = max(longest, run)
    return total, longest
