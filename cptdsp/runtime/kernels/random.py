"""Counter-based random numbers: item n of a stream depends only on the key and on n.

Any thread or process can therefore make any part of a stream, and get the same bits. The
generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
1, 2, 3", 2011).
"""

import math

import numpy as np
from numba import carray
from numpy import complex64, float32, float64, int32, uint32, uint64

from ..arrays import Array
from . import simd
from .jit import inline, kernel
from .simd import Lanes, fma, load, load_exactly, store, store_exactly, view

_LOW = uint64(0xFFFFFFFF)
_HALF = uint64(32)
_MULTIPLIERS = uint64(0xD2511F53), uint64(0xCD9E8D57)
_KEY_STEPS = uint64(0x9E3779B9), uint64(0xBB67AE85)
_ONE = float32(1)
_SQRT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))

# Several registers' worth, so that one's multiplications hide the latency of another's.
_LANES = 4 * simd.WIDEST
_COUNTERS = _LANES // 2
_RAMP = np.arange(_COUNTERS, dtype=uint64)
# Items made at a time, so that the bits are still in the level 1 cache when they are used.
_BATCH = 1024
_SCRATCH = _BATCH + _LANES

# A word of the counter or the key: a vector of them, or one for all lanes.
Word = Lanes | uint64


@inline
def _round(state: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """Each 32-bit word sits in a 64-bit one whose top is ignored, as vector multipliers like."""
    a, b, c, d, key_low, key_high = state
    first, second = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
    a, b = (second >> _HALF) ^ (b ^ key_low), second
    c, d = (first >> _HALF) ^ (d ^ key_high), first
    return a, b, c, d, key_low + _KEY_STEPS[0], key_high + _KEY_STEPS[1]


@inline
def philox(key: uint64, a: Word, b: Word, c: Word, d: Word) -> tuple[Lanes, ...]:
    """Encipher a counter of four words, each a uint64 or a vector of them, into four words."""
    # Written out, since LLVM does not unroll a loop this long.
    state = _round(_round(_round(_round(_round((a, b, c, d, key, key >> _HALF))))))
    return _round(_round(_round(_round(_round(state)))))[:4]


@inline
def _pack(low: Lanes, high: Lanes) -> Lanes:
    return (low & _LOW) | (high << _HALF)


@inline
def _fill_batch(key: uint64, first: int, length: int, lows: Array, highs: Array) -> int:
    """Write the two halves of some items' bits; return the place of item `first` among them.

    Items 2n and 2n + 1 come from the counter (0, n mod 2³², n div 2³², 0). Only the second word
    differs within a batch, which leaves most of the first three rounds the same for all of it.
    """
    skew = first % _LANES
    number, zero = uint64((first - skew) // 2), uint64(0)
    counters = load(_RAMP, 0, _COUNTERS) + (number & _LOW)
    for n in range(0, skew + length, _LANES):
        a, b, c, d = philox(key, zero, counters, number >> _HALF, zero)
        store_exactly(lows, n, _LANES, view(_pack(a, c), int32))
        store_exactly(highs, n, _LANES, view(_pack(b, d), int32))
        counters += _COUNTERS
    return skew


@inline
def _batch_length(first: int, remaining: int) -> int:
    # Batches end at fixed places in the stream, so none spans a carry in the counter.
    return min(_BATCH - first % _BATCH, remaining)


@kernel
def fill_bits(key: uint64, first: int, out: Array) -> None:
    """Fill a uint64 array with items `first` onwards of a stream of random bits."""
    lows = carray(simd.stack_memory(_SCRATCH, int32), _SCRATCH)
    highs = carray(simd.stack_memory(_SCRATCH, int32), _SCRATCH)
    start = 0
    while start < len(out):
        length = _batch_length(first + start, len(out) - start)
        skew = _fill_batch(key, first + start, length, lows, highs)
        for n in range(0, length, _LANES):
            low, high = load_exactly(lows, skew + n, _LANES), load_exactly(highs, skew + n, _LANES)
            store(out, start + n, view(simd.interleave(low, high), uint64))
        start += length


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
def _minus_log(bits: Lanes) -> Lanes:
    """Return −ln u, where u = (the top 31 bits + ½) / 2³¹."""
    scaled = view(simd.to_float(view(view(bits, uint32) >> 1, int32)) + 0.5, int32)
    # Split u into m·2^e with m near 1; then ln m = 2 artanh s, a short series in s.
    exponent = (scaled - _SQRT_HALF_BITS) >> 23
    m = view(scaled - (exponent << 23), float32)
    s = (m - 1) / (m + 1)
    s2 = s * s
    series = fma(fma(fma(s2, -2 / 7, -2 / 5), s2, -2 / 3), s2, -2)
    return fma(series, s, simd.to_float(31 - exponent) * math.log(2))


@inline
def _on_circle(bits: Lanes, radius: Lanes) -> Lanes:
    """Return complex numbers of this radius, at angles that are uniform if the bits are."""
    # The top 30 bits cover a quarter of the circle, where Taylor's series are as exact as float32.
    x = simd.to_float(bits & -4 | 2) * (math.pi / 2**33)
    x2 = x * x
    cosine = fma(fma(fma(fma(x2, 1 / 40320, -1 / 720), x2, 1 / 24), x2, -1 / 2), x2, 1)
    sine = fma(fma(fma(fma(x2, 1 / 362880, -1 / 5040), x2, 1 / 120), x2, -1 / 6), x2, 1) * x
    # A half turn and a mirror, each by one of the other bits, give the rest.
    radius = view(view(radius, int32) ^ (bits << 31), float32)
    mirror = bits << 30
    real = radius * simd.where_negative(mirror, sine, cosine)
    imaginary = radius * simd.where_negative(mirror, cosine, sine)
    return view(simd.interleave(real, imaginary), complex64)


@kernel
def fill_gaussian(
    key: uint64, first: int, out: Array, power: float32 | Array = _ONE, mean: Array | None = None
) -> None:
    """Fill a complex64 array with items `first` onwards of a stream of CN(mean, power).

    This is Box and Muller's method: an exponential |w|² and a uniform angle, each from half of an
    item's bits. A part reaches 6.6 standard deviations. Three short loops take turns on a batch,
    as the processor overlaps their iterations better than it would those of one long loop.

    Args:
        power: a float32, or an array with one for each item.
        mean: an array with one complex64 for each item, or None for zeros.
    """
    sizes = carray(simd.stack_memory(_SCRATCH, int32), _SCRATCH)
    angles = carray(simd.stack_memory(_SCRATCH, int32), _SCRATCH)
    start = 0
    while start < len(out):
        length = _batch_length(first + start, len(out) - start)
        skew = _fill_batch(key, first + start, length, sizes, angles)
        for n in range(skew, skew + length, _LANES):
            store_exactly(sizes, n, _LANES, view(_minus_log(load_exactly(sizes, n, _LANES)), int32))
        for n in range(0, length, _LANES):
            size = view(load_exactly(sizes, skew + n, _LANES), float32)
            radius = simd.sqrt(size * load(power, start + n, _LANES))
            w = _on_circle(load_exactly(angles, skew + n, _LANES), radius)
            if mean is not None:
                w += load(mean, start + n, _LANES)
            store(out, start + n, w)
        start += length
