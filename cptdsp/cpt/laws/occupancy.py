"""The likelihood of K when each device picks one of N orthogonal pilots at random.

Powers are in devices. With n devices on it, a pilot has the power n + ν at each of M antennas on
average, where ν is the noise. Its measured mean power e then has the likelihood

    f(e | n) ∝ exp(−M (ln(n + ν) + e / (n + ν)))

The devices fall on the pilots by the multinomial law, and so

    L(K) = K! / Nᴷ · Σ Πⱼ f(eⱼ | nⱼ) / nⱼ!,   over all n₁ + … + n_N = K

That sum is the convolution of N sequences. Each function here gives ln L from K = 0 up, but for a
constant.
"""

import math

import numpy as np
import scipy

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel

# The rows of `tabulate`.
_CONSTANT, _PER_POWER, _LOG_FACTORIAL = range(3)
SCRATCH_ROWS = 3

# Smaller terms are dropped, so that no product of two is subnormal, which would be slow.
_LOG_TINY = -345.0
_TINY = math.exp(_LOG_TINY)
# What was dropped cannot be seen in a sum above this.
_TRUSTED = 1e-132
_LOG_UNSEEN = -40.0


def tabulate(most: int, antennas: int, noise: float) -> Array:
    """Return what the likelihood needs of each count from 0 to `most`."""
    counts = np.arange(most + 1)
    log_factorial = scipy.special.gammaln(counts + 1)
    constant = -antennas * np.log(counts + noise) - log_factorial
    return np.array([constant, -antennas / (counts + noise), log_factorial])


@inline
def _log_term(table: Array, power: float, count: int) -> float:
    """Return ln(f(e | n) / n!)."""
    return table[_CONSTANT, count] + table[_PER_POWER, count] * power


@kernel
def log_likelihoods(table: Array, powers: Array, scratch: Array, out: Array) -> None:
    """Convolve in logarithms, which is safe for any powers, and slow."""
    for count in range(len(out)):
        out[count] = _log_term(table, powers[0], count)
    terms = scratch[0]
    for power in powers[1:]:
        for count in range(len(out)):
            terms[count] = _log_term(table, power, count)
        for total in range(len(out) - 1, -1, -1):
            largest, sum_ = -np.inf, 0.0
            for count in range(total + 1):
                largest = max(largest, out[total - count] + terms[count])
            for count in range(total + 1):
                term = out[total - count] + terms[count] - largest
                if term > _LOG_UNSEEN:
                    sum_ += math.exp(term)
            out[total] = largest + math.log(sum_)
    for total in range(len(out)):
        out[total] += table[_LOG_FACTORIAL, total] - total * math.log(len(powers))


@kernel
def log_likelihoods_near(
    table: Array, powers: Array, guess: float, scratch: Array, out: Array
) -> tuple[int, int]:
    """Convolve plain numbers, and return the first and last K that did not underflow.

    Weighing each device by guess / N makes the sums largest near K = guess, and is undone at the
    end. Outside the range returned, `out` holds the upper bound at the nearest K that underflowed.
    """
    size, log_guess = len(out), math.log(guess)
    sums, terms, spare = scratch[0][:size], scratch[1][:size], scratch[2][:size]
    tilt = log_guess - math.log(len(powers))
    _tilted_terms(table, powers[0], tilt, sums)
    for pilot in range(1, len(powers)):
        _tilted_terms(table, powers[pilot], tilt, terms)
        _convolve(sums, terms, spare)
    first, last = _trusted_range(sums)
    for total in range(size):
        near = min(max(total, first - 1), last + 1)
        untilt = table[_LOG_FACTORIAL, near] - near * log_guess
        out[total] = math.log(max(sums[near], _TRUSTED)) + untilt
    return first, last


@inline
def _convolve(sums: Array, terms: Array, spare: Array) -> None:
    """Convolve `sums` with `terms` in place, as far as they reach."""
    size = len(sums)
    low, high = size, 0
    for total in range(size):
        spare[total] = 0.0
        if sums[total] > 0:
            low, high = min(low, total), total + 1
    for count in range(size - low):
        if terms[count] > 0:
            term, source, target = terms[count], sums[low:], spare[low + count :]
            for n in range(min(high - low, len(target))):
                target[n] += term * source[n]
    for total in range(size):
        sums[total] = spare[total] if spare[total] > _TINY else 0.0


@inline
def _trusted_range(sums: Array) -> tuple[int, int]:
    """Return the ends of the run around the largest sum; it is empty if even that is too small."""
    largest = int(np.argmax(sums))
    first, last = largest + 1, largest
    if sums[largest] > _TRUSTED:
        while first > 0 and sums[first - 1] > _TRUSTED:
            first -= 1
        while last < len(sums) - 1 and sums[last + 1] > _TRUSTED:
            last += 1
    return first, last


@inline
def _tilted_terms(table: Array, power: float, tilt: float, terms: Array) -> None:
    """Fill in one pilot's sequence, scaled to a sum of 1."""
    largest, sum_ = -np.inf, 0.0
    for count in range(len(terms)):
        terms[count] = _log_term(table, power, count) + count * tilt
        largest = max(largest, terms[count])
    for count in range(len(terms)):
        below = terms[count] - largest
        terms[count] = math.exp(below) if below > _LOG_TINY else 0.0
        sum_ += terms[count]
    for count in range(len(terms)):
        terms[count] *= 1 / sum_
