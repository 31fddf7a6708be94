"""Finding a dropout that a recorder has filled in. Zeros would read as slots with K = 0."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.views import to_read
from . import frame


def is_blanked(body: Array, x: Array, start: float, sps: float, length: float) -> bool:
    """Say whether a frame's `body` has more equal samples in a row than its noise would leave."""
    if not (longest := longest_blank(body)):
        return False
    # At most how readily the noise repeats a sample. No blank covers both quiet parts unseen.
    chance = 1.0
    for part in (frame.SYNC + frame.HEADER, frame.GAP), (length - frame.GUARD, frame.GUARD):
        quiet = quiet_samples(x, start, sps, *part)
        count = np.count_nonzero(quiet[1:] == quiet[:-1])
        chance = min(chance, (count + 2 * math.sqrt(count) + 3) / (len(quiet) + 3))
    # Noise of under a quantiser step leaves long runs of its own, and then there is no telling.
    return chance < 0.2 and chance**longest < 1e-12


def quiet_samples(x: Array, start: float, sps: float, first: float, length: int) -> Array:
    """Return the samples of a part of a frame that no neighbouring pulse reaches."""
    reach = frame.PULSE_SPAN / 2
    begin = start + (first + reach) * sps
    return x[int(begin) : int(begin + (length - 2 * reach) * sps)]


@kernel
def longest_blank(x: Array) -> int:
    """Return the most repeats in a row, if they are four or more.

    A row that the signal rises into or falls out of is clipping, and does not count.
    """
    bits = to_read(x, np.uint64)
    longest = last = 0
    peak = np.float32(0)
    for probe in range(2, len(bits) - 1, 3):
        if probe < last or bits[probe - 1] != bits[probe] or bits[probe + 1] != bits[probe]:
            continue
        first = last = probe
        while first > 0 and bits[first - 1] == bits[probe]:
            first -= 1
        while last < len(bits) - 1 and bits[last + 1] == bits[probe]:
            last += 1
        level, before, after = x[probe], x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)]
        if last - first < 4 or min(abs(before - level), abs(after - level)) < abs(level) / 2:
            continue
        # A hard-driven signal can jump into a corner, but I or Q is then at that limit already.
        if not peak:
            for part in to_read(x, np.float32):
                peak = np.maximum(peak, abs(part))
        in_corner = min(abs(level.real), abs(level.imag)) > 0.98 * peak
        along_edge = level.real in (before.real, after.real) or level.imag in (
            before.imag,
            after.imag,
        )
        if not (in_corner and along_edge):
            longest = max(longest, last - first)
    return longest
