"""The blocks for several antennas, against NumPy."""

import numpy as np
import pytest

from cptdsp import ParameterError, cpt

SHAPES = pytest.mark.parametrize(("symbols", "antennas"), [(2, 2), (11, 9)])
COUNTS = np.array([2, 0, 5, 1])
SLOT_OF = np.repeat(np.arange(len(COUNTS)), COUNTS)


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)) @ [1, 1j]


def assert_close(given, wanted):
    np.testing.assert_allclose(given, np.ravel(wanted), atol=1e-5)


@SHAPES
def test_both_directions_of_the_channel(symbols, antennas):
    h, bursts = noise(len(SLOT_OF), antennas), noise(len(SLOT_OF), symbols)
    beacons = noise(len(COUNTS), antennas, symbols)
    heard = cpt.ArrayDownlinkChannel(symbols, antennas=antennas)(beacons.ravel(), COUNTS, h.ravel())
    assert_close(heard, np.einsum("im,imn->in", h, beacons[SLOT_OF]))
    received = cpt.ArrayUplinkChannel(symbols, antennas=antennas)(bursts.ravel(), COUNTS, h.ravel())
    assert_close(received, np.einsum("is,im,in->smn", np.eye(len(COUNTS))[SLOT_OF], h, bursts))


@SHAPES
def test_a_device_answers_its_strongest_antenna_and_no_other_hears_it(symbols, antennas):
    pilots = cpt.orthogonal_pilots(symbols, "zadoff-chu", antennas=antennas)
    assert_close((pilots @ pilots.conj().T).ravel(), symbols * np.eye(antennas))
    h = noise(50, antennas)
    selector = cpt.AntennaSelector(symbols, "zadoff-chu", antennas=antennas, dl_power=4 * antennas)
    estimate, choice = selector((2 * h @ pilots).ravel())
    np.testing.assert_array_equal(choice, abs(h).argmax(axis=1))
    assert_close(estimate, h[np.arange(50), choice])

    sent = cpt.PilotSelector(symbols, "zadoff-chu", antennas=antennas)(choice).reshape(50, 1, -1)
    correlator = cpt.ArrayCorrelator(symbols, "zadoff-chu", antennas=antennas)
    assert_close(correlator((h[:, :, None] * sent).ravel()), h * np.eye(antennas)[choice])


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
    assert_close(estimates, (np.mean(abs(zeta) ** 2, axis=1) - 1 / 6) * 10**0.5)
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
