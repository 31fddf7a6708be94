import numpy as np
import pytest

from cptdsp import BlockError, ParameterError, Tag, blocks, testing
from tests.blocks.signals import assert_close, noise


@pytest.mark.parametrize("size", [1e-35, 1e-6, 1, 1e6, 1e35])
def test_the_demodulator_is_numpys_angle_at_any_level(size):
    x = noise(100_000) * np.float32(size)
    y = blocks.FMDemodulator()(x)
    assert y[0] == 0
    assert abs(y[1:] - np.angle(x[1:].astype(complex) * x[:-1].conj())).max() < 5e-7


def test_the_axes_silence_and_nan():
    x = [1, 1, -1, -1j, -1, 0, 0, -1 - 1j, np.nan, 1, 1j]
    quarters = [0, 0, 2, 1, -1, 0, 0, 0, np.nan, np.nan, 1]
    assert_close(blocks.FMDemodulator()(x), np.array(quarters) * np.pi / 2, 1e-7)


def test_a_deviation_is_in_hertz_of_the_rate_that_holds_at_each_sample():
    x = np.exp(2j * np.pi * np.arange(20) / 8)
    tags = [Tag(0, "rx_rate", 8e3), Tag(10, "rx_rate", 16e3)]
    y = testing.check_block(blocks.FMDemodulator(2e3), x, tags=tags).data
    assert_close(y, np.array([0] + [0.5] * 9 + [1] * 10))
    with pytest.raises((BlockError, ParameterError), match="for Hz, state a sample_rate"):
        blocks.FMDemodulator(75e3)(x)


def test_the_deviation_changes_live():
    demodulator = blocks.FMDemodulator()
    demodulator([1])
    demodulator.deviation = 0.5
    assert demodulator([1j]) == pytest.approx(0.5)


def test_the_modulator_keeps_its_phase_over_a_long_run():
    x = noise(1_000_000, np.float32) + 1
    y = blocks.FMModulator(5e3, sample_rate=48e3)(x)
    assert_close(y, np.exp(2j * np.pi * 5 / 48 * np.cumsum(x, dtype=float)), 3e-7)


def test_the_modulator_carries_on_after_bad_samples():
    y = blocks.FMModulator()([1, np.nan, np.inf, 1, 3e38, 0.5])
    assert np.isnan(y[1:3]).all()
    assert np.angle([y[3], y[5] / y[4]]) == pytest.approx([2, 0.5])


@pytest.mark.parametrize("rate", [8e3, 44.1e3, 48e3, 250e3, 2.4e6])
@pytest.mark.parametrize("time_constant", [50e-6, 75e-6, 750e-6])
def test_deemphasis_follows_the_analogue_response(rate, time_constant):
    impulse = np.float32(np.arange(1 << 16) == 0)
    f = np.fft.rfftfreq(len(impulse), 1 / rate)
    response = np.fft.rfft(blocks.Deemphasis(time_constant, sample_rate=rate)(impulse))
    error_db = 20 * np.log10(abs(response * (1 + 2j * np.pi * f * time_constant)))
    assert abs(error_db[f <= rate / 3]).max() < 0.2


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_deemphasis_undoes_preemphasis(dtype):
    x = noise(1000, dtype)
    lifted = blocks.Deemphasis(inverse=True, sample_rate=48e3)(x)
    assert lifted.var() > 10 * x.var()
    assert_close(blocks.Deemphasis(sample_rate=48e3)(lifted), x)


@pytest.mark.parametrize("upset", [np.nan, np.inf, 3e38])
def test_deemphasis_recovers(upset):
    x = noise(1000, np.float32)
    expected = blocks.Deemphasis(3.6)(x)
    x[100] = upset
    y = blocks.Deemphasis(3.6)(x)
    assert np.isfinite(y[101:]).all()
    assert_close(y[500:], expected[500:])


@pytest.mark.parametrize(
    ("time_constant", "rate", "mend"), [(75e-6, None, "state a sample_rate"), (75, 48e3, "75e-6")]
)
def test_a_time_constant_in_the_wrong_unit_is_refused(time_constant, rate, mend):
    with pytest.raises((BlockError, ParameterError), match=mend):
        blocks.Deemphasis(time_constant, sample_rate=rate)([1.0])
