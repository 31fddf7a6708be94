import numpy as np
import pytest
from scipy import signal, stats

from cptdsp import Flowgraph, ParameterError, blocks, testing
from tests.blocks.signals import assert_close, noise

WAVES = {
    "sine": np.cos,
    "square": lambda angle: signal.square(angle + np.pi / 2),
    "triangle": lambda angle: signal.sawtooth(angle + np.pi, 0.5),
    "sawtooth": lambda angle: signal.sawtooth(angle - np.pi / 2),
}


@pytest.mark.parametrize("waveform", WAVES)
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_waveform_is_scipys(waveform, dtype):
    source = blocks.ToneSource(
        441.3, sample_rate=48e3, amplitude=2, phase_deg=10, waveform=waveform, dtype=dtype
    )
    y = testing.check_block(source, 700).data
    angle, wave = 2 * np.pi * 441.3 / 48e3 * np.arange(700) + np.radians(10), WAVES[waveform]
    assert y.dtype == dtype
    assert_close(y, 2 * (wave(angle) + 1j * wave(angle - np.pi / 2) * (dtype == np.complex64)))


@pytest.mark.parametrize("period", [4, 12, 20, 48, 100])
def test_a_square_wave_whose_edges_fall_on_samples_is_even(period):
    source = blocks.ToneSource(1 / period, waveform="square", phase_deg=-90, dtype=np.float32)
    assert (source(1000 * period).reshape(-1, 2, period // 2) == [[1], [-1]]).all()


def test_a_real_tone_is_retuned_with_no_jump():
    source = blocks.ToneSource(0.01, dtype=np.float32)
    source(30)
    source.frequency = 0.1
    assert_close(source(30), np.cos(2 * np.pi * (0.3 + 0.1 * np.arange(30))))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_chirp_is_scipys_and_repeats(dtype):
    t = np.arange(96_000) / 48e3
    real, imaginary = (3 * signal.chirp(t, 20e3, 2, -300, phi=phi) for phi in (0, -90))
    y = blocks.ChirpSource(20e3, -300, 2, sample_rate=48e3, amplitude=3, dtype=dtype)(2 * len(t))
    assert_close(y, np.tile(real + 1j * imaginary * (dtype == np.complex64), 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.ChirpSource(0, 1e3, 100), "for Hz, state a sample_rate"),
        (lambda: blocks.ChirpSource(0, 0.1, 1e-3), "duration, in samples"),
        (lambda: blocks.ToneSource(0.1, waveform="sqare"), "square"),
        (lambda: blocks.NoiseSource(dtype=np.int16), "complex64 or float32"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ParameterError, match=message):
        make()


def test_real_noise_is_white_and_gaussian_with_the_stated_power():
    w = blocks.NoiseSource(4, seed=1, dtype=np.float32)(200_000)
    assert w.dtype == np.float32
    assert stats.kstest(w, stats.norm(0, 2).cdf).pvalue > 1e-3
    lags = [np.mean(w[lag:] * w[:-lag]) / 4 for lag in (1, 2, 3, 2048)]
    assert np.abs(lags).max() < 4 / np.sqrt(len(w))


def test_real_noise_is_added_alike_in_any_pieces():
    x = noise(5001, np.float32)
    y = testing.check_block(blocks.AWGN(0.25, seed=1, dtype=np.float32), x).data
    assert (y - x).var() == pytest.approx(0.25, rel=4 * np.sqrt(2 / len(x)))


@pytest.mark.slow
def test_a_real_chain_runs_in_another_process():
    def run(placed):
        graph, sink = Flowgraph(seed=3), blocks.VectorSink()
        chain = [
            blocks.ToneSource(1e3, sample_rate=48e3, dtype=np.float32),
            blocks.Head(5000),
            blocks.AWGN(1e-3, dtype=np.float32),
            blocks.Deemphasis(),
            blocks.AGC(),
            blocks.PLL(1e3, output="frequency"),
        ]
        graph.connect(*chain, sink)
        if placed:
            graph.place("worker", *chain)
        graph.run()
        return sink.data

    heard = run(placed=True)
    assert heard[3000:].mean() == pytest.approx(1e3, abs=1)
    np.testing.assert_array_equal(heard, run(placed=False))
