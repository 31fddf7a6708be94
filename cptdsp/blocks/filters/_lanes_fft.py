"""Eight FFTs at once, one in each lane of a vector.

`work` is a flat float32 array of [point, real or imaginary, lane], and its number of points is a
power of two. The forward transform leaves the points in bit-reversed order and the inverse takes
them so: a convolution has no need to sort them. Neither scales.
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import Lanes, fma, load_exactly, store_exactly
from ._lanes import LANES, spread

POINT_FLOATS = 2 * LANES

# The real and the imaginary lanes of one point.
Point = tuple[Lanes, Lanes]


def twiddle_factors(points: int) -> Array:
    return np.exp(-2j * np.pi * np.arange(points) / points).astype(np.complex64)


def bit_reversed(points: int) -> Array:
    return np.arange(points).reshape((2,) * (points.bit_length() - 1)).T.ravel()


@inline
def aligned_zeros(count: int) -> Array:
    storage = np.zeros(count + POINT_FLOATS, np.float32)
    start = -np.intp(storage.ctypes.data // 4) % POINT_FLOATS
    return storage[start : start + count]


@inline
def get(work: Array, point: int) -> Point:
    return load_exactly(work, point * POINT_FLOATS, LANES), load_exactly(
        work, point * POINT_FLOATS + LANES, LANES
    )


@inline
def put(work: Array, point: int, value: Point) -> None:
    store_exactly(work, point * POINT_FLOATS, LANES, value[0])
    store_exactly(work, point * POINT_FLOATS + LANES, LANES, value[1])


@inline
def butterfly(a: Point, b: Point) -> tuple[Point, Point]:
    """Return a + b and a − b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _butterfly_j(a: Point, b: Point) -> tuple[Point, Point]:
    """Return a + jb and a − jb."""
    return (a[0] - b[1], a[1] + b[0]), (a[0] + b[1], a[1] - b[0])


@inline
def times(a: Point, w: complex) -> Point:
    cos, sin = spread(w.real), spread(w.imag)
    return fma(a[0], cos, a[1] * spread(-w.imag)), fma(a[1], cos, a[0] * sin)


@inline
def four_points(a: Point, b: Point, c: Point, d: Point) -> tuple[Point, Point, Point, Point]:
    """Return the transform of four points, in order."""
    even_sum, even_difference = butterfly(a, c)
    odd_sum, odd_difference = butterfly(b, d)
    x0, x2 = butterfly(even_sum, odd_sum)
    x3, x1 = _butterfly_j(even_difference, odd_difference)
    return x0, x1, x2, x3


@inline
def _radix_2(work: Array, points: int) -> None:
    for point in range(0, points, 2):
        total, difference = butterfly(get(work, point), get(work, point + 1))
        put(work, point, total)
        put(work, point + 1, difference)


@kernel
def forward(work: Array, twiddles: Array) -> None:
    """Transform in place, by radix-4 decimation in frequency."""
    size, groups = len(twiddles), 1
    while size >= 4:
        quarter = size // 4
        for k in range(quarter):
            w1, w2, w3 = twiddles[k * groups], twiddles[2 * k * groups], twiddles[3 * k * groups]
            for group in range(groups):
                a = group * size + k
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                x0, x1, x2, x3 = four_points(get(work, a), get(work, b), get(work, c), get(work, d))
                if k:
                    x1, x2, x3 = times(x1, w1), times(x2, w2), times(x3, w3)
                put(work, a, x0)
                put(work, b, x2)
                put(work, c, x1)
                put(work, d, x3)
        size, groups = quarter, 4 * groups
    if size == 2:
        _radix_2(work, len(twiddles))


@kernel
def inverse(work: Array, twiddles: Array) -> None:
    """Undo the stages of `forward`, last to first."""
    quarter = len(twiddles)
    while quarter >= 4:
        quarter //= 4
    if quarter == 2:
        _radix_2(work, len(twiddles))
    while quarter < len(twiddles):
        size = 4 * quarter
        groups = len(twiddles) // size
        for k in range(quarter):
            w1, w2, w3 = twiddles[k * groups], twiddles[2 * k * groups], twiddles[3 * k * groups]
            w1, w2, w3 = w1.conjugate(), w2.conjugate(), w3.conjugate()
            for group in range(groups):
                a = group * size + k
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                x0, x2, x1, x3 = get(work, a), get(work, b), get(work, c), get(work, d)
                if k:
                    x1, x2, x3 = times(x1, w1), times(x2, w2), times(x3, w3)
                y0, y3, y2, y1 = four_points(x0, x1, x2, x3)
                put(work, a, y0)
                put(work, b, y1)
                put(work, c, y2)
                put(work, d, y3)
        quarter = size
