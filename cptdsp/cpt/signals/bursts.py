"""Loops over bursts: the runs of pilot symbols that lie back to back in a stream.

A kernel learns a burst's length from an argument made by `burst_of`. For a short burst that is
a constant to the compiler, and the burst is one vector. A long one is taken in parts; the last
may reach past the burst's end, and the next burst then overwrites the excess.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ...runtime.arrays import Array
from ...runtime.kernels import simd
from ...runtime.kernels.jit import inline
from ...runtime.kernels.simd import Lanes
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_SYMBOLS

# Made by `burst_of`: only the length counts, as that of a burst or as the number of antennas.
Burst = tuple[int, ...] | Array
Antennas = Burst

_MOST_UNROLLED = 8

_PART = (0,) * 4


def check_symbols(symbols: int) -> int:
    return whole("the number of symbols", symbols, 1, MAX_SYMBOLS)


def unrolled(values: Array) -> tuple[Any, ...] | Array:
    """Return a short array as a tuple: numba knows its length, and LLVM unrolls loops over it."""
    return tuple(values) if len(values) <= _MOST_UNROLLED else values


def burst_of(symbols: int) -> Burst:
    """Return a kernel argument whose `len` is the burst's, and a constant if that is short."""
    return unrolled(np.zeros(symbols, np.uint8))


def lanes(burst: Burst) -> tuple[int, ...]:
    """Return a tuple as long as one part of a burst. Like the next two, it is for kernels."""
    raise NotImplementedError


def load_part(x: Array, index: int, burst: Burst) -> Lanes:
    """Return the part of a burst that begins at `x[index]`, as a vector."""
    raise NotImplementedError


def store_part(x: Array, index: int, burst: Burst, part: Lanes) -> None:
    """Write the part of a burst that begins at `x[index]`."""
    raise NotImplementedError


@overload(lanes, inline="always")
def _lanes(burst):  # type: ignore[no-untyped-def]
    return (lambda burst: burst) if isinstance(burst, types.BaseTuple) else lambda burst: _PART


@overload(load_part, jit_options={"forceinline": True})
def _load_part(x, index, burst):  # type: ignore[no-untyped-def]
    load = simd.load_exactly if isinstance(burst, types.BaseTuple) else simd.load
    return lambda x, index, burst: load(x, index, lanes(burst))


@overload(store_part, jit_options={"forceinline": True})
def _store_part(x, index, burst, part):  # type: ignore[no-untyped-def]
    if isinstance(burst, types.BaseTuple):
        return lambda x, index, burst, part: simd.store_exactly(x, index, burst, part)
    return lambda x, index, burst, part: simd.store(x, index, part)


@inline
def scale_bursts(burst: Burst, gains: Array, x: Array, out: Array) -> None:
    """Multiply each burst by its own real or complex gain."""
    symbols = len(burst)
    for index in range(len(gains)):
        gain = gains[index]
        for n in range(0, symbols, len(lanes(burst))):
            start = index * symbols + n
            store_part(out, start, burst, load_part(x, start, burst) * gain)


ESTIMATE = Port("estimate")
PATH_GAIN = Port("path_gain", np.float32)


class BurstScaler(KernelBlock):
    """The ports of a block that multiplies each burst by a gain worked out from other inputs."""

    def __init__(self, symbols: int, *others: Port) -> None:
        symbols = check_symbols(symbols)
        self._burst = burst_of(symbols)
        self.inputs = [Port("in", items=symbols), *others]
        self.outputs = [Port("out", items=symbols)]
