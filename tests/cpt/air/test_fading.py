import numpy as np
import pytest
from scipy import integrate, stats

from cptdsp import ParameterError, cpt
from cptdsp.cpt.laws.channel_power import FadingLaw

DRAWS = 100_000


def rice(factor, power=1.0):
    return stats.rice(np.sqrt(2 * factor), scale=np.sqrt(power / (2 * (factor + 1))))


def is_uniform_in_phase(h):
    return stats.kstest(np.angle(h), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize("factor", [0, 1, 10, 1000])
def test_rician_fading_has_rices_law_independently_at_each_antenna(factor):
    h = cpt.RicianFading(factor, antennas=2, seed=1)(np.full(DRAWS, 1e-12)).reshape(-1, 2) * 1e6
    for antenna in h.T:
        assert stats.kstest(abs(antenna), rice(factor).cdf).pvalue > 1e-3
        assert is_uniform_in_phase(antenna)
    assert abs(np.mean(h[:, 0] * h[:, 1].conj())) < 4 / np.sqrt(DRAWS)


@pytest.mark.parametrize(("factor", "drifts"), [(0, False), (3, False), (3, True)])
def test_correlated_fading_keeps_its_law_and_forgets_by_slots_not_by_visits(factor, drifts):
    devices, gaps = 20_000, [1, 2, 5, 30]
    counts = np.zeros(sum(gaps) + 1, int)
    counts[np.cumsum([0, *gaps])] = devices
    who = np.tile(np.arange(devices), len(gaps) + 1)
    fading = cpt.CorrelatedFading(
        0.9, devices=devices, rician_factor=factor, phase_drifts=drifts, seed=2
    )
    visits = fading(counts, who, np.full(len(who), 4.0)).reshape(-1, devices) / 2
    for h in visits:
        assert stats.kstest(abs(h), rice(factor).cdf).pvalue > 1e-3
        assert is_uniform_in_phase(h)
    for h, lag in zip(visits[1:], np.cumsum(gaps), strict=True):
        wanted = 0.9**lag if drifts else (factor + 0.9**lag) / (factor + 1)
        assert abs(np.mean(h * visits[0].conj()) - wanted) < 4 / np.sqrt(devices)
    assert abs(np.mean(visits[1, 1:] * visits[1, :-1].conj())) < 4 / np.sqrt(devices)


@pytest.mark.parametrize(("correlation", "same"), [(1, True), (0, False)])
def test_the_ends_of_the_range_of_correlations(correlation, same):
    h = cpt.CorrelatedFading(correlation, devices=1, seed=1)([1, 0, 1], [0, 0], [1, 1])
    assert np.isfinite(h).all()
    assert (h[0] == h[1]) == same


def test_a_device_beyond_the_cell_is_refused():
    for device in (3, -1):
        with pytest.raises(ParameterError, match="number of devices"):
            cpt.CorrelatedFading(0.5, devices=3)([1], [device], [1])


@pytest.mark.parametrize(("factor", "correlation"), [(0, 0.8), (10, 0.8), (10, 1e-6)])
def test_a_scenario_gives_each_device_its_own_drifting_channel(factor, correlation):
    scenario = cpt.Scenario(scheme="u-cpt", devices=1, active=1, noise_dbm=-200)
    scenario = scenario.replace(rician_factor=factor, fading_correlation=correlation)
    received, _ = cpt.Cell(scenario, np.ones(DRAWS, int), seed=3)(6 * DRAWS)
    h = received[::6].astype(complex)
    assert np.vdot(h[:-3], h[3:]) / np.vdot(h, h) == pytest.approx(correlation**3, abs=0.02)


@pytest.mark.parametrize(("factor", "antennas"), [(0, 1), (0, 3), (5, 1), (5, 2), (1000, 1)])
def test_thresholds_and_budgets_follow_the_strongest_antenna(factor, antennas):
    law, one = FadingLaw(factor, antennas), rice(factor)
    level = law.quantile(0.01)
    assert one.cdf(np.sqrt(level)) ** antennas == pytest.approx(0.01, rel=1e-6)

    def inverse_power(size):
        return antennas * one.pdf(size) * one.cdf(size) ** (antennas - 1) / size**2

    wanted, _ = integrate.quad(
        inverse_power, np.sqrt(level), 1 + 8 / np.sqrt(factor + 1), points=[1]
    )
    assert law.mean(np.reciprocal, above=level) == pytest.approx(wanted, rel=1e-6)


def test_rayleigh_fading():
    gain = np.random.default_rng(3).uniform(1e-12, 1e-9, 200_000)
    h = cpt.RayleighFading(seed=1)(gain) / np.sqrt(gain)
    assert stats.kstest(abs(h), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 1e-3
    assert abs(h.mean()) < 4 / np.sqrt(len(h))
