import numpy as np
import pytest
from scipy.signal import lfilter

from cptdsp import ParameterError, Tag, blocks, testing
from tests.blocks.signals import assert_close, noise

BOTH = pytest.mark.parametrize("dtype", [np.float32, np.complex64])


def window_mean(values, length):
    sums = lfilter(np.ones(length), 1, values.astype(float))
    return sums / np.minimum(np.arange(len(values)) + 1, length)


def rms(x):
    return np.sqrt(np.mean(np.abs(x.astype(complex)) ** 2))


@BOTH
@pytest.mark.parametrize("length", [1, 7, 512])
def test_the_agc_follows_its_equation(dtype, length):
    x = noise(3000, dtype) * np.geomspace(1e-3, 10, 3000, dtype=np.float32)
    gain = np.minimum(0.5 / np.sqrt(window_mean(abs(x) ** 2, length)), 100)
    assert_close(blocks.AGC(0.5, length=length, max_gain=100)(x), x * gain)


@BOTH
@pytest.mark.parametrize("size", [1e-30, 1e-6, 1, 1e6, 1e30])
def test_the_agc_is_right_at_once_for_any_level(dtype, size):
    tone = np.exp(0.7j * np.arange(200))
    x = (size * (tone if dtype == np.complex64 else tone.real)).astype(dtype)
    y = blocks.AGC()(x)
    assert y.dtype == dtype
    assert rms(y[20:]) == pytest.approx(1, abs=0.02)


@BOTH
@pytest.mark.parametrize("upset", [0, 1e-42, 1e-6, 1e6, 3e38, np.inf, np.nan])
@pytest.mark.parametrize("spell", [1, 5000])
@pytest.mark.parametrize("kind", [blocks.AGC, blocks.AMDetector, blocks.Squelch])
def test_an_upset_leaves_no_trace_after_one_window(kind, dtype, upset, spell):
    arguments = [-20] if kind is blocks.Squelch else []
    x = noise(8000, dtype)
    expected = kind(*arguments, length=512)(x)
    x[1000 : 1000 + spell] = upset
    y = kind(*arguments, length=512)(x)
    np.testing.assert_array_equal(y[1511 + spell :], expected[1511 + spell :])
    assert np.isfinite(y[np.isfinite(x)]).all()


def test_the_agcs_level_changes_live_and_silence_stays_silent():
    agc = blocks.AGC()
    assert not agc(np.zeros(600, np.complex64)).any()
    agc.level = 3
    np.testing.assert_allclose(agc(np.full(600, 2j))[511:], 3j, rtol=1e-6)
    with pytest.raises(ParameterError, match="only level, max_gain can"):
        agc.length = 3


def test_the_squelch_opens_at_its_threshold_and_shuts_below_its_hysteresis():
    levels_db = np.array([-30, -21, -19.9, -22.9, -23.1, -21, -10])
    x = np.repeat(10 ** (levels_db / 20), 100) * np.exp(1j * np.arange(700))
    y = blocks.Squelch(-20, length=10)(x)
    assert_close(y[99::100], x[99::100] * [0, 0, 1, 1, 0, 0, 1])


def test_noise_at_the_threshold_does_not_make_the_squelch_chatter():
    def changes(hysteresis_db):
        y = blocks.Squelch(3, hysteresis_db=hysteresis_db)(noise(50_000))
        return np.count_nonzero(np.diff(y[512:] != 0))

    assert changes(3) <= 1 < 20 < changes(0)


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_am_comes_out_at_its_depth_whatever_the_level_and_tuning(size):
    n = np.arange(40_000)
    message = 0.8 * np.sin(2 * np.pi * 1000 / 48e3 * n)
    y = blocks.AMDetector()(size * (1 + message) * np.exp(0.1j * n))
    assert y.dtype == np.float32
    assert_close(y[16384:], message[16384:], 3e-3)


def test_am_behind_a_squelch_is_at_its_level_at_once_and_silent_between_calls():
    call = 1 + 0.5 * np.sin(2 * np.pi * np.arange(2000) / 20)
    x = np.concatenate([np.zeros(5000), call, np.zeros(500), 1e-3 * call]).astype(np.complex64)
    y = testing.check_block(blocks.AMDetector(length=4000), x).data
    expected = call / (np.cumsum(call) / np.arange(1, 2001)) - 1
    assert_close(y[5000:7000], expected, 1e-5)
    assert_close(y[7500:], expected, 1e-5)
    assert not y[:5000].any() and not y[7063:7500].any()


def test_am_on_a_real_carrier_needs_only_a_low_pass():
    n = np.arange(40_000)
    message = 0.5 * np.sin(2 * np.pi * n / 400)
    y = blocks.AMDetector(length=4000)((1 + message) * np.cos(n))
    assert 2 * np.mean(y[4000:] * np.sin(2 * np.pi * n[4000:] / 400)) == pytest.approx(
        0.5, abs=1e-3
    )


@pytest.mark.parametrize(
    "make", [blocks.AMDetector, blocks.FMDemodulator, lambda: blocks.PLL(output="baseband")]
)
def test_a_message_has_no_radio_frequency(make):
    note = {"core:sample_count": 4, "core:label": "call"}
    edges = {"core:freq_lower_edge": 99e6, "core:freq_upper_edge": 101e6}
    tags = [Tag(0, "rx_rate", 8e3), Tag(0, "rx_freq", 1e8), Tag(2, "annotation", note | edges)]
    given = testing.run_block(make(), noise(10), tags=tags).tags
    assert given == [tags[0], Tag(2, "annotation", note)]
