"""Fits over a frame's reference bursts: straight lines, steps, jumps, DC and gain.

`knots` are the bursts' middles in symbols. A burst's value has a variance of misfit / (2 weight).
"""

import cmath
import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import load, store

# Noise alone passes this many standard deviations about once in thirty million tries.
_SIGMAS = 5.5
# The χ² of a trend, and of a wander about it, is seldom above these under noise alone.
_USUAL_TREND, _USUAL_WANDER = 5, 16
_LANES = 8


@kernel
def fit_line(knots: Array, weights: Array, values: Array) -> tuple[float, float, float]:
    """Return the weighted means of the knots and of the values, and the slope through them."""
    total = centre = mean = spread = moment = 0.0
    for i in range(len(knots)):
        total += weights[i]
        centre += weights[i] * knots[i]
        mean += weights[i] * values[i]
    centre, mean = centre / total, mean / total
    for i in range(len(knots)):
        spread += weights[i] * (knots[i] - centre) ** 2
        moment += weights[i] * (knots[i] - centre) * (values[i] - mean)
    return centre, mean, moment / spread


@kernel
def has_step(knots: Array, weights: Array, values: Array, misfit: float, least: float) -> bool:
    """Say whether, besides a straight line, the values have a step of `least` or more."""
    step = np.zeros(len(knots))
    for place in range(len(knots) - 1):
        step[place] = 1
        centre, mean, slope = fit_line(knots, weights, step)
        information = moment = 0.0
        for i in range(len(knots)):
            # The part of the step that no line can imitate.
            rest = step[i] - mean - slope * (knots[i] - centre)
            information += weights[i] * rest**2
            moment += weights[i] * rest * values[i]
        if abs(moment) / information > max(_SIGMAS * math.sqrt(misfit / 2 / information), least):
            return True
    return False


@kernel
def has_jump(knots: Array, weights: Array, values: Array, misfit: float, least: float) -> bool:
    """Say whether a value lies `least` or more from the line between its two neighbours."""
    for i in range(1, len(knots) - 1):
        share = (knots[i] - knots[i - 1]) / (knots[i + 1] - knots[i - 1])
        miss = values[i] - (1 - share) * values[i - 1] - share * values[i + 1]
        spread = 1 / weights[i] + (1 - share) ** 2 / weights[i - 1] + share**2 / weights[i + 1]
        if not abs(miss) < max(_SIGMAS * math.sqrt(misfit / 2 * spread), least):
            return True
    return False


@kernel
def smooth(knots: Array, weights: Array, values: Array, misfit: float) -> None:
    """Move the values to their mean, keeping a trend or a wander as far as it exceeds the noise.

    On a steady path the whole frame then shares one well-measured gain.
    """
    centre, mean, slope = fit_line(knots, weights, values)
    trend_chi2 = wander_chi2 = 0.0
    for i in range(len(knots)):
        trend = slope * (knots[i] - centre)
        trend_chi2 += 2 * weights[i] / misfit * trend**2
        wander_chi2 += 2 * weights[i] / misfit * (values[i] - mean - trend) ** 2
    trend_kept = max(0.0, 1 - _USUAL_TREND / trend_chi2)
    wander_kept = max(0.0, 1 - _USUAL_WANDER / wander_chi2)
    for i in range(len(knots)):
        trend = slope * (knots[i] - centre)
        values[i] = mean + trend_kept * trend + wander_kept * (values[i] - mean - trend)


@kernel
def fit_references(
    symbols: Array, known: Array, starts: Array, sizes: Array, gap: tuple[int, int], turn: float
) -> tuple[Array, complex, float, float]:
    """Fit a gain to each burst, and the DC that is left, which is now the tone exp(j turn k).

    A DC blocker would take the all-ones pilot away with the DC, and the gap alone is too short:
    the DC's error adds straight to ζ. So the bursts, which are known, help to measure it.
    Returns rows of the gains' logarithms and unwrapped phases; the DC; and the power that is left
    in the gap and in the bursts.
    """
    count = len(sizes)
    # For each burst, and then the gap: how much of the known symbols is in the received ones and
    # in the tone; and, with that much taken from both, their product and their energies.
    sums = np.empty((count + 1, 5), np.complex128)
    first, tone_step = 0, cmath.exp(1j * turn)
    for i in range(count + 1):
        start, size = (starts[i], sizes[i]) if i < count else gap
        tone = cmath.exp(1j * turn * start)
        gain = leak = product = energy = 0j
        for k in range(size):
            symbol, undo = (
                symbols[start + k] + 0j,
                known[first + k].conjugate() if i < count else 0j,
            )
            gain += symbol * undo
            leak += tone * undo
            product += symbol * tone.conjugate()
            energy += symbol * symbol.conjugate()
            tone *= tone_step
        gain, leak, first = gain / max(size, 1), leak / max(size, 1), first + size
        sums[i, 0], sums[i, 1], sums[i, 2] = gain, leak, product - size * gain * leak.conjugate()
        sums[i, 3], sums[i, 4] = energy - size * abs(gain) ** 2, size * (1 - abs(leak) ** 2)

    product = energy = 0j
    for i in range(count + 1):
        product, energy = product + sums[i, 2], energy + sums[i, 4]
    dc = product / energy.real
    logs = np.empty((2, count))
    phase = error = left = 0.0
    for i in range(count + 1):
        error += left
        left = (sums[i, 3] - 2 * dc.conjugate() * sums[i, 2] + abs(dc) ** 2 * sums[i, 4]).real
        if i < count:
            gain = sums[i, 0] - dc * sums[i, 1]
            phase += cmath.phase(gain * cmath.exp(-1j * phase))
            logs[0, i], logs[1, i] = np.log(abs(gain)), phase
    return logs, dc, left / max(gap[1], 1), error / (len(known) - count)


@kernel
def correct(symbols: Array, dc: complex, turn: float, knots: Array, logs: Array) -> Array:
    """Return the symbols, less the tone dc·exp(j turn k), over the gain at each.

    The gain's logarithm and its phase run straight between the knots, and on past the outer two.
    """
    corrected = np.empty(len(symbols), np.complex64)
    inverses, tones = np.empty(_LANES, np.complex64), np.empty(_LANES, np.complex64)
    for i in range(len(knots) - 1):
        here = complex(logs[0, i], logs[1, i])
        slope = (complex(logs[0, i + 1], logs[1, i + 1]) - here) / (knots[i + 1] - knots[i])
        first = int(knots[i]) if i else 0
        stop = int(knots[i + 1]) if i < len(knots) - 2 else len(symbols)
        for k in range(_LANES):
            inverses[k] = cmath.exp(-here - slope * (first + k - knots[i]))
            tones[k] = dc * cmath.exp(1j * turn * (first + k))
        inverse, inverse_step = load(inverses, 0, _LANES), cmath.exp(-slope * _LANES)
        tone, tone_step = load(tones, 0, _LANES), cmath.exp(1j * turn * _LANES)
        for k in range(first, stop, _LANES):
            store(corrected, k, (load(symbols, k, _LANES) - tone) * inverse)
            tone, inverse = tone * tone_step, inverse * inverse_step
    return corrected
