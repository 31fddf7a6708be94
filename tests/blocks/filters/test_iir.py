import numpy as np
import pytest
from scipy import signal

from cptdsp import ParameterError
from cptdsp.blocks import DCBlocker, IIRFilter
from tests.blocks.signals import assert_close, in_pieces, noise

STREAMS = pytest.mark.parametrize("dtype", [np.complex64, np.float32])
FOURTH_ORDER = signal.butter(4, 0.1, output="sos")


@STREAMS
@pytest.mark.parametrize(
    "sos",
    [
        signal.butter(1, 0.3, output="sos"),
        FOURTH_ORDER * 3,
        signal.cheby1(5, 1, 0.4, "highpass", output="sos"),
        signal.ellip(8, 0.1, 90, [0.2, 0.21], "bandpass", output="sos"),
    ],
)
def test_iir_matches_sosfilt_however_the_input_is_cut(sos, dtype):
    x = noise(5000, dtype)
    y = IIRFilter(sos)(x)
    assert y.dtype == dtype
    assert_close(y, signal.sosfilt(sos / sos[:, 3:4], x), 1e-7)
    assert in_pieces(IIRFilter(sos), x, [1, 255, 256, 700, 701]).tobytes() == y.tobytes()


def test_a_low_pass_at_a_millionth_of_the_rate_is_accurate():
    sos, x = signal.butter(8, 1e-6, fs=1, output="sos"), noise(2_000_000, np.float32) + 1
    exact = signal.sosfilt(sos.astype(np.longdouble), x.astype(np.longdouble))
    assert exact[-1] > 0.9
    assert_close(IIRFilter(sos)(x), exact, 1e-5)


@STREAMS
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_iir_counts_a_bad_sample_as_zero(bad, dtype):
    x = noise(1000, dtype)
    x[300] = 0
    expected = IIRFilter(FOURTH_ORDER)(x)
    x[300] = bad
    y = IIRFilter(FOURTH_ORDER)(x)
    assert np.flatnonzero(y != expected).tolist() == [300]
    assert not np.isfinite(y[300])


def test_iir_forgets_the_largest_spike():
    x = noise(5000)
    y = IIRFilter(FOURTH_ORDER)(np.append(np.complex64([3e38] * 50), x))
    assert_close(y[-2000:], signal.sosfilt(FOURTH_ORDER, x)[-2000:])


@pytest.mark.parametrize(
    ("block", "state"), [(IIRFilter(FOURTH_ORDER), "_past"), (DCBlocker(10), "_mean")]
)
def test_silence_leaves_zeros_and_no_denormal_numbers(block, state):
    block(np.append(noise(100), np.zeros(20_000)))
    assert not np.any(getattr(block, state))


def test_sections_change_live_and_keep_their_samples():
    iir = IIRFilter([1, 0, 0, 1, -0.5, 0])
    assert iir([8, 0]).tolist() == [8, 4]
    iir.sos = [[2, 0, 0, 2, 0.5, 0]]
    with pytest.raises(ParameterError, match="made with 1 sections"):
        iir.sos = FOURTH_ORDER
    assert iir([0, 0]).tolist() == [-1, 0.25]


@pytest.mark.parametrize(
    ("sos", "message"),
    [
        ([[1, 0, 0, 1, 0, 0], [1, 0, 0, 1, -1.25, 0]], "section 1 is unstable.*radius of 1.25"),
        ([[1, 0, 0, 1, -1, 0]], "unstable"),
        ([[1, 0, 0, 1, 0, 1]], "unstable"),
        ([[1, 0, 0, 0, 0, 0]], "a₀ that is not 0"),
        ([[np.nan, 0, 0, 1, 0, 0]], "finite"),
        (signal.butter(4, 0.1), "tf2sos"),
        (signal.butter(5, 0.1), "tf2sos"),
        (([1], [1, 0.5]), "tf2sos"),
        ([[1j, 0, 0, 1, 0, 0]], "real"),
        (np.zeros((0, 6)), "1 to 256 sections"),
    ],
)
def test_impossible_sections_are_refused(sos, message):
    with pytest.raises(ParameterError, match=message):
        IIRFilter(sos)


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("length", [1, 37.5, 1e5])
def test_dc_blocker_matches_lfilter(dtype, length):
    x = noise(5000, dtype) + 3
    expected = signal.lfilter([1.0, -1.0], [1, 1 / length - 1], x)
    assert_close(DCBlocker(length, dtype=dtype)(x), expected, 2e-7)


def test_dc_blocker_removes_all_of_a_constant():
    assert abs(DCBlocker(10_000)(np.full(300_000, 0.3 - 0.7j))[-1]) < 1e-9


def test_dc_blocker_passes_over_a_nan():
    x = noise(100)
    y = DCBlocker(10)(np.insert(x, 50, np.nan))
    assert np.isnan(y[50])
    np.testing.assert_array_equal(np.delete(y, 50), DCBlocker(10)(x))
