import threading

import numpy as np
import pytest

from cptdsp import BlockError, Flowgraph, Tag, blocks
from cptdsp.blocks.filters import resampling
from tests.blocks.signals import noise


def run(*stages, samples, tags=(), **how):
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(samples, tags=tags, sample_rate=1e3), *stages, sink)
    graph.run(**how)
    return sink


@pytest.mark.parametrize("ratio", [0.01, 0.7371, 2.5, 1000])
def test_two_threads_resample_at_once(monkeypatch, ratio):
    inside, met, graph = threading.Semaphore(1), threading.Event(), Flowgraph()

    def wait_for_another(*_):
        if inside.acquire(blocking=False):
            met.wait(5)
            inside.release()
        else:
            met.set()
        resampler.finish()

    monkeypatch.setattr(resampling, "interpolate", wait_for_another)
    resampler = blocks.Resampler(ratio)
    graph.connect(blocks.NullSource(), resampler, blocks.NullSink())
    graph.run(threads=2)
    assert met.is_set()


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("ratio", [0.05, 0.7371, 2.5])
def test_threads_and_chunks_change_no_bit_and_no_tag(dtype, ratio):
    x = noise(30_000, dtype)
    tags = [Tag(n, "mark", n) for n in range(0, len(x), 997)] + [Tag(12_345, "rx_rate", 2e3)]
    alone = run(blocks.Resampler(ratio), samples=x, tags=tags, threads=1)
    for chunk in (37, 5000):
        shared = run(blocks.Resampler(ratio), samples=x, tags=tags, threads=4, chunk=chunk)
        assert shared.data.tobytes() == alone.data.tobytes()
        assert shared.tags == alone.tags


def test_a_call_under_way_keeps_the_ratio_with_which_it_began():
    class Retuned(blocks.Resampler):
        ratio = property(lambda self: (0.7, 3, 1)[self.position // 500 % 3], lambda *_: None)
        max_chunk = 500

    class InTurn(Retuned):
        def work(self, x):
            return super().work(x)

    x, tags = noise(20_000), [Tag(n, "mark", n) for n in range(0, 20_000, 499)]
    expected = run(InTurn(0.7), samples=x, tags=tags, threads=1)
    shared = run(Retuned(0.7), samples=x, tags=tags, threads=4)
    assert shared.data.tobytes() == expected.data.tobytes()
    assert shared.tags == expected.tags
    assert sum(tag.key == "rx_rate" for tag in shared.tags) >= 40


def test_a_subclass_sees_the_filled_output():
    class Doubled(blocks.Resampler):
        def work(self, x):
            return 2 * super().work(x)

    x = noise(5000)
    y = run(Doubled(1.5), samples=x, threads=2, chunk=500).data
    expected = 2 * blocks.Resampler(1.5)(x)
    np.testing.assert_array_equal(y[: len(expected)], expected)


@pytest.mark.parametrize("half", ["tap_table", "interpolate"])
def test_an_error_in_either_half_names_the_block(monkeypatch, half):
    monkeypatch.setattr(resampling, half, lambda *_: 1 / 0)
    with pytest.raises(BlockError, match=r"(?i)resampler.*ZeroDivisionError"):
        run(blocks.Resampler(1.5), samples=noise(5000), threads=4, chunk=100)
