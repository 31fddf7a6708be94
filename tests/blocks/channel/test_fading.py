"""Expected values are Clarke's and Rice's formulas."""

import numpy as np
import pytest
from scipy import signal, special, stats

from cptdsp import ParameterError, Tag, blocks, testing
from tests.blocks.signals import assert_close, noise

DOPPLER, CYCLES = 0.01, 10_000
# A run holds about two independent gains for each Doppler cycle.
ERROR = 1 / np.sqrt(2 * CYCLES)


def gains(seed=1, **settings):
    return blocks.Fading(DOPPLER, seed=seed, **settings)(np.ones(int(CYCLES / DOPPLER)))


@pytest.mark.parametrize("k", [0, 4])
def test_the_envelope_and_how_often_it_crosses_a_level(k):
    envelope = abs(gains(k_factor=k))
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(envelope[::50], rice.cdf).statistic < 2 * ERROR
    for level in (0.3, 1, 1.5):
        crossings = np.sum((envelope[:-1] < level) & (envelope[1:] >= level))
        expected = (
            CYCLES
            * np.sqrt(2 * np.pi * (k + 1))
            * level
            * np.exp(-k - (k + 1) * level**2)
            * special.i0(2 * level * np.sqrt(k * (k + 1)))
        )
        assert crossings == pytest.approx(expected, abs=4 * np.sqrt(expected))


def test_the_autocorrelation_is_j0_and_the_gain_is_circular():
    h, lags = gains(), np.arange(800)
    measured = signal.correlate(h, h)[len(h) - 1 + lags] / len(h)
    np.testing.assert_allclose(measured, special.j0(2 * np.pi * DOPPLER * lags), atol=ERROR)
    assert abs(np.mean(h * h)) < 3 * ERROR


def test_nothing_lies_beyond_the_doppler_shift():
    frequencies, density = signal.welch(
        gains().astype(complex), 1, "blackmanharris", 2**14, return_onesided=False, detrend=False
    )
    assert density[abs(frequencies) > 1.1 * DOPPLER].sum() < 1e-8 * density.sum()


def test_with_no_doppler_each_seed_is_one_rayleigh_draw():
    h = np.array([blocks.Fading(0, seed=seed)([1, 1]) for seed in range(300)])
    assert np.array_equal(h[:, 0], h[:, 1])
    assert stats.kstest(abs(h[:, 0]) ** 2, "expon").pvalue > 0.01


def test_the_direct_wave_has_its_share_and_its_shift_in_hertz():
    fading = blocks.Fading(100, k_factor=3, direct_angle_deg=120)
    h = testing.run_block(fading, np.ones(200_000), tags=[Tag(0, "rx_rate", 1e4)]).data
    line = np.mean(h * np.exp(2j * np.pi * 50 * np.arange(len(h)) / 1e4))
    # One scattered wave may have nearly the same shift.
    assert line == pytest.approx(np.sqrt(3 / 4), abs=np.sqrt(1 / 4 / 63))


def test_paths_have_their_delays_and_powers_and_are_unrelated():
    impulses = np.arange(10**6) % 10 == 0
    y = blocks.Fading(DOPPLER, delays=[7, 0, 3], powers_db=[0, -3, -10], seed=2)(impulses)
    responses, powers = y.reshape(-1, 10), np.zeros(10)
    powers[[7, 0, 3]] = 1, 10**-0.3, 0.1
    covariance = responses.T @ responses.conj() / len(responses)
    np.testing.assert_allclose(covariance, np.diag(powers / powers.sum()), atol=3 * ERROR)


def test_a_new_doppler_shift_carries_on_from_the_same_gain():
    fast, changed = blocks.Fading(0.02, seed=3), blocks.Fading(0.01, seed=3)
    changed(np.ones(200))
    changed.doppler = 0.02
    assert_close(changed(np.ones(200)), fast(np.ones(300))[100:])


def test_a_nan_spoils_only_its_own_echoes():
    x = noise(50)
    x[10] = np.nan
    y = blocks.Fading(DOPPLER, delays=[0, 5])(x)
    assert np.flatnonzero(~np.isfinite(y)).tolist() == [10, 15]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"doppler": 70}, "for Hz, state a sample_rate"),
        ({"doppler": 0, "delays": [0, 1e-6]}, "delays must be a whole number"),
        ({"doppler": 0, "delays": [0, 1], "powers_db": [0]}, "not 2 and 1"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ParameterError, match=message):
        blocks.Fading(**settings)([1])
