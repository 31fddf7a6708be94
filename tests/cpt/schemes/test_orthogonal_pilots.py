"""U-CPT-O against enumeration, SciPy's laws, and an independent simulation."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from cptdsp import CptdspWarning, ParameterError, cpt
from cptdsp.cpt.laws import occupancy
from cptdsp.experiments import detect, record, simulate, sweep


def scenario_of(pilots=6, noise=1 / 60, **fields):
    """Powers are in devices, and `noise` is that on one pilot."""
    levels = {"rx_power_dbm": 0, "noise_dbm": 10 * np.log10(noise * pilots)}
    return cpt.Scenario(scheme="u-cpt-o", n1=0, n2=pilots, **levels, **fields)


def log_density(powers, counts, antennas, noise):
    return stats.gamma.logpdf(powers, antennas, scale=(counts + noise) / antennas)


def enumerated(powers, antennas, noise, most):
    """Average over every way in which each of K devices can pick its pilot."""
    pilots, logs = len(powers), []
    for active in range(most + 1):
        picks = np.array(list(itertools.product(range(pilots), repeat=active)))
        counts = (picks[:, :, None] == np.arange(pilots)).sum(axis=1)
        each = log_density(powers, counts, antennas, noise).sum(axis=1)
        logs.append(special.logsumexp(each) - active * np.log(pilots))
    return np.array(logs)


def by_splitting(powers, antennas, noise, most):
    """Of K devices on j pilots, a binomial number are on the last."""
    k = np.arange(most + 1)
    logs = log_density(powers[0], k, antennas, noise)
    for pilots, power in enumerate(powers[1:], 2):
        last = stats.binom.logpmf(k, k[:, None], 1 / pilots)
        last += log_density(power, k, antennas, noise)
        logs = special.logsumexp(last + logs[k[:, None] - k], axis=1)
    return logs


def draw(active, antennas, noise, slots, pilots=6):
    random = np.random.default_rng([active, antennas])
    counts = random.multinomial(active, [1 / pilots] * pilots, slots)
    return random.gamma(antennas, (counts + noise) / antennas).astype(np.float32).astype(float)


def peak(logs):
    best = logs.argmax()
    near = np.arange(max(best - 1, 0), min(best + 2, len(logs)))
    return special.softmax(logs[near]) @ near


@pytest.mark.slow
@pytest.mark.parametrize(("antennas", "noise"), [(1, 1 / 60), (4, 2.0), (256, 1e-8)])
def test_the_posterior_is_that_of_enumeration(antennas, noise):
    table, scratch = occupancy.tabulate(7, antennas, noise), np.empty((3, 8))
    prior = np.array([3, 0, 1, 5, 0, 0, 2, 1]) / 12
    flat = scenario_of(3, noise, antennas=antennas, devices=7)
    weighed = flat.replace(rounding="map", prior=prior)
    for powers in np.concatenate([draw(k, antennas, noise, 3, pilots=3) for k in range(8)]):
        expected, found = enumerated(powers, antennas, noise, 7), np.empty(8)
        occupancy.log_likelihoods(table, powers, scratch, found)
        np.testing.assert_allclose(found - found.max(), expected - expected.max(), 1e-9, 1e-8)
        assert cpt.PilotPowerEstimator(flat)(powers) == pytest.approx(peak(expected), abs=2e-3)
        posterior = expected + special.xlogy(1, prior)
        assert cpt.PilotPowerEstimator(weighed)(powers) == pytest.approx(peak(posterior), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("antennas", "noise"), [(1, 3.0), (256, 1e-8)])
def test_large_counts_and_uneven_powers_give_the_exact_peak(antennas, noise):
    uneven = [[330, *[noise] * 5], [900, 1, 1, noise, noise, 40], [1e-30] * 6]
    slots = np.concatenate([*(draw(k, antennas, noise, 2) for k in (4, 40, 300)), uneven])
    flat = scenario_of(6, noise, antennas=antennas, devices=400)
    far_apart = np.isin(np.arange(401), [2, 170, 400]) / 3
    logs = np.array([by_splitting(powers, antennas, noise, 400) for powers in slots])
    for scenario, prior in ((flat, 1), (flat.replace(rounding="map", prior=far_apart), far_apart)):
        expected = [peak(each) for each in logs + special.xlogy(1, prior)]
        found = cpt.PilotPowerEstimator(scenario)(slots.ravel())
        np.testing.assert_allclose(found, expected, atol=2e-3)


def test_the_meter_is_a_fourier_transform():
    y = np.random.default_rng(1).standard_normal((5, 3, 12)).view(complex)
    expected = np.mean(abs(np.fft.fft(y / cpt.pilot_sequence(6, "zadoff-chu")) / 6) ** 2, axis=1)
    found = cpt.PilotPowerMeter(6, "zadoff-chu", antennas=3)(y.ravel())
    np.testing.assert_allclose(found, expected.ravel(), rtol=1e-4)


def test_devices_pick_evenly_and_apart_from_each_other():
    picks = cpt.RandomPilotChoice(6, seed=1)(np.ones(72_000)).reshape(-1, 2)
    assert stats.chisquare(np.bincount(picks @ [6, 1], minlength=36)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("antennas", "active", "success"),
    [(1, 5, 0.23), (1, 30, 0.03), (16, 5, 0.62), (64, 12, 0.61)],
)
def test_success_is_that_of_an_independent_simulation(antennas, active, success):
    """The figures are rounded to a point, and have a sampling error of their own."""
    run = simulate(cpt.Scenario(scheme="u-cpt-o", antennas=antennas, active=active), slots=20_000)
    assert abs(run.success - success) < 0.012 + 3 * np.sqrt(success * (1 - success) / 20_000)
    budget = 1e-11 * np.mean(1 / cpt.Scenario().path_gains)
    assert run.energy_per_slot == pytest.approx(6 * active * budget, rel=0.02)


@pytest.mark.slow
def test_rounding_errors_are_no_devices_and_the_stated_load_is_not_used():
    scenario = cpt.Scenario(scheme="u-cpt-o", antennas=256, rx_power_dbm=0, noise_dbm=-200)
    counts = np.arange(300) % 3
    received, _ = cpt.Cell(scenario, counts, seed=1)(300 * 6 * 256)
    for changes in ({"active": 0}, {"active": 900, "rounding": "ml"}):
        k_hat, _ = cpt.Coordinator(scenario.replace(**changes))(received)
        np.testing.assert_array_equal(k_hat, counts)


@pytest.mark.slow
def test_bad_slots_are_marked_and_leave_the_others_alone():
    symbols = np.ones((5, 6), np.complex64)
    symbols[1, 2], symbols[2, 0], symbols[3], symbols[4] = np.nan, np.inf, 1e4, 0
    k_hat, k_relaxed = cpt.Coordinator(scenario_of())(symbols.ravel())
    assert k_hat.tolist() == [1, -1, -1, 1000, 0]
    assert k_relaxed[3] == pytest.approx(1e8)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rounding": "track"}, "set rounding to ni, ml or map"),
        ({"rounding": "map"}, "on the true K"),
        ({"rounding": "map", "prior": "binomial"}, "on the true K"),
        ({"rounding": "map", "traffic": "poisson", "active": 9000, "devices": 10**5}, "use ml"),
        ({"n2": 255}, "n1 \\+ n2 up to 256"),
        ({"pilot": [1, 2, 1, 1, 1, 1]}, "same magnitude"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(ParameterError, match=words):
        cpt.Scenario(scheme="u-cpt-o", **fields)


def test_a_channel_that_the_likelihood_does_not_know_is_reported():
    with pytest.warns(CptdspWarning, match="without rician_factor"):
        cpt.Coordinator(scenario_of(rician_factor=3))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_recording_and_a_sweep(tmp_path):
    scenario = cpt.Scenario(scheme="u-cpt-o", antennas=16, traffic="poisson", rounding="map")
    record(tmp_path / "r", scenario, slots=2000, seed=3)
    run, heard = simulate(scenario, slots=2000, seed=3), detect(tmp_path / "r.sigmf-meta")
    assert (heard.scenario, heard.mean) == (scenario, pytest.approx(run.mean))
    ml, map_ = sweep(scenario.replace(antennas=1), {"rounding": ["ml", "map"]}, slots=20_000)
    assert ml["theory"] is None and map_["ci_low"] > ml["ci_high"]
