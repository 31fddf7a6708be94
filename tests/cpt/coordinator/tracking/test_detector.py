import functools

import numpy as np
import pytest
from scipy import stats

from cptdsp import CptdspWarning, ParameterError, cpt
from cptdsp.cpt.coordinator.tracking.kernels import LESSON
from cptdsp.experiments import detect, record, simulate

SLOTS = 300_000


@functools.cache
def bursty_run(scheme):
    scenario = cpt.Scenario(scheme=scheme, traffic="bursty")
    count = cpt.BurstyActivity(5, seed=1)(SLOTS)
    received, _ = cpt.Cell(scenario, count, seed=1)(SLOTS * scenario.model.received_symbols)
    _, x = cpt.Coordinator(scenario)(received)
    return (
        scenario,
        count,
        x,
        *cpt.TrackingDetector(cpt.Scenario(scheme=scheme), probability=True)(x),
    )


@pytest.mark.parametrize(("scheme", "gain"), [("a-cpt-d", 0.005), ("a-cpt-f", 0.07)])
@pytest.mark.slow
def test_it_beats_the_best_slot_by_slot_rule_on_bursty_traffic(scheme, gain):
    scenario, count, x, k_hat, _ = bursty_run(scheme)
    rules = cpt.NearestRounding(), cpt.MaximumPosteriorRounding(scenario)
    assert np.mean(k_hat == count) > max(np.mean(rule(x) == count) for rule in rules) + gain


@pytest.mark.parametrize(("scheme", "slack"), [("a-cpt-d", 0.003), ("a-cpt-f", 0.01)])
def test_stated_probabilities_match_the_observed_rates(scheme, slack):
    _, count, _, k_hat, probability = bursty_run(scheme)
    bands = np.digitize(probability, [0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99])
    for band in np.unique(bands):
        stated = probability[bands == band].astype(float)
        error = np.sqrt(np.sum(stated * (1 - stated))) / len(stated)
        assert abs(np.mean((k_hat == count)[bands == band]) - stated.mean()) < 4 * error + slack


def test_it_is_the_forward_algorithm():
    """With U-CPT the likelihood is exponential, so NumPy can do the same with no table."""
    tracker = cpt.TrackingDetector(cpt.Scenario(scheme="u-cpt", devices=10), probability=True)
    transitions, belief, noise = tracker.transitions, np.full(11, 1 / 11), 0.1 / 6
    x = np.random.default_rng(1).exponential(np.repeat([1, 7], LESSON // 2))
    x[40] = np.nan
    k_hat, probability = tracker(x)
    for slot, estimate in enumerate(x):
        belief = belief @ transitions
        if np.isnan(estimate):
            assert k_hat[slot] == -1 and np.isnan(probability[slot])
            continue
        cell = (np.floor(16 * estimate) + np.array([[0], [1]])) / 16
        belief *= np.diff(stats.expon.cdf(cell, -noise, np.arange(11) + noise), axis=0)[0]
        belief /= belief.sum()
        assert probability[slot] == pytest.approx(belief.max(), abs=2e-4)
        assert belief[k_hat[slot]] == pytest.approx(belief.max(), abs=2e-4)


def test_it_learns_the_transitions_through_the_noise():
    _, count, x, _, _ = bursty_run("a-cpt-d")
    tracker = cpt.TrackingDetector(cpt.Scenario())
    tracker(x)
    for k in (0, 1, 2, 3):
        true = np.bincount(count[1:][count[:-1] == k], minlength=6) / np.sum(count[:-1] == k)
        # The tracker remembers some 2000 visits, which gives a standard error of 0.008.
        assert tracker.transitions[k, :6] == pytest.approx(true[:6], abs=0.03)
    assert tracker.transitions.sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_it_learns_a_pattern_that_is_nothing_like_bursts():
    scenario = cpt.Scenario(scheme="a-cpt-f", rounding="track")
    assert simulate(scenario, activity=[1, 9, 4], slots=100_000).success > 0.9


def test_it_is_told_nothing_of_the_traffic():
    _, _, x, k_hat, _ = bursty_run("a-cpt-d")
    other = cpt.TrackingDetector(cpt.Scenario(active=70, traffic="bursty", hold_slots=2))
    assert np.array_equal(other(x[:20_000]), k_hat[:20_000])


def test_it_follows_a_leap_after_a_long_calm_and_recovers_from_a_spike():
    tracker = cpt.TrackingDetector(cpt.Scenario(devices=120))
    tracker(np.full(100_000, 2.0))
    assert tracker([40.4, 2.0, 3e38, 2.0, -3e38, 2.0]).tolist() == [40, 2, 120, 2, 0, 2]


def test_a_count_beyond_its_limit_is_rounded_with_a_warning():
    tracker = cpt.TrackingDetector(cpt.Scenario(devices=5000), probability=True)
    with pytest.warns(CptdspWarning, match="slot 1 reaches K = 1023"):
        k_hat, probability = tracker([4.0, 3000.2, 9000, 4.0])
    assert k_hat.tolist() == [4, 3000, 5000, 4]
    assert np.isnan(probability).tolist() == [False, True, True, False]


def test_a_single_device_can_be_tracked():
    tracker = cpt.TrackingDetector(cpt.Scenario(devices=1, active=1))
    assert tracker([0.0, 1.0, 7.0] * 200)[-3:].tolist() == [0, 1, 1]


def test_simulate_and_detect_give_the_same_answers_however_they_run(tmp_path):
    scenario = cpt.Scenario(traffic="bursty", rounding="track")
    result = simulate(scenario, slots=5000, seed=4)
    assert simulate(scenario, slots=5000, chunk=77, threads=1, seed=4).digest == result.digest
    record(tmp_path / "bursty.sigmf-meta", scenario, slots=5000, seed=4)
    assert detect(tmp_path / "bursty.sigmf-meta").digest == result.digest


def test_what_it_cannot_model_is_refused_or_warned_of():
    with pytest.raises(ParameterError, match="own rounding"):
        cpt.TrackingDetector(cpt.Scenario(scheme="a-cpt-s"))
    with pytest.raises(ParameterError, match=r"cpt\.Scenario"):
        cpt.TrackingDetector(1000)
    with pytest.warns(CptdspWarning, match="without phase_error_deg"):
        cpt.TrackingDetector(cpt.Scenario(phase_error_deg=5))
