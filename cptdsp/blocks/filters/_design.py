"""Linear-phase filters from their edges, by Kaiser's window. Frequencies are in cycles a sample."""

import functools
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, read_only


class Band(NamedTuple):
    """What a filter passes. The gain is a half at `low` and `high`, in mid-transition.

    A band that reaches ±0.5 has no edge there. A `mirrored` one passes −high to −low as well.
    """

    low: float
    high: float
    transition: float
    attenuation_db: float
    mirrored: bool

    @property
    def length(self) -> float:
        """Kaiser's estimate of the number of taps."""
        return (self.attenuation_db - 7.95) / (2.285 * 2 * np.pi * self.transition) + 1


@functools.lru_cache(maxsize=16)
def design(band: Band) -> Array:
    """Return an odd number of taps whose gain, outside the transitions, is as close as asked."""
    # The estimate can fall a few dB short, above all where the ripples of two edges meet.
    for margin in (0, 0.5, 1, 2, 3, 4, 6, 8, 12, 16):
        taps = _windowed(band._replace(attenuation_db=band.attenuation_db + margin))
        if _worst_error(taps, band) <= 10 ** (-band.attenuation_db / 20):
            break
    return read_only(taps)


def _windowed(band: Band) -> Array:
    from scipy.signal import firwin, kaiser_beta

    length, window = int(band.length) + 1 | 1, ("kaiser", kaiser_beta(band.attenuation_db))
    if band.mirrored:
        edges = [edge for edge in (band.low, band.high) if 0 < edge < 0.5]
        return np.asarray(firwin(length, edges, window=window, pass_zero=not band.low, fs=1))
    turns = (band.low + band.high) / 2 * (np.arange(length) - length // 2)
    low_pass = firwin(length, (band.high - band.low) / 2, window=window, fs=1)
    return np.asarray(low_pass * np.exp(2j * np.pi * turns))


def _worst_error(taps: Array, band: Band) -> float:
    points = 1 << (8 * len(taps) + 4096).bit_length()
    corners = np.add.outer([band.low, band.high], [-band.transition / 2, band.transition / 2])
    exact = [np.exp(-2j * np.pi * f * np.arange(len(taps))) @ taps for f in corners.flat]
    gain = abs(np.append(np.fft.fft(taps, points), exact))
    frequency = np.append(np.fft.fftfreq(points), corners)
    low, high = band.low, band.high
    if band.mirrored:
        frequency = abs(frequency - frequency.round())
        low, high = low or -high, 1 - low if high == 0.5 else high
    from_centre = frequency - (low + high) / 2
    outside = abs(from_centre - from_centre.round()) - (high - low) / 2
    counted = abs(outside) > 0.4999 * band.transition
    return float(abs(gain - (outside < 0))[counted].max())
