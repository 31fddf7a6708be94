"""The logarithm and the exponential, to single precision.

These have no branches and call no library, so a plain loop over them becomes vector code.
"""

import math

import numpy as np
from numpy import float32, float64, int32, int64

from ..runtime.kernels.jit import inline
from ..runtime.kernels.simd import fma

_SQRT_HALF_BITS = int(float64(math.sqrt(0.5)).view(int64))
_LN_2 = math.log(2)
_LOWEST_POWER = float32(-80)


@inline
def log(x: float) -> float:
    """Return ln x, for x of at least 1e-300. An infinity or a NaN stays as it is."""
    # Split x into m·2^e with m near 1; then ln m = 2 artanh s, a short series in s.
    bits = float64(x).view(int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = int64(bits - (exponent << 52)).view(float64)
    s = float32(m - 1) / float32(m + 1)
    s2 = s * s
    series = fma(fma(fma(fma(s2, 2 / 9, 2 / 7), s2, 2 / 5), s2, 2 / 3), s2, 2) * s
    return float64(int32(exponent)) * _LN_2 + series if x < math.inf else x


@inline
def decay(x: float32) -> float32:
    """Return e^x, for x of at most 0. It stops at e^−80, short of the slow denormal numbers."""
    x = x if x > _LOWEST_POWER else _LOWEST_POWER
    halvings = np.rint(x * float32(1 / _LN_2))
    r = fma(halvings, -_LN_2, x)
    series = fma(
        fma(fma(fma(fma(fma(r, 1 / 720, 1 / 120), r, 1 / 24), r, 1 / 6), r, 0.5), r, 1), r, 1
    )
    return series * int32((int32(halvings) + 127) << 23).view(float32)
