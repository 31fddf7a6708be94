import numpy as np
import pytest
from scipy import linalg

from cptdsp import CptdspError, blocks, testing
from tests.blocks.digital.links import (
    UPSETS,
    decibels,
    misses,
    noisy,
    settled_after,
    symbols,
    waveform,
)
from tests.blocks.signals import noise

ECHOES = np.array([0.2j, 0.9, -0.3 + 0.2j, 0.1]) * np.exp(0.5j)


def echoed(sent, snr_db=30):
    return noisy(np.convolve(sent, ECHOES)[1 : len(sent) + 1], snr_db)


def wiener(length, snr_db):
    """Return the best taps for the middle delay, and their error in dB."""
    channel = linalg.convolution_matrix(ECHOES, length)
    wanted = np.eye(len(channel))[length // 2 + 1]
    covariance = channel.conj().T @ channel + np.eye(length) / 10 ** (snr_db / 10)
    taps = np.linalg.solve(covariance, channel.conj().T @ wanted)
    return taps, 10 * np.log10(1 - (wanted @ channel @ taps).real)


@pytest.mark.parametrize("step", [0.02, 0.2])
def test_training_reaches_wiener_s_error_plus_the_stated_excess(step):
    sent = symbols("16qam", 40_000)
    equalizer = blocks.Equalizer(15, step=step, constellation="16qam", training=sent[:3000])
    y, (taps, least) = equalizer(echoed(sent, 25)), wiener(15, 25)
    excess = 10 * np.log10(1 + step / 2)
    assert decibels(y[10_007:] - sent[10_000:-7]) == pytest.approx(least + excess, abs=0.15)
    np.testing.assert_allclose(equalizer.taps, taps, atol=0.03)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("phase", [0, 0.28, 0.6])
def test_it_finds_a_constellation_with_no_training(name, phase):
    y = blocks.Equalizer(constellation=name)(echoed(symbols(name, 20_000)) * np.exp(1j * phase))
    assert decibels(misses(y[-3000:], name)) < wiener(11, 30)[1] + 0.5


def test_constant_modulus_converges_in_time_on_a_turning_carrier():
    x = echoed(symbols("qpsk", 5000)) * np.exp(0.005j * np.arange(5000))
    y = blocks.CostasLoop(4)(blocks.Equalizer()(x))
    assert decibels(misses(y[2000:2500], "qpsk")) < -20
    assert decibels(misses(blocks.CostasLoop(4)(x)[2000:], "qpsk")) > -10


def test_two_samples_a_symbol_take_out_an_error_of_timing():
    equalizer = blocks.Equalizer(16, constellation="qpsk", samples_per_symbol=2)
    y = testing.check_block(equalizer, waveform(symbols("qpsk", 5000), 2, late=0.35)).data
    assert len(y) == 5000
    assert decibels(misses(y[-1000:], "qpsk")) < -30


def test_a_step_of_zero_holds_the_taps():
    equalizer, x = blocks.Equalizer(), echoed(symbols("qpsk", 1000))
    equalizer(x)
    equalizer.step, taps = 0, equalizer.taps
    np.testing.assert_allclose(equalizer(x)[10:], np.convolve(x, taps, "valid"), atol=1e-5)


@pytest.mark.parametrize("upset", UPSETS)
@pytest.mark.parametrize("constellation", [None, "qpsk"])
def test_equalizer_recovery(upset, constellation):
    equalizer, x = blocks.Equalizer(constellation=constellation), echoed(symbols("qpsk", 8000))
    equalizer(x)
    equalizer(UPSETS[upset]().astype(np.complex64))
    assert decibels(abs(equalizer(x)[-2000:]) - 1) < -25


def test_mistakes_are_named():
    with pytest.raises(CptdspError, match="needs a constellation"):
        blocks.Equalizer(training=[1, -1])
    with pytest.raises(CptdspError, match="real stream"):
        blocks.Equalizer(constellation="qpsk")(np.ones(5, np.float32))


@pytest.mark.parametrize("offset", [0, 0.8, -5])
def test_the_threshold_finds_the_middle_of_lopsided_bits(offset):
    sent = np.random.default_rng(0).choice([-1, 1], 20_000, p=[0.3, 0.7])
    x = (sent + offset + 0.2 * noise(20_000, np.float32)).astype(np.float32)
    error = (blocks.AdaptiveThreshold()(x) - x + offset)[1000:]
    # Each level is a one-pole mean of its own symbols, and a little of the others.
    low = np.average([-1, 1], weights=[0.3, 0.7 / 16])
    high = np.average([-1, 1], weights=[0.3 / 16, 0.7])
    assert error.mean() == pytest.approx(-(low + high) / 2, abs=0.015)
    assert error.std() < 0.2 / 4


def test_the_threshold_follows_a_wandering_offset():
    sent = np.random.default_rng(0).choice([-1.0, 1.0], 20_000)
    hum = 0.5 * np.sin(np.arange(20_000) / 100)
    x = (sent + hum).astype(np.float32)
    assert decibels(blocks.AdaptiveThreshold(4)(x) - sent) < decibels(hum) - 10


@pytest.mark.parametrize("upset", UPSETS)
def test_threshold_recovery(upset):
    threshold, sent = blocks.AdaptiveThreshold(), symbols("bpsk", 6000).real
    threshold(sent)
    threshold(UPSETS[upset]().real.astype(np.float32))
    assert settled_after(~(threshold(sent + 2) * sent > 0)) < 3000
