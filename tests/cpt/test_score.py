"""The scorer."""

import math

import numpy as np
import pytest
from scipy import stats

from cptdsp import cpt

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
