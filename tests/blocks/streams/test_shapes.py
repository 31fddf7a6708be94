import time

import numpy as np
import pytest

from cptdsp import CptdspWarning, Flowgraph, ParameterError, Tag, blocks, testing
from tests.blocks.signals import noise

X = noise(120)


@pytest.mark.parametrize("x", [X, pytest.param(X.reshape(-1, 2, 2), marks=pytest.mark.slow)])
def test_items_are_regrouped_as_numpy_does(x):
    assert np.array_equal(blocks.KeepOneIn(3)(x), x[::3])
    assert np.array_equal(blocks.Repeat(3)(x), np.repeat(x, 3, axis=0))
    assert np.array_equal(blocks.Interleave()(x[::2], x[1::2]), x)
    assert np.array_equal(blocks.Deinterleave(3)(x), [x[0::3], x[1::3], x[2::3]])
    vectors = x.reshape(-1, 5, *x.shape[1:])
    assert np.array_equal(blocks.StreamToVector(5)(x), vectors)
    assert np.array_equal(blocks.VectorToStream()(vectors), x)


def test_rate_time_and_span_count_vectors():
    span = {"core:sample_count": 20}
    tags = [(0, "rx_rate", 8.0), (10, "rx_time", (100, 0.5)), (10, "annotation", span)]
    vectors = testing.run_block(blocks.StreamToVector(4), X, tags=tags)
    assert vectors.tags == [
        Tag(0, "rx_rate", 2.0),
        Tag(2, "rx_time", (100, 0.25)),
        Tag(2, "annotation", {"core:sample_count": 6}),
    ]
    assert testing.run_block(blocks.VectorToStream(), vectors.data, tags=vectors.tags).tags == [
        Tag(0, "rx_rate", 8.0),
        Tag(8, "rx_time", (100, 0.25)),
        Tag(8, "annotation", {"core:sample_count": 24}),
    ]


def test_a_last_vector_that_is_short_is_reported():
    with pytest.warns(CptdspWarning, match="1 items left over"):
        assert len(testing.run_block(blocks.StreamToVector(7), X).data) == 17


def test_a_switch_brings_the_new_inputs_frequency_time_and_annotation():
    def source(first, centre, seconds):
        tags = [(0, "rx_freq", centre), (0, "rx_time", (seconds, 0.0)), (1, "mark", first)]
        tags += [(2, "annotation", {"core:sample_count": 5}), (6, "mark", first)]
        return blocks.VectorSource(np.arange(8) + first, tags=tags, sample_rate=2)

    class Switching(blocks.Selector):
        max_chunk = 4

        def work(self, *inputs):
            self.selected = self.position // 4
            return super().work(*inputs)

    graph, selector, sink = Flowgraph(), Switching(), blocks.VectorSink()
    graph.connect(source(0, 1e6, 100), selector["a"], sink)
    graph.connect(source(10, 2e6, 200), selector["b"])
    graph.run(chunk=4)
    assert sink.data.tolist() == [0, 1, 2, 3, 14, 15, 16, 17]
    assert [tag for tag in sink.tags if tag.key == "mark"] == [(1, "mark", 0), (6, "mark", 10)]
    assert {tag.key: tag.value for tag in sink.tags if tag.offset == 4} == {
        "rx_rate": 2,
        "rx_freq": 2e6,
        "rx_time": (202, 0.0),
        "annotation": {"core:sample_count": 3},
    }


@pytest.mark.slow
def test_a_placed_selector_switches_during_a_run():
    graph, selector, sink = Flowgraph(), blocks.Selector(3), blocks.VectorSink()
    for value, port in enumerate("abc"):
        graph.connect(blocks.VectorSource([value], repeat=True), selector[port])
    graph.connect(selector, blocks.Throttle(1e5), sink)
    graph.place("switch", selector)
    graph.start()
    deadline = time.monotonic() + 60
    for value in (0, 2):
        selector.selected = value
        while value not in sink.data and time.monotonic() < deadline:
            time.sleep(0.01)
    graph.stop()
    graph.wait()
    assert np.unique(sink.data).tolist() == [0, 2] and (np.diff(sink.data) >= 0).all()


def test_an_input_that_is_not_there_cannot_be_selected():
    with pytest.raises(ParameterError, match="at most 2, not 3"):
        blocks.Selector(3).selected = 3
