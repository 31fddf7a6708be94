import numpy as np
import pytest
from scipy import stats

from cptdsp import ParameterError, cpt
from cptdsp.cpt.laws.posterior import prior_chances

SLOTS = 400_000


def assert_mean(values, expected):
    """Slots are correlated, so the standard error comes from the means of long stretches."""
    means = np.reshape(values[: len(values) // 50 * 50], (50, -1)).mean(axis=1)
    assert abs(means.mean() - expected) < 4 * stats.sem(means) + 1e-5


@pytest.mark.parametrize(("mean", "hold"), [(5, 1), (5, 1.5), (5, 20), (3000, 1.2), (3000, 4)])
def test_without_bursts_it_is_an_infinite_server_queue(mean, hold):
    count = cpt.BurstyActivity(mean, burst_ratio=1, hold_slots=hold, seed=1)(SLOTS // 4)
    for k in stats.poisson.ppf([0.02, 0.3, 0.7, 0.98], mean):
        assert_mean(count <= k, stats.poisson.cdf(k, mean))
    assert_mean((count[1:] - mean) * (count[:-1] - mean) / mean, 1 - 1 / hold)


def test_bursts_have_the_stated_levels_and_lengths():
    source = cpt.BurstyActivity(
        100, burst_ratio=21, burst_slots=10, quiet_slots=40, hold_slots=1, seed=2
    )
    count = source(SLOTS)
    bursting = count > 150
    assert_mean(count[bursting], 420)
    assert_mean(count[~bursting], 20)
    assert_mean(~bursting[1:][bursting[:-1]], 1 / 10)
    assert_mean(bursting[1:][~bursting[:-1]], 1 / 40)


def test_the_first_slot_already_has_the_long_run_mean():
    source, firsts = cpt.BurstyActivity(5), []
    for source.seed in range(500):
        source.reset()
        firsts.append(source(1)[0])
    assert_mean(firsts, 5)


def test_the_count_stays_from_zero_to_the_devices():
    assert cpt.BurstyActivity(5, devices=8, seed=1)(20_000).max() == 8
    assert not cpt.BurstyActivity(0, seed=1)(1000).any()


@pytest.mark.parametrize("hold", [1, 5, 40])
def test_the_prior_of_bursty_traffic_is_its_long_run_law(hold):
    habits = {"burst_slots": 20, "quiet_slots": 60, "hold_slots": hold}
    chances, _ = prior_chances(cpt.Scenario(traffic="bursty", **habits))
    count = cpt.BurstyActivity(5, seed=3, **habits)(4 * SLOTS)
    for k in (0, 2, 5, 10, 18):
        assert_mean(count <= k, chances[: k + 1].sum())


@pytest.mark.parametrize("name", ["burst_ratio", "burst_slots", "quiet_slots", "hold_slots"])
def test_a_value_below_one_is_refused_by_name(name):
    with pytest.raises(ParameterError, match=name):
        cpt.BurstyActivity(5, **{name: 0.5})
