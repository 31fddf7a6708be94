"""From a complex number to its angle and back, in single precision.

These have no branches and call no library, so a plain loop over them becomes vector code.
"""

import math

import numpy as np
from numpy import float32, int32

from ..runtime.kernels.jit import inline
from ..runtime.kernels.simd import fma

_ZERO, _HALF_PI, _PI = float32(0), float32(math.pi / 2), float32(math.pi)
_EXPONENT = 0x7F800000


@inline
def angle(z: np.complex64) -> float32:
    """Return the angle of z, from −π to π, to within 4e-7. That of 0 is 0."""
    across, up = abs(z.real), abs(z.imag)
    steep = across < up
    small, large = (across, up) if steep else (up, across)
    t = small / large if large != 0 else small
    # A minimax fit to the arctangent from 0 to 1. Mirror images give the other seven octants.
    s = t * t
    series = fma(fma(fma(s, -0.00435539784, 0.023040109), s, -0.057773554), s, 0.097942322)
    series = fma(fma(fma(series, s, -0.139765813), s, 0.199627039), s, -0.33331659)
    turned = fma(series * s, t, t)
    turned = _HALF_PI - turned if steep else turned
    return float32(math.copysign(_PI - turned if z.real < _ZERO else turned, z.imag))


@inline
def angle_between(z: np.complex64, reference: np.complex64) -> float32:
    """Return the angle of z · conj(reference), even where that product is beyond float32."""
    # A power of two brings the reference near 1, and rounds nothing.
    exponent = float32(abs(reference.real) + abs(reference.imag)).view(int32) & _EXPONENT
    scale = int32(max(0x7E800000 - int(exponent), 0x00800000)).view(float32)
    c, d = reference.real * scale, reference.imag * scale
    return angle(np.complex64(complex(z.real * c + z.imag * d, z.imag * c - z.real * d)))


@inline
def phasor(turns: float) -> np.complex64:
    """Return exp(2πj · turns), to within 2e-7."""
    quarters = np.rint(4 * turns)
    # Within an eighth of a turn, Taylor's series are as exact as float32.
    x = float32((4 * turns - quarters) * (math.pi / 2))
    s = x * x
    cosine = fma(fma(fma(fma(s, 1 / 40320, -1 / 720), s, 1 / 24), s, -1 / 2), s, 1)
    sine = fma(fma(fma(fma(s, 1 / 362880, -1 / 5040), s, 1 / 120), s, -1 / 6), s, 1) * x
    quadrant = int32(quarters)
    real, imaginary = (-sine, cosine) if quadrant & 1 else (cosine, sine)
    sign = float32(1 - (quadrant & 2))
    return np.complex64(complex(sign * real, sign * imaginary))
