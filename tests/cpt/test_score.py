"""The scorer."""

import math

import numpy as np
import pytest
from scipy import stats

from cptdsp import cpt
from cptdsp.cpt.score import downlink_energy

random = np.random.default_rng(3)


def test_scorer():
    count = random.integers(999_990, 1_000_000, 500)
    relaxed = (count + random.normal(0, 0.4, 500)).astype(np.float32)
    k_hat, energy = np.rint(relaxed).astype(int), random.uniform(0, 9, 500).astype(np.float32)
    k_hat[7], relaxed[7] = -1, np.nan
    scorers = [cpt.Scorer(4) for _ in range(3)]
    for scorer, part in zip(scorers, [slice(None), slice(100), slice(100, None)], strict=True):
        scorer(k_hat[part], relaxed[part], count[part], energy[part])
    correct = int((k_hat == count).sum())
    interval = stats.binomtest(correct, 500).proportion_ci(method="wilson")
    for score in (scorers[0].score, cpt.Score() + scorers[1].score + scorers[2].score):
        assert (score.slots, score.correct, score.invalid) == (500, correct, 1)
        assert (score.ci_low, score.ci_high) == pytest.approx(interval)
        assert np.array_equal(score.pmf, np.bincount(k_hat[k_hat >= 0]) / 499)
        assert score.mean == pytest.approx(np.nanmean(relaxed, dtype=float), abs=1e-8)
        assert score.variance == pytest.approx(np.nanvar(relaxed.astype(float)), rel=1e-9)
        assert score.energy_per_slot == pytest.approx(energy.mean())
        assert score.tx_power == pytest.approx(energy.sum() / (4 * count.sum()))
    assert math.isnan(cpt.Scorer().score.success)


@pytest.mark.parametrize("scheme", ["a-cpt-d", "a-cpt-s"])
def test_the_downlinks_energy_is_what_the_beacon_sends(scheme):
    scenario = cpt.Scenario(scheme=scheme, n1=4, dl_power_dbm=20)
    sent = cpt.Beacon(scenario)(4 * scenario.antennas)
    assert downlink_energy(scenario.model) == pytest.approx(np.sum(abs(sent) ** 2))
    assert downlink_energy(cpt.Scenario(scheme="u-cpt").model) == 0


@pytest.mark.usefixtures("own_schemes")
def test_a_users_own_beacon_is_measured():
    class Loud(type(cpt.Scenario().model)):
        name = "loud"

        def wire_beacon(self, beacon):
            beacon.connect(cpt.PilotSource(2, power=7), beacon["out"])

    assert downlink_energy(cpt.Scenario(scheme="loud").model) == pytest.approx(14)
