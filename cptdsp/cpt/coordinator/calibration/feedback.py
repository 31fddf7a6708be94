"""From the devices' gains to the few bits that each is told."""

import math

import numpy as np

from ....runtime.arrays import Array

# All devices are told five words: the middle and the width of each quantiser, and the last trim.
_WORD_BITS = 16
BROADCAST_BITS = 5 * _WORD_BITS
# No device is turned up or down by more than this beside the others, nor all together by that.
_MOST_OWN_DB = 12.0
MOST_COMMON_DB = 20.0
# A device this weak was in a fade all along, and its hardware is unknown.
_UNHEARD = 0.2
_WIDTHS = np.geomspace(1 / 32, 1, 21)
_MOST_TRIED = 10_000


def quantized_inverse(gains: Array, bits: int) -> tuple[Array, float]:
    """Return what each device makes of `bits` about 1 / gain, and the amplitude that all share.

    Half the bits are for the gain in dB, with any odd one, and half for the phase.
    """
    typical = float(np.median(abs(gains))) or 1.0
    turn = float(np.angle(np.sum(gains)))
    own = gains / (typical * np.exp(1j * turn))
    own = np.where(abs(own) < _UNHEARD, 1, own)
    own_db = np.clip(-20 * np.log10(abs(own)), -_MOST_OWN_DB, _MOST_OWN_DB)
    gain_db = _quantized(own_db, bits - bits // 2, _MOST_OWN_DB)
    phase = _quantized(-np.angle(own), bits // 2, math.pi) - _word(turn, math.pi)
    common = broadcast_gain(1 / typical)
    return common * 10 ** (gain_db / 20) * np.exp(1j * phase), common


def broadcast_gain(gain: float) -> float:
    """Return an amplitude as one word can tell it."""
    return 10 ** (_word(20 * math.log10(gain), MOST_COMMON_DB) / 20)


def _word(value: float, limit: float) -> float:
    step = limit / 2 ** (_WORD_BITS - 1)
    return round(min(max(value, -limit), limit - step) / step) * step


def _quantized(values: Array, bits: int, limit: float) -> Array:
    """Round to 2^bits evenly spaced levels about 0, over the width that does least harm."""

    def rounded(some: Array, width: float) -> Array:
        step, half = 2 * width / 2**bits, (2**bits - 1) / 2
        return (np.clip(np.rint(some / step + half), 0, 2 * half) - half) * step

    widths = [width for share in _WIDTHS if (width := _word(share * abs(values).max(), limit))]
    if not widths:
        return np.zeros(len(values))
    tried = values[:: -(-len(values) // _MOST_TRIED)]
    return rounded(values, min(widths, key=lambda w: np.sum((rounded(tried, w) - tried) ** 2)))
