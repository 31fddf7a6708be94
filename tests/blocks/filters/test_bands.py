import numpy as np
import pytest
from scipy import signal

from cptdsp import Flowgraph, ParameterError, Tag, blocks
from cptdsp.blocks import BandPass, HighPass, LowPass
from cptdsp.testing import check_block, run_block
from tests.blocks.signals import assert_close, noise

FREQUENCIES = np.fft.fftfreq(1 << 15)


def within(spans):
    return np.any([(low <= FREQUENCIES) & (high >= FREQUENCIES) for low, high in spans], axis=0)


@pytest.mark.parametrize("attenuation_db", [20, 45, 60, 100])
@pytest.mark.parametrize(
    ("kind", "edges", "transition", "dtype", "passed", "not_stopped"),
    [
        (LowPass, [0.1], None, "c8", [(-0.08, 0.08)], [(-0.12, 0.12)]),
        (LowPass, [0.46], None, "f4", [(-0.44, 0.44)], [(-0.48, 0.48)]),
        (LowPass, [0.01], 0.002, "c8", [(-0.009, 0.009)], [(-0.011, 0.011)]),
        (HighPass, [0.1], None, "f4", [(-1, -0.15), (0.15, 1)], [(-1, -0.05), (0.05, 1)]),
        (BandPass, [-0.3, -0.2], None, "c8", [(-0.29, -0.21)], [(-0.31, -0.19)]),
        (BandPass, [0.1, 0.2], 0.04, "f4", [(-0.18, -0.12)], [(-0.22, -0.08), (0.08, 0.22)]),
    ],
)
def test_the_response_keeps_to_the_edges(
    kind, edges, transition, dtype, passed, not_stopped, attenuation_db
):
    block = kind(*edges, transition=transition, attenuation_db=attenuation_db)
    response = block(np.eye(1, len(FREQUENCIES), dtype=dtype)[0])
    gain, error = abs(np.fft.fft(response)), 1.05 * 10 ** (-attenuation_db / 20)
    assert response.dtype == dtype
    assert abs(gain[within(passed)] - 1).max() < error
    assert gain[~within(not_stopped)].max() < error
    assert abs(response).argmax() == block.delay


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("decimation", [2, 5, 10, 125])
def test_decimation_keeps_every_nth_output(decimation, dtype):
    block, x = LowPass(0.5 / decimation, decimation=decimation), noise(10_000, dtype)
    assert_close(block(x), signal.lfilter(block.taps, 1, x)[::decimation])


@pytest.mark.parametrize(("threads", "chunk"), [(1, 7), (1, 500), (2, 7), (2, 1100)])
def test_a_rate_that_comes_only_as_a_tag_is_followed(threads, chunk):
    x, graph, sink = noise(8000), Flowgraph(), blocks.VectorSink()
    source = blocks.Function(np.positive)
    graph.connect(blocks.VectorSource(x, tags=[Tag(0, "rx_rate", 48e3)]), source)
    graph.connect(source, LowPass(4e3, decimation=2), blocks.MultiplyConstant(1), sink)
    graph.run(threads=threads, chunk=chunk)
    np.testing.assert_array_equal(sink.data, LowPass(4e3 / 48e3, decimation=2)(x))
    assert sink.tags == [Tag(0, "rx_rate", 24e3)]


def test_a_new_rate_designs_the_filter_anew_with_the_same_bits_for_any_chunk():
    x, tags = noise(1500), [Tag(0, "rx_rate", 8e3), Tag(700, "rx_rate", 20e3)]
    y = check_block(LowPass(2e3), x, tags=tags).data
    assert_close(y[:700], LowPass(0.25)(x)[:700])
    assert_close(y[800:], LowPass(0.1)(x)[800:])


def test_edges_change_live_and_a_bad_one_leaves_the_filter_alone():
    x, block = noise(2000), BandPass(1e3, 2e3, transition=1e3, sample_rate=16e3)
    block(x[:1000])
    block.high, block.low = 5e3, 3e3
    for name, value in [("low", 6e3), ("high", 9e3), ("high", 3.5e3)]:
        with pytest.raises(ParameterError):
            setattr(block, name, value)
    expected = BandPass(3e3, 5e3, transition=1e3, sample_rate=16e3)(x)
    assert_close(block(x[1000:]), expected[1000:])


def test_one_block_serves_a_real_run_and_then_a_complex_one():
    block, x = BandPass(0.1, 0.3), noise(500)
    for stream in (x.real, x):
        assert run_block(block, stream).data.tobytes() == BandPass(0.1, 0.3)(stream).tobytes()


@pytest.mark.parametrize(("low", "high", "kept"), [(-0.1, 0.1, True), (0.2, 0.3, False)])
def test_the_centre_frequency_is_dropped_if_the_band_folds(low, high, kept):
    tags = [Tag(0, "rx_freq", 1e8)]
    assert run_block(BandPass(low, high, decimation=4), noise(40), tags=tags).tags == tags * kept


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LowPass(3e3), "for Hz, state a sample_rate"),
        (lambda: LowPass(5e3, sample_rate=8e3), "beyond half the sample rate"),
        (lambda: LowPass(0.1, sample_rate=2e6), "taps.*in Hz, as the stream is at 2e\\+06"),
        (lambda: LowPass(0.5), "everything"),
        (lambda: HighPass(0.5), "nothing"),
        (lambda: LowPass(0), "cutoff must be"),
        (lambda: LowPass(0.2, decimation=3), "alias.*at most 2"),
        (lambda: LowPass(0.1, transition=0.3), "no passband; the most is 0.2"),
        (lambda: HighPass(0.1, transition=0.3), "no stopband"),
        (lambda: LowPass(0.1, attenuation_db=-60), "attenuation_db must be"),
        (lambda: BandPass(0.2, 0.1), "must be under"),
        (lambda: BandPass(-0.2, 0.1), "stream is real"),
    ],
)
def test_impossible_filters_are_refused(make, message):
    with pytest.raises(ParameterError, match=message):
        make()(np.zeros(6))


def test_a_filter_in_a_loop_takes_its_rate_from_a_tag():
    x, graph, add, sink = noise(600), Flowgraph(), blocks.Add(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x, tags=[Tag(0, "rx_rate", 8e3)]), add["a"], sink)
    graph.connect(add, LowPass(2e3), blocks.MultiplyConstant(0.5), blocks.Delay(3), add["b"])
    graph.run(chunk=50)
    assert_close(sink.data, signal.lfilter([1], [1, 0, 0, *-0.5 * LowPass(0.25).taps], x))
