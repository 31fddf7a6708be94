"""The discrete Fourier transform of each run of a stream, one run at a time.

A run of N = 8·M samples is eight interleaved ones of M, and those fill the lanes of `_lanes_fft`.
Their spectra Z₀ … Z₇ then give X[k + M·q] = Σ Z_l[k] · exp(−j·2π·l·k / N) · exp(−j·2π·l·q / 8):
a turn, and a transform of eight points across the lanes. A run that is too short for that is
multiplied by a matrix, and NumPy takes the sizes that are not powers of two.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array, read_only
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import (
    deinterleave,
    fma,
    interleave,
    load_exactly,
    spread,
    store,
    store_exactly,
    transpose,
)
from ...runtime.kernels.views import to_read, to_write
from ...runtime.model.compiled import Arguments
from ._lanes import LANES
from ._lanes_fft import (
    POINT_FLOATS,
    Point,
    aligned_zeros,
    bit_reversed,
    butterfly,
    forward,
    four_points,
    get,
    put,
    times,
    twiddle_factors,
)

# The twiddles and the order of the short transforms, and the turns as [k, real or imaginary, l].
Tables = tuple[Array, Array, Array]
Rolls = tuple[int, int]

_MOST_BY_MATRIX = LANES**2 // 2
# Several registers, so that no multiply-add waits for the one before.
_WIDE = 4 * LANES
_EIGHTH = np.complex64(np.exp(-2j * np.pi / 8))


class Fourier:
    """A kernel, and its arguments, that transform each run of `size` samples.

    Args:
        before, after: a weight for each float of a run, and for each float of its spectrum.
        rolls: how far to roll a run, and its spectrum, for a size that is odd.
    """

    def __init__(
        self, size: int, before: ArrayLike = (), after: ArrayLike = (), rolls: Rolls = (0, 0)
    ) -> None:
        self.size = size
        weights = [read_only(np.array(each, np.float32).ravel()) for each in (before, after)]
        self.arguments: Arguments = ((size, *rolls), *weights)
        if size <= _MOST_BY_MATRIX:
            # Row i is the spectrum of a run whose float i is 1.
            runs, rows = (
                np.eye(2 * size, dtype=np.float32),
                np.empty((2 * size, size), np.complex64),
            )
            _by_numpy(0, (size, *rolls), weights[0], weights[1], runs.view(np.complex64), rows)
            padded = np.pad(rows.view(np.float32), ((0, 0), (0, -2 * size % _WIDE)))
            self.arguments = (read_only(padded),)
        elif size.bit_count() == 1:
            self.arguments = (_tables(size), *weights)

    @property
    def kernel(self) -> Any:
        if self.size <= _MOST_BY_MATRIX:
            return _by_matrix
        return _in_lanes if self.size.bit_count() == 1 else _by_numpy


def _tables(size: int) -> Tables:
    points = size // LANES
    turns = np.exp(-2j * np.pi / size * np.outer(np.arange(points), np.arange(LANES)))
    parts = np.stack([turns.real, turns.imag], axis=1).astype(np.float32)
    return twiddle_factors(points), bit_reversed(points), parts


@kernel
def _in_lanes(
    position: int, tables: Tables, before: Array, after: Array, x: Array, y: Array
) -> None:
    twiddles, order, turns = tables
    points = len(order)
    floats, spectra = to_read(np.asarray(x, np.complex64), np.float32), to_write(y, np.float32)
    work, square = aligned_zeros(points * POINT_FLOATS), aligned_zeros(LANES * POINT_FLOATS)
    for start in range(0, floats.size, len(work)):
        for m in range(points):
            samples = load_exactly(floats, start + m * POINT_FLOATS, POINT_FLOATS)
            if len(before):
                samples *= load_exactly(before, m * POINT_FLOATS, POINT_FLOATS)
            put(work, m, deinterleave(samples))
        forward(work, twiddles)
        for k in range(0, points, LANES):
            for i in range(LANES):
                put(square, i, _product(get(work, order[np.uintp(k + i)]), get(turns, k + i)))
            transpose(square, 0, POINT_FLOATS, square, 0, POINT_FLOATS, LANES)
            transpose(square, LANES, POINT_FLOATS, square, LANES, POINT_FLOATS, LANES)
            _eight_points(square)
            for q in range(LANES):
                at, (re, im) = 2 * (k + points * q), get(square, q)
                bins = interleave(re, im)
                if len(after):
                    bins *= load_exactly(after, at, POINT_FLOATS)
                store_exactly(spectra, start + at, POINT_FLOATS, bins)


@inline
def _product(a: Point, b: Point) -> Point:
    return a[0] * b[0] - a[1] * b[1], fma(a[0], b[1], a[1] * b[0])


@inline
def _every_second(z: Array, first: int) -> tuple[Point, Point, Point, Point]:
    return four_points(get(z, first), get(z, first + 2), get(z, first + 4), get(z, first + 6))


@inline
def _eight_points(z: Array) -> None:
    even, odd = _every_second(z, np.intp(0)), _every_second(z, np.intp(1))
    turn = np.complex64(1)
    for q in range(4):
        total, difference = butterfly(even[q], times(odd[q], turn) if q else odd[q])
        put(z, q, total)
        put(z, q + 4, difference)
        turn *= _EIGHTH


@kernel
def _by_matrix(position: int, matrix: Array, x: Array, y: Array) -> None:
    floats, spectra = to_read(np.asarray(x, np.complex64), np.float32), to_write(y, np.float32)
    length, padded = matrix.shape
    for start in range(0, len(floats), length):
        # A vector that reaches into the next run is overwritten by it.
        for k in range(0, length, _WIDE):
            total = spread(np.float32(0), _WIDE)
            for i in range(length):
                row = load_exactly(matrix, i * padded + k, _WIDE)
                total = fma(row, floats[np.uintp(start + i)], total)
            store(spectra, start + k, total)


def _by_numpy(
    position: int, form: tuple[int, int, int], before: Array, after: Array, x: Array, y: Array
) -> None:
    size, roll_before, roll_after = form
    runs, spectra = np.asarray(x, np.complex64).reshape(-1, size), y.reshape(-1, size)
    with np.errstate(all="ignore"):
        if len(before):
            runs = (runs.view(np.float32) * before).view(np.complex64)
        spectra[:] = np.fft.fft(np.roll(runs, roll_before, axis=1) if roll_before else runs)
        if roll_after:
            spectra[:] = np.roll(spectra, roll_after, axis=1)
        if len(after):
            spectra.view(np.float32)[:] *= after
