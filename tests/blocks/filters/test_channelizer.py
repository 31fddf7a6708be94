import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, Tag, blocks
from cptdsp.blocks import Channelizer, Tuner
from cptdsp.testing import run_block
from tests.blocks.signals import assert_close, in_pieces, noise

STREAM = [Tag(0, "rx_rate", 8e5), Tag(0, "rx_freq", 1e8)]


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize(("count", "decimation"), [(2, 2), (5, 5), (8, 4), (10, 7), (64, 64)])
def test_each_channel_is_a_tuner(count, decimation, dtype):
    x = noise(100 * decimation, dtype)
    y = Channelizer(count, decimation=decimation)(x)
    tuned = [Tuner(f, 1 / count, decimation=decimation)(x) for f in np.fft.fftfreq(count)]
    assert_close(y, np.transpose(tuned))
    cut = in_pieces(Channelizer(count, decimation=decimation), x, [1, decimation + 1, 150])
    assert cut.tobytes() == y.tobytes()


def test_chosen_channels_are_streams_with_their_own_centres():
    x, tags = noise(800), [*STREAM, Tag(404, "rx_freq", 2e8)]
    streams, given = run_block(Channelizer(8, channels=[1, -2], bandwidth=5e4), x, tags=tags)
    for stream, its_tags, offset in zip(streams, given, (1e5, -2e5), strict=True):
        expected = run_block(Tuner(offset, 5e4, decimation=8), x, tags=tags)
        assert_close(stream, expected.data)
        assert sorted(its_tags) == sorted(expected.tags)
        assert Tag(50, "rx_freq", 2e8 + offset) in its_tags


def test_a_vector_has_no_one_centre():
    assert run_block(Channelizer(8), noise(80), tags=STREAM).tags == [Tag(0, "rx_rate", 1e5)]


def test_threads_give_the_same_bits():
    x, graph, sink = noise(120_000), Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x), Channelizer(12, decimation=5), sink)
    graph.run(chunk=1001, threads=2)
    assert sink.data.tobytes() == Channelizer(12, decimation=5)(x).tobytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": [8]}, "at most 7"),
        ({"channels": 3}, "must be a list"),
        ({"channels": []}, "must be a list"),
        ({"decimation": 9}, "alias"),
    ],
)
def test_impossible_channels_are_refused(options, message):
    with pytest.raises(ParameterError, match=message):
        Channelizer(8, **options, sample_rate=1e6)
