"""The sources of K, against their laws."""

import numpy as np
import pytest
from scipy import stats

from cptdsp import cpt
from cptdsp.testing import run_block


@pytest.mark.parametrize(
    ("source", "law"),
    [
        (cpt.BernoulliActivity(0.005, devices=1000), stats.binom(1000, 0.005)),
        (cpt.BernoulliActivity(0.5, devices=10**6), stats.binom(10**6, 0.5)),
        (cpt.BernoulliActivity(0.7, devices=3), stats.binom(3, 0.7)),
        (cpt.PoissonActivity(0.3), stats.poisson(0.3)),
        (cpt.PoissonActivity(4000), stats.poisson(4000)),
    ],
)
def test_random_activity(source, law):
    counts = np.sort(run_block(source, 100_000).data)
    k = np.unique(counts)
    distance = abs(counts.searchsorted(k, "right") / len(counts) - law.cdf(k)).max()
    assert distance < stats.kstwo.isf(1e-3, len(counts))


def test_activity_at_its_limits():
    assert set(cpt.BernoulliActivity(0, devices=900)(99)) == set(cpt.PoissonActivity(0)(99)) == {0}
    assert set(cpt.BernoulliActivity(1, devices=900)(99)) == {900}
    assert set(cpt.PoissonActivity(500, devices=9)(99)) == set(cpt.FixedActivity(9)(99)) == {9}
