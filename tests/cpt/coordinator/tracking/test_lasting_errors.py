import numpy as np
import pytest
from scipy import stats

from cptdsp import CptdspWarning, cpt, testing
from cptdsp.cpt.coordinator.tracking.kernels import LESSON
from cptdsp.cpt.coordinator.tracking.lag import _lasting_shares, independent_lag

SLOTS = 400_000


def bursty(scheme="a-cpt-d", correlation=0.99, **more):
    return cpt.Scenario(scheme=scheme, traffic="bursty", fading_correlation=correlation, **more)


def estimates(scenario, count):
    received, _ = cpt.Cell(scenario, count, seed=1)(len(count) * scenario.model.received_symbols)
    return cpt.Coordinator(scenario)(received)[1]


def worst_excess(k_hat, probability, count):
    """Return the largest gap between a bin's stated and observed rates, less 3 standard errors."""
    bins, gaps = np.digitize(probability, [0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99]), []
    for each in np.flatnonzero(np.bincount(bins) > len(bins) / 100):
        # Slots are correlated, so the standard error comes from the means of long stretches.
        parts = np.array_split(((k_hat == count) - probability)[bins == each], 30)
        means = [part.mean() for part in parts]
        gaps.append(abs(np.mean(means)) - 3 * stats.sem(means))
    return max(gaps)


@pytest.mark.parametrize("correlation", [0.9, 0.99, 0.999])
@pytest.mark.parametrize(
    ("scheme", "slack"), [("a-cpt-d", 0.01), ("a-cpt-f", 0.01), ("a-cpt-r", 0.01), ("u-cpt", 0.04)]
)
@pytest.mark.slow
def test_stated_probabilities_hold_in_slow_fading(scheme, slack, correlation):
    scenario, count = bursty(scheme, correlation), cpt.BurstyActivity(5, seed=1)(SLOTS)
    x = estimates(scenario, count)
    k_hat, probability = cpt.TrackingDetector(scenario, probability=True)(x)
    assert worst_excess(k_hat, probability, count) < slack
    told_the_law = cpt.MaximumPosteriorRounding(scenario)(x)
    assert np.mean(k_hat == count) > np.mean(told_the_law == count) - 0.01
    if correlation == 0.999 and scheme != "a-cpt-r":
        unaware = cpt.TrackingDetector(cpt.Scenario(scheme=scheme), probability=True)
        assert worst_excess(*unaware(x), count) > 2 * slack


@pytest.mark.slow
def test_and_in_a_retuned_cell():
    cell = cpt.RetunedCell(bursty(correlation=0.999, hold_slots=100), epoch_slots=1024, seed=1)
    k_hat, probability, _, _, count, _ = cell(SLOTS // 4)
    assert worst_excess(k_hat, probability, count) < 0.01


@pytest.mark.parametrize(
    "settings",
    [{}, {"scheme": "a-cpt-f"}, {"dl_power_dbm": 0}, {"dl_power_dbm": 10, "peak_power_dbm": 0}],
)
def test_the_errors_correlation_is_that_of_devices_that_never_leave(settings):
    scenario = bursty(correlation=0.99, devices=5, **settings)
    x = estimates(scenario.replace(hold_slots=1), np.full(SLOTS, 5)).astype(float)
    # The spread between devices does not show while all of them are active.
    lasting, *fading = _lasting_shares(scenario)
    for lag in (1, 20):
        expected = np.polyval([*fading[::-1], 0], 0.99 ** (2 * lag)) / (1 - lasting)
        assert np.corrcoef(x[lag:], x[:-lag])[0, 1] == pytest.approx(expected, abs=0.03)


def test_a_lag_makes_separate_forward_algorithms():
    scenario = bursty("u-cpt", 0.7, devices=10)
    lag, x = independent_lag(scenario), np.random.default_rng(1).exponential(4, LESSON)
    _, probability = cpt.TrackingDetector(scenario, probability=True)(x)
    assert lag == np.ceil(np.log(0.06) / np.log(0.95 * 0.7**2)) == 4
    for first in range(lag):
        plain = cpt.TrackingDetector(cpt.Scenario(scheme="u-cpt", devices=10), probability=True)
        np.testing.assert_allclose(probability[first::lag], plain(x[first::lag])[1], rtol=1e-4)


@pytest.mark.parametrize("hold", [20, 500])
def test_chunks_and_growth_never_show_with_a_lag(hold):
    tracker = cpt.TrackingDetector(bursty("a-cpt-f", 0.999, devices=60, hold_slots=hold))
    x = np.repeat([3, 40, np.nan, 2], [700, 300, 2, 600]) + np.sin(np.arange(1602)) / 3
    assert testing.check_block(tracker, x).data[[699, 1000, -1]].tolist() == [3, -1, 2]


def test_there_is_a_lag_only_where_errors_last():
    assert independent_lag(bursty(correlation=0)) == 1
    assert independent_lag(bursty(hold_slots=1)) == 1
    assert independent_lag(cpt.Scenario(traffic="poisson", fading_correlation=0.999)) == 1
    assert independent_lag(bursty("a-cpt-f", 0, peak_power_dbm=0)) > 1
    with pytest.warns(CptdspWarning, match="errors last"):
        cpt.TrackingDetector(bursty("a-cpt-f", 1 - 1e-7, hold_slots=1e6))
