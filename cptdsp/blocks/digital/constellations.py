"""Constellations: 2^k points, of which point i carries the bits of i, high bit first."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array, read_only
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import one_of

_MOST_POINTS = 4096


def _gray_coded(in_order: Array) -> Array:
    """Number the points of a row or a ring so that neighbours differ in one bit."""
    places = np.arange(len(in_order))
    return in_order[np.argsort(places ^ places >> 1)]


def _pam(count: int) -> Array:
    return _gray_coded(np.arange(1 - count, count, 2))


def _qam(count: int) -> Array:
    levels = _pam(round(count**0.5))
    return np.add.outer(levels, 1j * levels).ravel()


def _psk(count: int) -> Array:
    return _gray_coded(np.exp(2j * np.pi * (np.arange(count) + 0.5) / count))


_NAMED = {
    "bpsk": (_pam, 2),
    "qpsk": (_qam, 4),
    **{f"{count}psk": (_psk, count) for count in (8, 16, 32)},
    **{f"{count}qam": (_qam, count) for count in (4, 16, 64, 256, 1024, 4096)},
    **{f"{count}pam": (_pam, count) for count in (4, 8)},
}


def points_of(constellation: str | ArrayLike) -> Array:
    """Return the complex64 points of a name, at unit mean energy, or check those that are given."""
    if isinstance(constellation, str):
        make, count = _NAMED[one_of("constellation", constellation.lower(), _NAMED)]
        points = make(count)
        return read_only((points / np.sqrt(np.mean(abs(points) ** 2))).astype(np.complex64))
    try:
        points = np.array(constellation, np.complex64)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or points.size.bit_count() != 1 or not 2 <= points.size <= _MOST_POINTS:
        raise ParameterError(
            f"a constellation is a name such as 'qpsk', or a row of 2, 4, 8 … {_MOST_POINTS} "
            f"points, not {constellation!r:.60}"
        )
    if not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise ParameterError("a constellation's points must be finite, and all different")
    return read_only(points)


def bits_of(points: Array) -> int:
    return len(points).bit_length() - 1


def independent_parts(points: Array) -> list[Array]:
    """Split a grid whose first bits choose I and whose others choose Q; leave anything else whole.

    The squared distance is then a sum of two, so each part can be sliced by itself.
    """
    for bits in range(1, bits_of(points)):
        grid = points.reshape(1 << bits, -1)
        across, up = grid[:, 0].real, 1j * grid[0].imag
        if np.array_equal(grid, np.add.outer(across, up)):
            return [across, up]
    return [points]
