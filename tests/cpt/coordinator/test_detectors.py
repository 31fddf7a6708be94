import numpy as np
import pytest

from cptdsp import CptdspWarning, ParameterError, cpt
from cptdsp.cpt import Scenario, theory

SCHEMES = ("u-cpt", "a-cpt-f", "a-cpt-d")


def correlations(scenario, counts):
    symbols = scenario.model.uplink_symbols
    received, _ = cpt.Cell(scenario, counts, seed=3)(len(counts) * scenario.model.received_symbols)
    return cpt.Correlator(symbols)(received)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("changes", [{}, {"dl_power_dbm": 0}, {"rx_power_dbm": -135}])
def test_ml_rounding_picks_the_most_likely_count(scheme, changes):
    scenario = Scenario(scheme=scheme, devices=300, **changes)
    estimates = np.random.default_rng(1).uniform(0, 250, 3000).astype(np.float32)
    densities = theory.likelihoods(scenario, estimates, range(301))
    picked = densities[cpt.MaximumLikelihoodRounding(scenario)(estimates), np.arange(3000)]
    ratios = picked / densities.max(axis=0)
    assert ratios[estimates < 100].min() > 0.9995
    # Above K = 128 the thresholds are interpolated, and a near-tie may go the other way.
    assert ratios.min() > 0.97
    assert ratios.mean() > 0.9999


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.slow
def test_ml_rounding_holds_up_to_a_million_devices(scheme):
    scenario = Scenario(scheme=scheme, devices=10**6, dl_power_dbm=10)
    counts = [1234, 77_777, 999_000]
    means = [theory.predict(scenario.replace(active=count)).mean for count in counts]
    block = cpt.MaximumLikelihoodRounding(scenario)
    np.testing.assert_allclose(block(means), counts, atol=1)
    extremes = [-3e38, 3e38, np.nan, np.inf, -np.inf]
    assert block(extremes).tolist() == [0, 10**6, -1, -1, -1]


@pytest.mark.parametrize("devices", [1, 2, 128, 129, 130])
def test_ml_rounding_reaches_every_count_of_a_small_cell(devices):
    block = cpt.MaximumLikelihoodRounding(Scenario(scheme="a-cpt-f", active=0, devices=devices))
    counts = block(np.arange(-2, devices + 30, 0.05))
    assert (np.diff(counts) >= 0).all()
    assert np.unique(counts).tolist() == list(range(devices + 1))


def test_ml_rounding_says_when_the_cell_is_not_the_one_it_assumes():
    with pytest.warns(CptdspWarning, match="phase_error_deg"):
        block = cpt.MaximumLikelihoodRounding(Scenario(devices=9, phase_error_deg=5))
    assert block([4.1]) == 4


@pytest.mark.parametrize(
    ("changes", "counts"),
    [
        ({}, np.tile([0, 1, 5, 12], 250_000)),
        ({"rx_power_dbm": -135, "devices": 7}, np.tile([0, 7], 50_000)),
        ({"devices": 10**6}, np.full(2000, 2000)),
    ],
)
def test_the_optimum_detector_and_ml_rounding_agree_slot_for_slot(changes, counts):
    scenario = Scenario(scheme="u-cpt", **changes)
    zeta = correlations(scenario, counts)
    assert len(zeta) == len(counts)
    zeta[:2] = np.nan, np.inf
    rounded = cpt.MaximumLikelihoodRounding(scenario)(cpt.KEstimator(scenario)(zeta))
    np.testing.assert_array_equal(cpt.OptimumDetector(scenario)(zeta), rounded)


def test_the_optimum_detector_maximises_the_likelihood_of_the_whole_received_vector():
    scenario = Scenario(scheme="u-cpt", devices=40, rx_power_dbm=-125)
    received, _ = cpt.Cell(scenario, np.arange(500) % 20, seed=4)(3000)
    y = received.reshape(500, 6) / scenario.noise_power**0.5
    logs = []
    for count in range(41):
        covariance = np.eye(6) + count * scenario.rx_power / scenario.noise_power
        distance = np.einsum("si,ij,sj->s", y.conj(), np.linalg.inv(covariance), y).real
        logs.append(-np.linalg.slogdet(covariance)[1] - distance)
    detected = cpt.OptimumDetector(scenario)(cpt.Correlator(6)(received))
    np.testing.assert_array_equal(detected, np.argmax(logs, axis=0))


def test_the_optimum_detector_averages_antennas():
    scenario = Scenario(scheme="u-cpt", antennas=3)
    zeta = correlations(scenario, np.full(20_000, 5))
    rounded = cpt.MaximumLikelihoodRounding(scenario)(scenario.model.estimator()(zeta))
    np.testing.assert_array_equal(cpt.OptimumDetector(scenario)(zeta), rounded)


def test_the_finite_sum_estimator_adds_the_silent_devices():
    scenario = Scenario(devices=10**6, xi=0.05)
    transmitting = np.array([-0.4, 0.3, 4.8, 700.2, 54_321.1])
    block, step = cpt.FiniteSumEstimator(scenario), scenario.model.arrival_power**0.5
    expected = transmitting + theory.silent_devices(np.rint(transmitting), xi=0.05)
    np.testing.assert_allclose(block(transmitting * step), expected, rtol=1e-6)
    assert np.isnan(block([np.nan, np.inf, complex(0, np.inf)])).all()


@pytest.mark.parametrize("block", [cpt.OptimumDetector, cpt.FiniteSumEstimator])
def test_a_detector_of_one_scheme_refuses_another(block):
    with pytest.raises(ParameterError, match="needs a Scenario with scheme="):
        block(Scenario(scheme="a-cpt-f"))
