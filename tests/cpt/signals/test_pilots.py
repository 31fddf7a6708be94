"""Pilots and their source."""

import numpy as np
import pytest

from cptdsp import ParameterError, cpt
from tests.cpt.cases import close


@pytest.mark.parametrize("n", [1, 4, 7, 64])
def test_zadoff_chu_is_orthogonal_to_its_shifts(n):
    s = cpt.pilot_sequence(n, "zadoff-chu")
    close(abs(s), np.ones(n))
    close([np.vdot(s, np.roll(s, shift)) / n for shift in range(n)], np.eye(n)[0])


def test_a_pilots_power_changes_between_calls():
    source = cpt.PilotSource(2)
    assert source(4).tolist() == [1] * 4
    source.power = 9
    assert source(2).tolist() == [3] * 2


def test_pilot_source_scales_a_users_sequence():
    own = np.array([3, 4j, 0])
    close(cpt.PilotSource(3, own, power=9)(120), np.tile(3 * own * np.sqrt(3) / 5, 40))
    for bad, message in [([1, 2], "3 symbols, but it has 2"), ([0] * 3, "not all zero")]:
        with pytest.raises(ParameterError, match=message):
            cpt.PilotSource(3, bad)
