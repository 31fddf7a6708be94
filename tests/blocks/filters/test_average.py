import numpy as np
import pytest
from scipy import signal

from cptdsp import ParameterError
from cptdsp.blocks import MovingAverage
from tests.blocks.signals import assert_close, in_pieces, noise


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("length", [1, 2, 37, 1000, 6000])
def test_it_is_a_filter_of_equal_taps_however_the_input_is_cut(length, dtype):
    x = noise(5000, dtype)
    y = MovingAverage(length)(x)
    assert y.dtype == dtype
    assert_close(y, signal.lfilter(np.full(length, 1 / length), 1, x), 1e-7)
    assert in_pieces(MovingAverage(length), x, [1, 36, 37, 999, 3000]).tobytes() == y.tobytes()


@pytest.mark.parametrize("bad", [np.nan, np.inf, 3e38])
def test_a_bad_sample_is_gone_when_it_leaves_the_window(bad):
    x = noise(200, np.float32)
    clean = MovingAverage(16)(x)
    x[53] = bad
    assert np.flatnonzero(MovingAverage(16)(x) != clean).tolist() == list(range(53, 69))


def test_nothing_is_left_of_a_long_loud_stream():
    y = MovingAverage(100)(np.append(1e9 * noise(1_000_003), np.zeros(100)))
    assert y[-1] == 0 != y[-2]


@pytest.mark.parametrize("length", [0, 2.5, 2**24 + 1])
def test_an_impossible_length_is_refused(length):
    with pytest.raises(ParameterError, match="MovingAverage length"):
        MovingAverage(length)
