import numpy as np
import pytest
from scipy.signal import lfilter

from cptdsp import Flowgraph, ParameterError, Tag, blocks, testing
from tests.blocks.signals import assert_close, noise

FACTS = [Tag(0, "rx_rate", 1e6), Tag(0, "rx_freq", 433e6), Tag(0, "rx_time", (100, 0.5))]


def tone(cycles, times):
    return np.exp(2j * np.pi * cycles * times)


def test_by_default_it_changes_no_sample_and_no_tag():
    x, tags = noise(500), [*FACTS, Tag(499, "annotation", {"core:sample_count": 1})]
    result = testing.check_block(blocks.Channel(), x, tags=tags)
    assert result.data.tobytes() == x.tobytes()
    assert result.tags == tags
    assert blocks.Channel()(x).tobytes() == x.tobytes()


@pytest.mark.parametrize("ppm", [-20_000, 75])
def test_echoes_clock_and_carrier_follow_the_equation(ppm):
    taps, cycles = [1, 0.4j, -0.2], 0.07
    channel = blocks.Channel(carrier_offset=-3e3, clock_offset_ppm=ppm, taps=taps)
    y = testing.run_block(channel, tone(cycles, np.arange(40_000)), tags=FACTS).data
    assert len(y) == pytest.approx(40_000 * (1 + ppm * 1e-6), abs=1.01)
    n, response = np.arange(len(y)), np.dot(taps, tone(-cycles, np.arange(3)))
    expected = response * tone(cycles, n / (1 + ppm * 1e-6)) * tone(-3e-3, n)
    assert_close(y[30:-30], expected[30:-30], 3e-4)


def test_the_receiver_is_not_told_of_its_offsets():
    tags = [*FACTS, Tag(1000, "annotation", {"core:sample_count": 500})]
    channel = blocks.Channel(carrier_offset=5e3, clock_offset_ppm=10_000)
    given = testing.run_block(channel, noise(2000), tags=tags).tags
    assert given == [*FACTS, Tag(1010, "annotation", {"core:sample_count": 505})]


def test_noise_is_added_last_at_its_power_and_by_its_seed():
    def heard(graph_seed, seed=None):
        channel = blocks.Channel(noise_power=0.25, taps=[3, 1], seed=seed)
        return testing.run_block(channel, np.zeros(40_000), seed=graph_seed).data

    assert np.mean(abs(heard(1)) ** 2) == pytest.approx(0.25, rel=4 / 200)
    assert np.array_equal(heard(1), heard(1)) and not np.array_equal(heard(1), heard(2))
    assert np.array_equal(heard(1, seed=5), heard(2, seed=5))


def test_the_offsets_can_be_turned_on_in_mid_stream_with_no_jump():
    x, channel = tone(0.05, np.arange(3000)), blocks.Channel()
    before = channel(x[:1000])
    channel.clock_offset_ppm, channel.carrier_offset = 5000, 0.01
    after = channel(x[1000:])
    n = np.arange(len(after))
    assert_close(before, x[:1000])
    assert_close(after, tone(0.05, 1000 + n / 1.005) * tone(0.01, n), 3e-4)
    assert (channel.clock_offset_ppm, channel.carrier_offset) == (5000, 0.01)


@pytest.mark.slow
def test_an_edit_holds_in_the_next_run_and_in_a_worker():
    x, channel, sink, graph = noise(300), blocks.Channel(), blocks.VectorSink(), Flowgraph()
    graph.connect(blocks.VectorSource(x), channel, sink)
    graph.run()
    channel.taps, channel.carrier_offset = [0.5, 1j], 0.1
    graph.place("air", channel)
    graph.run()
    assert_close(sink.data, lfilter([0.5, 1j], 1, x) * tone(0.1, np.arange(300)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise_power": -1}, "Channel noise_power must be"),
        ({"clock_offset_ppm": 2e5}, "Channel clock_offset_ppm must be"),
        ({"carrier_offset": 500}, "for Hz, state a sample_rate"),
        ({"carrier_offset": 500, "sample_rate": 800}, "beyond half the sample rate of 800"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ParameterError, match=message):
        blocks.Channel(**settings)([1])
