"""Loops over bursts: the runs of pilot symbols that lie back to back in a stream.

A burst is short, so a plain loop along it would leave most of a vector idle. A kernel here either
takes a group of bursts as a few full vectors, or a burst as one padded vector. Neither needs code
of its own for each length.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ...runtime.arrays import Array
from ...runtime.kernels import simd
from ...runtime.kernels.jit import inline
from ...runtime.kernels.simd import WIDEST, Lanes, keep_rolled, load_exactly, store_exactly, view
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_SYMBOLS

# Made by `burst_of`: only the length counts, as that of a burst or as the number of antennas.
Burst = tuple[int, ...] | Array
Antennas = Burst

_MOST_UNROLLED = 8
# The complex items in a register, and so the bursts that fill a whole number of registers.
_GROUP = WIDEST // 2

# Made by `part_of`: its length is that of a vector.
Part = tuple[int, ...]


def check_symbols(symbols: int) -> int:
    return whole("the number of symbols", symbols, 1, MAX_SYMBOLS)


def unrolled(values: Array) -> tuple[Any, ...] | Array:
    """Return a short array as a tuple: numba knows its length, and LLVM unrolls loops over it."""
    return tuple(values) if len(values) <= _MOST_UNROLLED else values


def burst_of(symbols: int) -> Burst:
    """Return a kernel argument whose `len` is the burst's, and a constant if that is short."""
    return unrolled(np.zeros(symbols, np.uint8))


def part_of(symbols: int) -> Part:
    """Return a kernel argument that gives the lanes in which to take a burst, a part at a time.

    The last part may reach past the burst's end. The next burst then overwrites the excess.
    """
    return (0,) * min(1 << (symbols - 1).bit_length(), _MOST_UNROLLED)


@functools.lru_cache(maxsize=16)
def _owners(symbols: int) -> Array:
    """Return a row for each register of `_GROUP` bursts: where each lane's gain is among theirs."""
    items, part = np.divmod(np.arange(symbols * WIDEST, dtype=np.int32), 2)
    return (2 * (items // symbols) + part).reshape(symbols, WIDEST)


def _register_of(gains: Array, first: int) -> Lanes:
    """Return a group's gains as pairs of floats. A real gain stands twice. Only for kernels."""
    raise NotImplementedError


def _times(x: Lanes, pairs: Lanes, gains: Array) -> Lanes:
    """Multiply by such pairs, as the type of `gains` says. Only for kernels."""
    raise NotImplementedError


@overload(_register_of, jit_options={"forceinline": True})
def _register_by_type(gains, first):  # type: ignore[no-untyped-def]
    def doubled(gains, first):  # type: ignore[no-untyped-def]
        group = load_exactly(gains, first, _GROUP)
        return simd.interleave(group, group)

    if isinstance(gains.dtype, types.Complex):
        return lambda gains, first: view(load_exactly(gains, first, _GROUP), np.float32)
    return doubled


@overload(_times, jit_options={"forceinline": True})
def _times_by_type(x, pairs, gains):  # type: ignore[no-untyped-def]
    if isinstance(gains.dtype, types.Complex):
        return lambda x, pairs, gains: x * view(pairs, np.complex64)
    return lambda x, pairs, gains: view(view(x, np.float32) * pairs, np.complex64)


@inline
def scale_bursts(owners: Array, gains: Array, x: Array, out: Array) -> None:
    """Multiply each burst by its own float32 or complex64 gain."""
    symbols, grouped = len(owners), len(gains) // _GROUP * _GROUP
    for first in range(0, grouped, _GROUP):
        group = _register_of(gains, first)
        for row in range(symbols):
            keep_rolled()
            at, own = first * symbols + row * _GROUP, load_exactly(owners, row * WIDEST, WIDEST)
            scaled = _times(load_exactly(x, at, _GROUP), simd.pick(group, own), gains)
            store_exactly(out, at, _GROUP, scaled)
    for burst in range(grouped, len(gains)):
        for at in range(burst * symbols, (burst + 1) * symbols, _GROUP):
            keep_rolled()
            simd.store(out, at, simd.load(x, at, _GROUP) * gains[burst])


ESTIMATE = Port("estimate")
PATH_GAIN = Port("path_gain", np.float32)


class BurstScaler(KernelBlock):
    """The ports of a block that multiplies each burst by a gain worked out from other inputs."""

    def __init__(self, symbols: int, *others: Port) -> None:
        self._symbols = symbols = check_symbols(symbols)
        self.inputs = [Port("in", items=symbols), *others]
        self.outputs = [Port("out", items=symbols)]

    @property
    def _burst(self) -> Array:
        """The argument for `scale_bursts`, whose length is a burst's."""
        # Not kept, as the block may yet move to a processor with other registers.
        return _owners(self._symbols)
