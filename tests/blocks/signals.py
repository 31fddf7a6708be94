"""Inputs for the tests of the filtering blocks."""

import numpy as np


def noise(length, dtype=np.complex64, seed=0):
    parts = np.random.default_rng(seed).standard_normal((2, length))
    return (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)


def in_pieces(block, x, cuts):
    return np.concatenate([block(piece) for piece in np.split(x, sorted(cuts))])


def assert_close(actual, expected, tolerance=2e-6):
    """Compare to a tolerance that is relative to the largest expected value."""
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)
