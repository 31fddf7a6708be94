"""Finding each reference burst in time and phase, and following them through a frame."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from .frame import GAP, HEADER, ROLLOFF, SYNC
from .sampler import Lock, read_symbols

# A burst is garbled if its fit leaves more than this share of its power.
WORST_MISFIT = 0.6

# The slope of the raised-cosine pulse 1, 2, 3 and 4 symbols after its peak.
PULSE_SLOPES = tuple(
    (-1) ** m / m * math.cos(math.pi * ROLLOFF * m) / (1 - (2 * ROLLOFF * m) ** 2)
    for m in range(1, 5)
)
# In symbols.
_LONGEST_STEP, _CLOSE_ENOUGH = 0.3, 0.02
# A burst nearer than this to the last one says little about the carrier, or about the clock.
_CARRIER_BASELINE, _CLOCK_BASELINE = 30, 500


class _Fit(NamedTuple):
    middle: float
    gain: complex
    # The carrier left over, in radians a sample.
    turn: float
    # The power of what the fit leaves, over the burst's own.
    misfit: float
    # The same without its mean, which a tone near the carrier may make large.
    garble: float
    # The timing's variance is misfit / (2 sharpness) symbols².
    sharpness: float


@kernel
def _fit_burst(x: Array, bank: Array, known: Array, middle: float, lock: Lock) -> _Fit:
    """Fit time, gain and frequency to a burst near `middle`, by Gauss-Newton steps in time.

    Symbols read τ late are gain × (known + τ slope). At the right time the neighbouring slots
    add nothing, however strong they are; the peak of a correlation would be pulled by them.
    """
    count, period = len(known), lock[0]
    slope = np.zeros(count, np.complex64)
    for m, weight in enumerate(PULSE_SLOPES):
        for k in range(count - m - 1):
            slope[k + m + 1] += weight * known[k]
            slope[k] -= weight * known[k + m + 1]
    for _ in range(8):
        symbols = read_symbols(x, bank, middle, count, lock)
        gain = 0j
        for k in range(count):
            gain += symbols[k] * known[k].conjugate()
        gain *= 1 / count
        inverse = gain.conjugate() * (1 / abs(gain) ** 2)
        late = turn = misfit = sharpness = 0.0
        steady = 0j
        for k in range(count):
            error = symbols[k] * inverse - known[k]
            late += (error * slope[k].conjugate()).real
            turn += (error * known[k].conjugate()).imag * (k - (count - 1) / 2)
            misfit, steady = misfit + error.real**2 + error.imag**2, steady + error
            sharpness += slope[k].real ** 2 + slope[k].imag ** 2
        late /= sharpness
        if not math.isfinite(late):
            break
        step = max(-_LONGEST_STEP, min(late, _LONGEST_STEP)) * period
        # The gain's phase is that of the carrier at `middle`, and so moves with it.
        middle, gain = middle - step, gain * cmath.exp(-1j * lock[1] * step)
        if abs(late) < _CLOSE_ENOUGH:
            break
    turn *= 12 / (count**3 - count) / period
    garble = misfit - (steady.real**2 + steady.imag**2) / count
    return _Fit(middle, gain, turn, misfit / (count - 1), garble / (count - 2), sharpness)


@kernel
def acquire(
    x: Array, bank: Array, sync: Array, middle: float, lock: Lock
) -> tuple[float, float, Array]:
    """Refine the sync burst's time and carrier.

    Returns them, and the symbols up to the gap's end at a gain of 1; none if it is no sync burst.
    """
    period, carrier, dc = lock
    for _ in range(2):
        fit = _fit_burst(x, bank, sync, middle, (period, carrier, dc))
        if not fit.garble < WORST_MISFIT:
            return middle, carrier, np.empty(0, np.complex64)
        middle, carrier = fit.middle, carrier + fit.turn
    ahead, count = (HEADER + GAP) / 2 * period, np.int64(SYNC + HEADER + GAP)
    opening = read_symbols(x, bank, middle + ahead, count, (period, carrier, dc))
    upright = cmath.exp(-1j * carrier * ahead) * fit.gain.conjugate() * (1 / abs(fit.gain) ** 2)
    for k in range(len(opening)):
        opening[k] *= upright
    return middle, carrier, opening


@kernel
def follow(
    x: Array, bank: Array, known: Array, sizes: Array, knots: Array, middle: float, lock: Lock
) -> Array:
    """Go from burst to burst, each one correcting the clock and the carrier that find the next.

    `known` has all their symbols, and `knots` their middles, in symbols. Returns rows of their
    times, unwrapped phases, sharpness, misfit and garble. One that is too garbled is passed over,
    and has nothing but an infinite garble.
    """
    period, carrier, dc = lock
    track = np.empty((5, len(sizes)))
    first, phase, knot = 0, 0.0, knots[0]
    for i in range(len(sizes)):
        distance = knots[i] - knot
        expected = middle + distance * period
        fit = _fit_burst(x, bank, known[first : first + sizes[i]], expected, (period, carrier, dc))
        first, track[4, i] = first + sizes[i], math.inf
        if not fit.garble < WORST_MISFIT:
            continue
        phase += carrier * (fit.middle - middle)
        surprise = cmath.phase(fit.gain * cmath.exp(-1j * phase))
        carrier += surprise * distance / (distance**2 + _CARRIER_BASELINE**2) / period
        period += (fit.middle - expected) * distance / (distance**2 + _CLOCK_BASELINE**2)
        middle, phase, knot = fit.middle, phase + surprise, knots[i]
        track[0, i], track[1, i] = middle, phase
        track[2, i], track[3, i], track[4, i] = fit.sharpness, fit.misfit, fit.garble
    return track
