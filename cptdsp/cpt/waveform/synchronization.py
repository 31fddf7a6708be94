"""Finding each reference burst in time and phase, and following them through a frame."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from .frame import HEADER, ROLLOFF, SYNC
from .sampler import Lock, read_symbols

# A burst is garbled if its fit leaves more than this share of its power.
WORST_MISFIT = 0.3

# The slope of the raised-cosine pulse 1, 2, 3 and 4 symbols after its peak.
_PULSE_SLOPES = tuple(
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
    # The timing's variance is misfit / (2 sharpness) symbols².
    sharpness: float
    symbols: Array


@kernel
def _fit_burst(x: Array, bank: Array, known: Array, middle: float, lock: Lock) -> _Fit:
    """Fit time, gain and frequency to a burst near `middle`, by Gauss-Newton steps in time.

    Symbols read τ late are gain × (known + τ slope). At the right time the neighbouring slots
    add nothing, however strong they are; the peak of a correlation would be pulled by them.
    """
    count, period = len(known), lock[0]
    slope = np.zeros(count, np.complex64)
    for m, weight in enumerate(_PULSE_SLOPES):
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
        for k in range(count):
            error = symbols[k] * inverse - known[k]
            late += (error * slope[k].conjugate()).real
            turn += (error * known[k].conjugate()).imag * (k - (count - 1) / 2)
            misfit += error.real**2 + error.imag**2
            sharpness += slope[k].real ** 2 + slope[k].imag ** 2
        late /= sharpness
        if not math.isfinite(late):
            break
        middle -= max(-_LONGEST_STEP, min(late, _LONGEST_STEP)) * period
        if abs(late) < _CLOSE_ENOUGH:
            break
    turn *= 12 / (count**3 - count) / period
    return _Fit(middle, gain, turn, misfit / (count - 1), sharpness, symbols)


@kernel
def acquire(
    x: Array, bank: Array, sync: Array, middle: float, lock: Lock
) -> tuple[float, float, Array]:
    """Refine the sync burst's time and carrier; return them, and the header's symbols or none."""
    period, carrier, dc = lock
    for _ in range(2):
        fit = _fit_burst(x, bank, sync, middle, (period, carrier, dc))
        if not fit.misfit < 2 * WORST_MISFIT:
            return middle, carrier, fit.symbols[:0]
        middle, carrier = fit.middle, carrier + fit.turn
    ahead = (SYNC + HEADER) / 2 * period
    header = read_symbols(x, bank, middle + ahead, np.int64(HEADER), (period, carrier, dc))
    upright = cmath.exp(-1j * (cmath.phase(fit.gain) + carrier * ahead))
    for k in range(len(header)):
        header[k] *= upright
    return middle, carrier, header


@kernel
def follow(
    x: Array, bank: Array, known: Array, sizes: Array, knots: Array, middle: float, lock: Lock
) -> tuple[Array, float, int]:
    """Go from burst to burst, each one correcting the clock and the carrier that find the next.

    `known` has all their symbols, and `knots` their middles, in symbols. Returns rows of their
    times, unwrapped phases and sharpness; their misfit, which is infinite if one is garbled; and
    the number of wrong bits in the last.
    """
    period, carrier, dc = lock
    track = np.empty((3, len(sizes)))
    first, phase, misfit = 0, 0.0, 0.0
    for i in range(len(sizes)):
        distance = knots[i] - knots[max(i - 1, 0)]
        expected = middle + distance * period
        burst = known[first : first + sizes[i]]
        fit = _fit_burst(x, bank, burst, expected, (period, carrier, dc))
        if not fit.misfit < WORST_MISFIT:
            return track, math.inf, 0
        phase += carrier * (fit.middle - middle)
        surprise = cmath.phase(fit.gain * cmath.exp(-1j * phase))
        carrier += surprise * distance / (distance**2 + _CARRIER_BASELINE**2) / period
        period += (fit.middle - expected) * distance / (distance**2 + _CLOCK_BASELINE**2)
        middle, phase, first = fit.middle, phase + surprise, first + sizes[i]
        track[0, i], track[1, i], track[2, i] = middle, phase, fit.sharpness
        misfit += fit.misfit * sizes[i] / len(known)
    wrong = 0
    for k in range(len(burst)):
        heard = fit.symbols[k] * fit.gain.conjugate()
        wrong += int(heard.real * burst[k].real < 0) + int(heard.imag * burst[k].imag < 0)
    return track, misfit, wrong
