import numpy as np
import pytest
from scipy import signal

from cptdsp import Flowgraph, ParameterError, Tag, blocks
from cptdsp.blocks import LowPass, Tuner
from cptdsp.testing import check_block, run_block
from tests.blocks.signals import assert_close, in_pieces, noise

STREAM = [Tag(0, "rx_rate", 1e6), Tag(0, "rx_freq", 1e8)]


def tone(frequency, length):
    return np.exp(2j * np.pi * frequency * np.arange(length))


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("decimation", [1, 2, 7, 10, 100])
def test_it_shifts_filters_and_decimates(decimation, dtype):
    x, bandwidth = noise(21_000, dtype), 0.8 / decimation
    y = Tuner(0.123, bandwidth, decimation=decimation)(x)
    expected = signal.lfilter(LowPass(bandwidth / 2).taps, 1, x * tone(-0.123, len(x)))
    assert y.dtype == np.complex64
    assert_close(y, expected[::decimation])
    cut = in_pieces(Tuner(0.123, bandwidth, decimation=decimation), x, [3, 300, 9001])
    assert cut.tobytes() == y.tobytes()


def test_retuning_keeps_the_phase():
    x, tuner = tone(0.2, 4000), Tuner(0.19, 0.1, decimation=4)
    before = tuner(x[:2000])
    tuner.offset = 0.213
    y = np.append(before, tuner(x[2000:]))
    turns = np.angle(y[1:] / y[:-1]) / (2 * np.pi * 4)
    np.testing.assert_allclose(turns[100:500], 0.01, atol=1e-5)
    np.testing.assert_allclose(turns[500:], -0.013, atol=1e-5)


def test_rate_and_centre_are_those_of_the_channel():
    tags = check_block(Tuner(-2e5, 1e5, decimation=5), noise(1000), tags=STREAM).tags
    assert tags == [Tag(0, "rx_rate", 2e5), Tag(0, "rx_freq", 99.8e6)]
    assert run_block(Tuner(0.1, 0.2), noise(10), tags=STREAM[1:]).tags == []


def test_retuning_tags_the_new_centre():
    tuner, graph, sink = Tuner(1e5, 1e5, decimation=4), Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(noise(800), tags=STREAM), tuner, sink)
    graph.connect(tuner, blocks.Probe(lambda count: count == 100 and setattr(tuner, "offset", 3e5)))
    graph.run(chunk=4, threads=1)
    centres = [(tag.offset, tag.value) for tag in sink.tags if tag.key == "rx_freq"]
    assert centres == [(0, 100.1e6), (100, 100.3e6)]


def test_an_annotation_with_no_centre_moves_with_the_signal():
    tags = [STREAM[0], Tag(8, "annotation", {"core:freq_lower_edge": 9e4})]
    moved = run_block(Tuner(1e5, 1e5, decimation=4), noise(40), tags=tags).tags[1]
    assert moved == Tag(2, "annotation", {"core:freq_lower_edge": -1e4})


def test_a_nan_leaves_with_the_taps():
    x, tuner = noise(2000), Tuner(0.1, 0.2)
    x[500] = np.nan
    assert np.flatnonzero(np.isnan(tuner(x))).tolist() == list(range(500, 500 + len(tuner.taps)))


def test_an_impossible_channel_is_refused():
    with pytest.raises(ParameterError, match=r"alias.*at most 5"):
        Tuner(0, 2e5, decimation=8, sample_rate=1e6)
    tuner = Tuner(0, 2e5, sample_rate=1e6)
    with pytest.raises(ParameterError, match=r"offset of 1e\+08 Hz is beyond"):
        tuner.offset = 1e8
    assert tuner.offset == 0
