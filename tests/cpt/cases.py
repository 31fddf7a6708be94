"""Slots, burst lengths and samples that the tests of several blocks share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

_random = np.random.default_rng(3)
COUNT = np.array([3, 0, 1, 7, 0, 0, 2, 11, 0])
SLOT = np.repeat(np.arange(len(COUNT)), COUNT)
# One vector, a padded one, and bursts long enough to be taken in parts.
LENGTHS = pytest.mark.parametrize("n", [4, 6, 9, 240])
SHAPES = pytest.mark.parametrize(("symbols", "antennas"), [(2, 2), (11, 9)])


def noise(*shape):
    return _random.standard_normal((*shape, 2)) @ [1, 1j]


def close(got, expected):
    assert_allclose(got, np.ravel(expected), rtol=2e-5, atol=2e-5)
