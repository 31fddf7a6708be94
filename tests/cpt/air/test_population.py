"""Which devices are active."""

import itertools

import numpy as np
import pytest
from scipy import stats

from cptdsp import ParameterError, cpt
from cptdsp.runtime.kernels.random import fill_bits
from cptdsp.testing import check_block


def test_every_set_of_devices_is_as_likely():
    chosen = np.sort(cpt.DeviceSelector(7, seed=1)(np.full(70_000, 3)).reshape(-1, 3))
    sets, seen = np.unique(chosen, axis=0, return_counts=True)
    assert sets.tolist() == [list(each) for each in itertools.combinations(range(7), 3)]
    assert stats.chisquare(seen).pvalue > 1e-3


@pytest.mark.parametrize(("devices", "active"), [(1, 1), (5000, 5000), (5000, 60), (10**6, 3000)])
def test_no_device_is_picked_twice(devices, active):
    chosen = cpt.DeviceSelector(devices, seed=1)(np.full(40, active)).reshape(40, -1)
    assert all(len(set(slot)) == active for slot in chosen.tolist())
    assert chosen.min() >= 0 and chosen.max() < devices


def test_counts_and_numbers_beyond_the_cell_are_refused():
    with pytest.raises(ParameterError, match="more active devices than"):
        cpt.DeviceSelector(3)([4])
    for number in (-1, 2):
        with pytest.raises(ParameterError, match="outside the list"):
            cpt.PathGain([1, 2])([number])
    with pytest.raises(ParameterError, match="count of slot 1 must be a whole number"):
        cpt.SequenceActivity([1, 2.5])


@pytest.mark.parametrize(("devices", "most"), [(3, 3), (20, 20), (1000, 9), (60, 24), (90, 70)])
def test_the_devices_are_those_of_floyds_algorithm(devices, most):
    count = np.random.default_rng(1).integers(most + 1, size=700)
    selector = cpt.DeviceSelector(devices, seed=1)
    chosen, expected = check_block(selector, count).data, []
    fill_bits(selector.key, 0, bits := np.empty(count.sum(), np.uint64))
    draws = iter(bits.view(np.uint32).tolist())
    for k in count.tolist():
        slot = []
        for newest in range(devices - k, devices):
            device = next(draws) * (newest + 1) >> 32
            slot.append(newest if device in slot else device)
        expected += slot
    assert chosen.tolist() == expected
