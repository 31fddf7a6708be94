import io

import numpy as np
import pytest
import scipy.signal

from cptdsp import CptdspError, CptdspWarning
from cptdsp.captures import FileSource
from cptdsp.plot import capture_figure
from tests.captures.makers import save, sigmf_pair


@pytest.fixture
def drawn(tmp_path):
    def draw(samples, name="x.cf32", **options):
        return capture_figure(FileSource(save(tmp_path / name, np.complex64(samples))), **options)

    return draw


def line(axes, label):
    return next(each.get_data() for each in axes.lines if each.get_label() == label)


def test_a_burst_shows_at_its_time_frequency_and_level(drawn):
    n = np.arange(600_000)
    burst = 0.1 * np.exp(2j * np.pi * n / 8) * ((n >= 400_000) & (n < 450_000))
    power, spectrogram, spectrum, _ = drawn(burst, "x_100M_1000k.cf32").axes
    times_ms, levels = line(power, "mean")
    np.testing.assert_allclose(times_ms[levels > -23][[0, -1]], [400, 450], atol=1.1)
    assert levels.max() == pytest.approx(-20, abs=1e-4)
    frequencies_mhz, peaks = line(spectrum, "peak")
    assert frequencies_mhz[peaks.argmax()] == pytest.approx(100.125)
    assert peaks.max() == pytest.approx(-20, abs=1e-3)

    image = spectrogram.images[0]
    left, right, bottom, top = image.get_extent()
    rows, columns = np.nonzero(image.get_array() > -21)
    height, width = image.get_array().shape
    assert left + (columns.mean() + 0.5) / width * (right - left) == pytest.approx(425, abs=1)
    assert bottom + (rows.mean() + 0.5) / height * (top - bottom) == pytest.approx(
        100.125, abs=1e-5
    )


def test_the_mean_spectrum_is_welchs(drawn):
    noise = np.random.default_rng(1).normal(size=600_000).view(complex)
    window = np.sin(np.pi * (np.arange(256) + 0.5) / 256) ** 2
    _, expected = scipy.signal.welch(
        noise, 1, window, detrend=False, return_onesided=False, scaling="spectrum"
    )
    (axes,) = drawn(noise, views=["spectrum"], fft_size=256).axes
    np.testing.assert_allclose(
        line(axes, "mean")[1], 10 * np.log10(np.fft.fftshift(expected)), atol=1e-3
    )
    assert "cycles per sample" in axes.get_xlabel()


def test_one_loud_sample_in_a_million_shows_on_a_line_of_bounded_length(drawn):
    samples = np.full(10**6, 0.01)
    samples[777_777] = 1
    indices, peaks = line(drawn(samples, views="power").axes[0], "peak")
    assert len(peaks) <= 1024
    assert peaks.max() == 0
    assert indices[peaks.argmax()] == pytest.approx(777_777, abs=512)


@pytest.mark.parametrize(("samples", "fft_size"), [([1], None), ([0] * 99, 9), ([1] * 9000, 4096)])
def test_odd_captures_and_names_can_be_saved(drawn, samples, fft_size):
    figure = drawn(samples, r"$\oops$ <é>.cf32", fft_size=fft_size)
    figure.savefig(picture := io.BytesIO(), format="svg")
    assert rb"$\oops$ &lt;" in picture.getvalue()


def test_a_retuned_capture_gets_a_relative_axis(tmp_path):
    captures = [{"sample_start": 0, "frequency": 1e9}, {"sample_start": 50, "frequency": 2e9}]
    source = FileSource(sigmf_pair(tmp_path, sample_rate=1e6, captures=captures))
    assert capture_figure(source, views="spectrum").axes[0].get_xlim() == (-500, 500)


def test_what_cannot_be_drawn_is_reported(drawn):
    with pytest.warns(CptdspWarning, match="2 samples"):
        drawn([1, np.nan, 1e30, 1])
    with pytest.raises(CptdspError, match="no samples"):
        drawn([])
    with pytest.raises(CptdspError, match="spectrum"):
        drawn([1], views=["spectra"])
