"""Counter-based random numbers: item n of a stream depends only on the key and on n.

Any thread or process can therefore make any part of a stream, and get the same bits. The
generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
1, 2, 3", 2011).
"""

import math
from typing import Any

import numpy as np
from numpy import complex64, float32, float64, int32, uint32, uint64

from . import simd
from .jit import inline, kernel
from .ports import Array
from .simd import fma, load, store, view

_LOW = uint64(0xFFFFFFFF)
_HALF = uint64(32)
_MULTIPLIERS = uint64(0xD2511F53), uint64(0xCD9E8D57)
_KEY_STEPS = uint64(0x9E3779B9), uint64(0xBB67AE85)
_SQRT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))

# Several registers' worth, so that one's multiplications hide the latency of another's.
_COUNTERS = 16
_LANES = 32
_RAMP = np.arange(_COUNTERS, dtype=uint64)
# Items made at a time, so that the bits are still in the level 1 cache when they are used.
_BATCH = 1024


@inline
def _round(state: Any) -> Any:
    """Each 32-bit word sits in a 64-bit one whose top is ignored, as vector multipliers like."""
    a, b, c, d, key_low, key_high = state
    first, second = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
    a, b = (second >> _HALF) ^ (b ^ key_low), second
    c, d = (first >> _HALF) ^ (d ^ key_high), first
    return a, b, c, d, key_low + _KEY_STEPS[0], key_high + _KEY_STEPS[1]


@inline
def philox(key: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Encipher the 128-bit counter (low, high), of uint64 numbers or vectors, into two halves."""
    state = low, low >> _HALF, high, high >> _HALF, key, key >> _HALF
    # Written out, since LLVM does not unroll a loop this long.
    state = _round(_round(_round(_round(_round(state)))))
    a, b, c, d, _, _ = _round(_round(_round(_round(_round(state)))))
    return (a & _LOW) | (b << _HALF), (c & _LOW) | (d << _HALF)


@kernel
def fill_bits(key: uint64, first: int, out: Array) -> None:
    """Fill a uint64 array with items `first` onwards; one counter serves two items."""
    skew = first & 1 if len(out) else 0
    if skew:
        out[0] = philox(key, uint64(first >> 1), uint64(0))[1]
    counters = load(_RAMP, 0, _COUNTERS) + ((first + skew) >> 1)
    zeros = simd.spread(uint64(0), _COUNTERS)
    for index in range(skew, len(out), 2 * _COUNTERS):
        low, high = philox(key, counters, zeros)
        store(out, index, simd.interleave(low, high))
        counters += _COUNTERS


@kernel
def fill_uniform(key: uint64, first: int, out: Array) -> None:
    """Fill a float64 array with items `first` onwards of a stream that is uniform on [0, 1)."""
    bits = out.view(uint64)
    fill_bits(key, first, bits)
    for index in range(0, len(out), _LANES):
        # The top 52 bits become the fraction of a number in [1, 2).
        one_to_two = (load(bits, index, _LANES) >> 12) | (0x3FF << 52)
        store(out, index, view(one_to_two, float64) - 1.0)


@inline
def _minus_log(bits: Any) -> Any:
    """Return −ln u, where u = (bits + ½) / 2³¹ and bits has 31 bits."""
    scaled = view(simd.to_float(bits) + 0.5, int32)
    # Split u into m·2^e with m near 1; then ln m = 2 artanh s, a short series in s.
    exponent = (scaled - _SQRT_HALF_BITS) >> 23
    m = view(scaled - (exponent << 23), float32)
    s = (m - 1) / (m + 1)
    s2 = s * s
    series = fma(fma(fma(s2, -2 / 7, -2 / 5), s2, -2 / 3), s2, -2)
    return fma(series, s, simd.to_float(31 - exponent) * math.log(2))


@inline
def _cosine_sine(x: Any) -> tuple[Any, Any]:
    """Taylor series, as exact as float32 for |x| ≤ π/4."""
    x2 = x * x
    cosine = fma(fma(fma(fma(x2, 1 / 40320, -1 / 720), x2, 1 / 24), x2, -1 / 2), x2, 1)
    sine = fma(fma(fma(fma(x2, 1 / 362880, -1 / 5040), x2, 1 / 120), x2, -1 / 6), x2, 1)
    return cosine, sine * x


@inline
def _box_muller(bits: Any) -> Any:
    """Turn uint64 lanes into CN(0, 1): an exponential power and a uniform angle."""
    power_bits, angle_bits = simd.deinterleave(view(bits, int32))
    radius = simd.sqrt(_minus_log(view(view(power_bits, uint32) >> 1, int32)))
    # A quarter of the circle; a mirror and a half turn, each by one spare bit, give the rest.
    x, y = _cosine_sine(simd.to_float(angle_bits | 1) * (math.pi / 2**33))
    mirror = angle_bits << 31
    x, y = simd.where_negative(mirror, y, x), simd.where_negative(mirror, x, y)
    radius = view(view(radius, int32) ^ (power_bits << 31), float32)
    return view(simd.interleave(radius * x, radius * y), complex64)


@kernel
def fill_gaussian(key: uint64, first: int, out: Array) -> None:
    """Fill a complex64 array with items `first` onwards of a CN(0, 1) stream.

    The power comes from 31 bits, so each part reaches 6.6 standard deviations.
    """
    for start in range(0, len(out), _BATCH):
        batch = out[start : start + _BATCH]
        bits = batch.view(uint64)
        fill_bits(key, first + start, bits)
        for index in range(0, len(batch), _LANES):
            store(batch, index, _box_muller(load(bits, index, _LANES)))
