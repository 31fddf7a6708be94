"""All devices' signatures, laid out so that a vector is matched to every one of them quickly.

Matches have two rows, the real parts and the imaginary ones, with a column for each device. The
rows are padded with zeros to whole tiles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy import float32, int32, int64
from numpy.typing import DTypeLike

from ....runtime.arrays import Array
from ....runtime.kernels import simd
from ....runtime.kernels.jit import inline, kernel
from ....runtime.kernels.native import prefetch
from ....runtime.kernels.simd import (
    fma,
    keep_rolled,
    load,
    load_exactly,
    spread,
    store_exactly,
    view,
)

TILE = 32
_LINE_BYTES, _BYTES_AHEAD = 64, 1024
# Up to this many devices, the matches between all signatures are kept: 32 MiB of them.
_MOST_TABULATED = 2048


class Codebook(NamedTuple):
    """The signatures a, each scaled to ‖a‖ = 1.

    Attributes:
        signatures: a row for each device.
        tiles: the same by tile, symbol, real or imaginary part, and device.
        gram: each signature's matches, or nothing where they are not kept.
    """

    signatures: Array
    tiles: Array
    gram: Array


@register_jitable
def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Like `np.empty`. A vector that straddles two cache lines would take twice as long to load."""
    size = 1
    for length in shape:
        size *= length
    room = np.empty(size + _LINE_BYTES, dtype)
    start = (_LINE_BYTES - int64(room.ctypes.data) % _LINE_BYTES) // room.itemsize
    return room[start : start + size].reshape(shape)


def make_codebook(signatures: Array, precision: DTypeLike = float32, *, gram: bool) -> Codebook:
    """Lay out signatures that have a mean power of 1."""
    devices, symbols = signatures.shape
    unit = np.ascontiguousarray(signatures / math.sqrt(symbols))
    padded = np.pad(unit, [(0, -devices % TILE), (0, 0)])
    parts = np.stack([padded.real, padded.imag]).reshape(2, -1, TILE, symbols)
    tiles = aligned((len(padded) // TILE, symbols, 2, TILE), precision)
    tiles[...] = parts.transpose(1, 3, 0, 2)
    rows = aligned((devices * (gram and devices <= _MOST_TABULATED), 2, len(padded)), precision)
    for device, matches in enumerate(rows):
        match_all(tiles, unit[device], matches)
    return Codebook(unit, tiles, rows)


@inline
def empty_matches(book: Codebook, vectors: int) -> Array:
    return aligned((vectors, 2, len(book.tiles) * TILE), book.tiles.dtype)


@kernel
def match_all(tiles: Array, x: Array, matches: Array) -> None:
    """Write aᴴx for every signature a."""
    parts = x.view(np.float64).astype(tiles.dtype)
    for tile in range(len(tiles)):
        # With a = p + jq and x = u + jv. Four sums keep the processor's pipeline full.
        pu = pv = qu = qv = spread(tiles.dtype.type(0), TILE)
        for n in range(len(x)):
            at = 2 * TILE * (tile * len(x) + n)
            for line in range(0, 2 * TILE * tiles.itemsize, _LINE_BYTES):
                prefetch(int64(tiles.ctypes.data) + tiles.itemsize * at + _BYTES_AHEAD + line)
            p, q = load_exactly(tiles, at, TILE), load_exactly(tiles, at + TILE, TILE)
            u, v = parts[2 * n], parts[2 * n + 1]
            pu, pv, qu, qv = fma(p, u, pu), fma(p, v, pv), fma(q, u, qu), fma(q, v, qv)
        store_exactly(matches, tile * TILE, TILE, pu + qv)
        store_exactly(matches, (len(tiles) + tile) * TILE, TILE, pv - qu)


@inline
def matches_of(book: Codebook, device: int, room: Array) -> Array:
    """Return the matches of one device's signature; `room` holds them if the book does not."""
    if len(book.gram):
        return book.gram[device]
    match_all(book.tiles, book.signatures[device], room)
    return room


@inline
def fetch_matches(book: Codebook, device: int) -> None:
    """Start to bring one device's kept matches into the cache, which cannot hold all."""
    size = book.gram.strides[0] * (len(book.gram) > 0)
    for offset in range(device * size, (device + 1) * size, _LINE_BYTES):
        prefetch(int64(book.gram.ctypes.data) + offset)


@inline
def subtract(start: Array, gains: Array, others: Array, rows: Sequence[int], rest: Array) -> None:
    """Write the matches of s − Σₖ gains[k] · xₖ, from s's and, in `others[rows[k]]`, each xₖ's.

    `rest` may be `start`.
    """
    columns = rest.shape[1]
    for n in range(0, columns, TILE):
        p, q = load_exactly(start, n, TILE), load_exactly(start, columns + n, TILE)
        for k in range(len(gains)):
            at, c, d = 2 * rows[k] * columns + n, gains[k].real, gains[k].imag
            u, v = load_exactly(others, at, TILE), load_exactly(others, at + columns, TILE)
            p, q = fma(u, -c, fma(v, d, p)), fma(u, -d, fma(v, -c, q))
        store_exactly(rest, n, TILE, p)
        store_exactly(rest, columns + n, TILE, q)


@inline
def sum_energies(matches: Array, energies: Array) -> None:
    """Write Σₘ |aᴴxₘ|² for every signature, from the matches of each antenna's xₘ."""
    columns = len(energies)
    for n in range(0, columns, TILE):
        total = spread(energies.dtype.type(0), TILE)
        for row in range(2 * len(matches)):
            part = load_exactly(matches, row * columns + n, TILE)
            total = fma(part, part, total)
        store_exactly(energies, n, TILE, total)


@inline
def place_of_largest(values: Array) -> int:
    """Return `np.argmax` of float32 values, as a maximum of integers, which LLVM vectorises."""
    bits, most = values.view(int32), int64(-(2**63))
    for n in range(len(bits)):
        # Floats sort as their bits do, once those of the negative ones are flipped.
        ordered = bits[n] ^ ((bits[n] >> 31) & 0x7FFFFFFF)
        most = max(most, (int64(ordered) << 32) + (0x7FFFFFFF - n))
    return int(0x7FFFFFFF - (most & 0x7FFFFFFF))


@inline
def inner(a: Array, b: Array) -> complex:
    """Return aᴴb."""
    real = imaginary = spread(0.0, 8)
    for n in range(0, len(a), 4):
        parts, others = view(load(a, n, 4), np.float64), load(b, n, 4)
        real = fma(parts, view(others, np.float64), real)
        imaginary = fma(parts, view(others * -1j, np.float64), imaginary)
    return complex(simd.total(real), simd.total(imaginary))


@inline
def add_multiple(gain: complex, x: Array, total: Array) -> None:
    """Add gain · x to the start of `total`."""
    whole = len(x) // 4 * 4
    for n in range(0, whole, 4):
        keep_rolled()
        store_exactly(total, n, 4, load_exactly(total, n, 4) + load_exactly(x, n, 4) * gain)
    for n in range(whole, len(x)):
        keep_rolled()
        total[n] += gain * x[n]
