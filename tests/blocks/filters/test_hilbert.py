import numpy as np
import pytest
from scipy import signal

from cptdsp import CptdspError, Tag
from cptdsp.blocks import Hilbert
from cptdsp.testing import run_block
from tests.blocks.signals import assert_close, noise


def test_it_is_scipys_analytic_signal_but_late():
    x = signal.sosfilt(signal.butter(8, [0.05, 0.45], "band", fs=1, output="sos"), noise(8000).real)
    block = Hilbert(attenuation_db=90)
    y, delay = block(x), int(block.delay)
    np.testing.assert_array_equal(y.real[delay:], x[:-delay].astype(np.float32))
    assert_close(y[2000 + delay : 6000 + delay], signal.hilbert(x)[2000:6000], 2e-4)


@pytest.mark.parametrize("attenuation_db", [40, 80])
@pytest.mark.parametrize("lowest", [50, 300, 1500])
def test_the_image_is_as_weak_as_asked_from_the_lowest_frequency_on(lowest, attenuation_db):
    block, impulse = Hilbert(lowest, attenuation_db=attenuation_db), np.eye(1, 8000)[0]
    gain = abs(np.fft.fft(run_block(block, impulse, tags=[Tag(0, "rx_rate", 8e3)]).data)) / 2
    band, error = np.arange(lowest, 4001 - lowest), 1.05 * 10 ** (-attenuation_db / 20)
    assert gain[-band].max() < error
    assert abs(gain[band] - 1).max() < error


def test_a_complex_stream_and_an_empty_band_are_refused():
    with pytest.raises(CptdspError, match="takes float32"):
        Hilbert()(noise(10))
    with pytest.raises(CptdspError, match=r"lowest .* under a quarter"):
        Hilbert(3e3, sample_rate=8e3)
