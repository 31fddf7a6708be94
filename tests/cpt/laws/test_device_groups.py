import itertools

import numpy as np
import pytest

from cptdsp.cpt.laws.device_groups import group_devices, mean_product


def random_factors(rows, groups, spread):
    rng = np.random.default_rng(1)
    size = (rows, groups)
    return (1 - spread * rng.random(size) / 4) * np.exp(1j * spread * rng.normal(size=size))


@pytest.mark.parametrize("active", range(1, 10))
def test_mean_product_equals_the_average_over_every_subset(active):
    sizes = np.array([1, 3, 5])
    factors = random_factors(6, 3, spread=2)
    devices = np.repeat(factors, sizes, axis=1)
    subsets = itertools.combinations(range(9), active)
    expected = np.mean([devices[:, subset].prod(axis=1) for subset in subsets], axis=0)
    np.testing.assert_allclose(mean_product(factors, sizes, active), expected, atol=1e-12)


@pytest.mark.parametrize("active", [2, 40, 300, 599, 600])
def test_mean_product_equals_a_recursion_over_the_devices_of_a_large_cell(active):
    sizes = np.array([1, 99, 200, 300])
    factors = random_factors(4, 4, spread=0.02)
    means = np.zeros((active + 1, 4), complex)
    means[0] = 1
    for seen, factor in enumerate(np.repeat(factors, sizes, axis=1).T, start=1):
        newest_is_drawn = np.arange(1, active + 1)[:, None] / seen
        means[1:] = (1 - newest_is_drawn) * means[1:] + newest_is_drawn * factor * means[:-1]
    np.testing.assert_allclose(mean_product(factors, sizes, active), means[active], atol=1e-8)


def test_groups_keep_the_cells_size_and_smooth_averages():
    gains = 10 ** np.random.default_rng(2).uniform(-13, -7, 5000)
    levels, sizes = group_devices(gains)
    assert sizes.sum() == 5000
    assert len(levels) <= 42
    assert sizes @ (1 / levels) == pytest.approx(np.sum(1 / gains), rel=1e-4)
