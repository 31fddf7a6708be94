"""From symbols to K, against NumPy or a formula."""

import numpy as np
import pytest

from cptdsp import ParameterError, cpt
from tests.cpt.cases import LENGTHS, close, noise

random = np.random.default_rng(3)


@LENGTHS
def test_correlators(n):
    s, y = cpt.pilot_sequence(n, noise(n)), noise(37, n)
    close(cpt.Correlator(n, s)(y.ravel()), y @ s.conj() / n)
    close(cpt.DownlinkEstimator(n, s, dl_power=9)(y.ravel()), y @ s.conj() / (3 * n))


def test_k_estimators():
    zeta = 1e-5 * noise(20)
    weak = cpt.Scenario(dl_power_dbm=0)
    snr = 1 / np.mean(1e-12 / weak.path_gains)
    heard = zeta.real / np.sqrt(1e-11 / 4.0737)
    expected = {
        "u-cpt": (abs(zeta) ** 2 - 1e-12 / 6) / 1e-11,
        "a-cpt-f": 2 * zeta.real / np.sqrt(np.pi * 1e-11 * (1 + 1 / (2 * snr))),
        "a-cpt-d": heard + 0.01 * (1 + heard) / 0.99**2,
    }
    for scheme, k in expected.items():
        close(cpt.KEstimator(weak.replace(scheme=scheme))(zeta), k)


def test_rounding():
    x = np.append(random.uniform(-3, 13, 100), [1e30, -1e30])
    assert cpt.NearestRounding(10)(x).tolist() == np.clip(np.rint(x), 0, 10).tolist()
    assert cpt.NearestRounding(10)([np.nan, np.inf, -np.inf]).tolist() == [-1] * 3


@pytest.mark.parametrize("scheme", ["u-cpt", "a-cpt-f", "a-cpt-d"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), complex(0, np.nan)])
def test_a_bad_sample_spoils_only_its_own_slot(scheme, bad):
    scenario = cpt.Scenario(scheme=scheme)
    n = scenario.model.uplink_symbols
    received, _ = cpt.Cell(scenario, seed=1)(40 * n)
    clean, _ = cpt.Coordinator(scenario)(received)
    received[[7 * n, 21 * n - 1]] = bad
    k_hat, k_relaxed = cpt.Coordinator(scenario)(received)
    clean[[7, 20]] = -1
    assert np.array_equal(k_hat, clean)
    assert np.flatnonzero(np.isnan(k_relaxed)).tolist() == [7, 20]


def test_counts_are_rounded_before_they_are_added_and_stay_within_the_cell():
    counter = cpt.ArrayCounter(cpt.Scenario(scheme="a-cpt-s", devices=10))
    estimates = np.array([1.4, 1.4, -0.8, 3, 7, 8, np.nan, 1, 1, 1], complex) / counter.slope
    estimates[-1] = complex(0, np.inf)
    k_hat, k_relaxed = counter(estimates)
    assert k_hat.tolist() == [2, 3, 10, -1, -1]
    np.testing.assert_allclose(k_relaxed, [2.8, 2.2, 15, np.nan, np.nan], atol=1e-4)


def test_averaging_agrees_with_the_optimum_detector():
    scenario = cpt.Scenario(scheme="u-cpt", antennas=3, rx_power_dbm=-5, noise_dbm=0)
    zeta = noise(2000, 3)
    estimates = cpt.AveragedKEstimator(scenario)(zeta.ravel())
    close(estimates, (np.mean(abs(zeta) ** 2, axis=1) - 1 / 6) * 10**0.5)
    np.testing.assert_array_equal(
        cpt.MaximumLikelihoodRounding(scenario)(estimates),
        cpt.OptimumDetector(scenario)(zeta.ravel()),
    )


def test_mistakes_are_named():
    with pytest.raises(ParameterError, match="at least 3 symbols"):
        cpt.orthogonal_pilots(2, antennas=3)
    with pytest.raises(ParameterError, match="number of antennas"):
        cpt.PilotSelector(2, antennas=2)([2])
    with pytest.raises(ParameterError, match="such as u-cpt"):
        cpt.AveragedKEstimator(cpt.Scenario())
