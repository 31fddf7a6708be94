import numpy as np
import pytest
from scipy import signal

from cptdsp import CptdspWarning, Flowgraph, ParameterError, blocks
from cptdsp.blocks import FFT
from cptdsp.testing import check_block, run_block
from tests.blocks.signals import assert_close, in_pieces, noise


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("size", [1, 2, 32, 63, 64, 128, 256, 1000, 1009, 1024, 65536])
def test_it_equals_numpy_however_the_input_is_cut(size, dtype):
    x = noise(11 * size, dtype)
    y = FFT(size)(x)
    assert y.dtype == np.complex64
    assert_close(y, np.fft.fft(x.astype(complex).reshape(11, size)), 5e-7)
    assert in_pieces(FFT(size), x, [size + 1, 3 * size]).tobytes() == y.tobytes()


@pytest.mark.parametrize("size", [15, 30, 75, 100, 128])
@pytest.mark.parametrize("shift", [False, True])
def test_window_shift_and_inverse(size, shift):
    x, window = noise(3 * size).reshape(3, size), signal.get_window(("kaiser", 5), size)
    spectra = np.roll(np.fft.fft(x * window), shift * (size // 2), axis=1)
    assert_close(FFT(size, window=("kaiser", 5), shift=shift)(x.ravel()), spectra)
    back = FFT(size, window=window, shift=shift, inverse=True)(spectra)
    assert_close(back, (x * window**2).ravel())


@pytest.mark.parametrize("size", [12, 64, 100])
def test_there_and_back_in_a_graph(size):
    x, graph, sink = noise(500 * size), Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x), FFT(size), FFT(size, inverse=True), sink)
    graph.run(threads=2)
    assert_close(sink.data, x)
    check_block(FFT(size, inverse=True), x.reshape(-1, size)[:20])


@pytest.mark.parametrize("size", [12, 64, 100])
def test_a_nan_spoils_only_its_own_run(size):
    x = noise(9 * size)
    x[size + 5] = np.nan
    assert np.flatnonzero(np.isnan(FFT(size)(x)).any(axis=1)).tolist() == [1]


def test_a_last_short_run_is_reported():
    with pytest.warns(CptdspWarning, match="6 items left over"):
        run_block(FFT(64), noise(70))


@pytest.mark.parametrize(
    ("size", "window", "message"),
    [
        (0, None, "size must be"),
        (8, "han ning", "get_window"),
        (8, "kaiser", "get_window"),
        (8, np.ones(7), "8 finite real weights"),
        (2, [1, np.nan], "finite"),
    ],
)
def test_impossible_transforms_are_refused(size, window, message):
    with pytest.raises(ParameterError, match=message):
        FFT(size, window=window)
