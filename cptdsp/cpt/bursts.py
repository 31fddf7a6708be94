"""Loops over bursts: the runs of pilot symbols that lie back to back in a stream.

A burst is only a few symbols long, so each is handled as one vector or a few. A vector may reach
past its burst's end; the next burst then overwrites the excess.
"""

from typing import Any

import numpy as np

from ..runtime.jit import kernel
from ..runtime.parameters import whole
from ..runtime.ports import Array
from ..runtime.simd import load, store
from .scenario import MAX_SYMBOLS

LANES = 4
_MOST_UNROLLED = 8


def check_symbols(symbols: int) -> int:
    return whole("the number of symbols", symbols, 1, MAX_SYMBOLS)


def unrolled(values: Array) -> Any:
    """Return a short array as a tuple: numba knows its length, and LLVM unrolls loops over it."""
    return tuple(values) if len(values) <= _MOST_UNROLLED else values


def burst_of(symbols: int) -> Any:
    """Return a kernel argument whose `len` is the burst's, and a constant if that is short."""
    return unrolled(np.zeros(symbols, np.uint8))


@kernel
def scale_bursts(burst: Any, gains: Array, x: Array, out: Array) -> None:
    """Multiply each burst by its own real or complex gain."""
    symbols = len(burst)
    for index in range(len(gains)):
        gain = gains[index]
        for part in range(0, symbols, LANES):
            n = index * symbols + part
            store(out, n, load(x, n, LANES) * gain)
