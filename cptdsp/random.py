"""Random numbers for your own blocks, inside a kernel or in Python.

Each function returns items `first` to `first + count` of an endless stream, which depends on the
key alone. Give the block's `position` as `first` (times n, for n numbers a step), and any chunk,
thread or process gets the same numbers. The key comes from the mixin `cptdsp.Random`.

The four kinds are independent of each other. For several streams of one kind, number them with
`stream`.

>>> key = np.uint64(1)
>>> (uniform(key, 0, 5)[3:] == uniform(key, 3, 2)).all().item()
True
"""

import numpy as np
from numpy import uint64

from .runtime.arrays import Array
from .runtime.errors import ParameterError
from .runtime.kernels.jit import inline, kernel
from .runtime.kernels.random import fill_bits, fill_gaussian, fill_uniform

__all__ = ["bits", "gaussian", "integers", "uniform"]

_GAUSSIAN, _UNIFORM, _INTEGERS, _BITS = range(4)
# An odd number near 2^64 over the golden ratio, whose multiples are spread widely.
_KEY_STEP = uint64(0x9E3779B97F4A7C15)
_HALF, _LOW = uint64(32), uint64(0xFFFFFFFF)


@inline
def _key_of(key: uint64, kind: int, stream: int, first: int) -> uint64:
    if first < 0:
        raise ParameterError("a random stream has no items before number 0")
    return uint64(key) ^ uint64(4 * stream + kind) * _KEY_STEP


@kernel
def gaussian(key: uint64, first: int, count: int, stream: int = 0) -> Array:
    """Return complex64 numbers from CN(0, 1). Each part, times √2, is a standard real Gaussian."""
    out = np.empty(count, np.complex64)
    fill_gaussian(_key_of(key, _GAUSSIAN, stream, first), first, out)
    return out


@kernel
def uniform(key: uint64, first: int, count: int, stream: int = 0) -> Array:
    """Return float64 numbers that are uniform on [0, 1)."""
    out = np.empty(count, np.float64)
    fill_uniform(_key_of(key, _UNIFORM, stream, first), first, out)
    return out


@kernel
def integers(key: uint64, first: int, count: int, below: int, stream: int = 0) -> Array:
    """Return int64 numbers from 0 to `below` − 1, all as likely; `below` may be up to 2³²."""
    if not 1 <= below <= 1 << 32:
        raise ParameterError("random integers need a bound from 1 to 2**32")
    words, bound = np.empty(count, uint64), uint64(below)
    fill_bits(_key_of(key, _INTEGERS, stream, first), first, words)
    for n in range(count):
        # The top of a 96-bit product. Its bias is under 2⁻³², and no draw is ever rejected.
        words[n] = ((words[n] >> _HALF) * bound + ((words[n] & _LOW) * bound >> _HALF)) >> _HALF
    return words.view(np.int64)


@kernel
def bits(key: uint64, first: int, count: int, stream: int = 0) -> Array:
    """Return uint8 zeros and ones, both as likely."""
    out, skipped = np.empty(count, np.uint8), first % 64
    words = np.empty((skipped + count + 63) // 64, uint64)
    fill_bits(_key_of(key, _BITS, stream, first), first // 64, words)
    for n in range(count):
        place = uint64(skipped + n)
        out[n] = words[place >> uint64(6)] >> (place & uint64(63)) & uint64(1)
    return out
