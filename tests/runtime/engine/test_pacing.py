"""A change shows soon, and `stop` has little to wait for. Both are counted in items."""

import threading
import time

import numpy as np
import pytest

from cptdsp import Block, Flowgraph, Port, Sink, Source, blocks, cpt, transport
from tests.runtime.own_blocks import Comb

RATE = 48_000


class Hundredfold(Block):
    outputs = (Port("out", items=None),)

    def work(self, x):
        return np.repeat(x, 100)


class OneInHundred(Block):
    outputs = (Port("out", items=None),)

    def work(self, x):
        return x[-self.position % 100 :: 100]


class Radio(Source):
    """Gives zeros at the rate, in messages of 10 ms."""

    blocking = True

    def work(self, steps):
        self.stopping.wait(0.01)
        return np.zeros(RATE // 100)


class Watcher(Sink):
    """Makes a change after 0.1 s of signal, and counts the items until it shows."""

    inputs = (Port("in", None),)

    def __init__(self, change, shows=lambda x: abs(x) > 1.5):
        self.change, self.shows = change, shows
        self.changed_at, self.late, self.seen = None, None, threading.Event()

    def work(self, x):
        if self.changed_at is None and self.position > RATE // 10:
            self.changed_at = self.position + len(x)
            self.change()
        elif self.changed_at and self.late is None and self.shows(x).any():
            self.late = self.position + self.shows(x).argmax() - self.changed_at
            self.seen.set()
        self.count = self.position + len(x)


def assert_prompt(graph, watcher, **how):
    graph.start(**how)
    try:
        assert watcher.seen.wait(60)
    finally:
        graph.stop()
        at_stop = watcher.count
        assert graph.wait(60)
    assert watcher.late < 0.2 * RATE
    assert watcher.count - at_stop < 0.2 * RATE


def plain(count):
    return [blocks.Function(np.positive) for _ in range(count)]


BETWEEN = {
    "resampler": lambda: [blocks.Resampler(1.0001)],
    "up and down": lambda: [blocks.Resampler(0.01), blocks.Resampler(30), blocks.DCBlocker(1e9)],
    "forty blocks": lambda: plain(40),
    "unknown ratio up": lambda: [*plain(1), Hundredfold()],
    "unknown ratio down": lambda: [OneInHundred(), *plain(1)],
    "skip and detector": lambda: [blocks.Skip(20_000), blocks.PreambleDetector([1, -1] * 8)],
    "loop": lambda: [Comb(blocks.MultiplyConstant(0), blocks.Delay(5))],
}


@pytest.mark.parametrize("threads", [1, 8])
@pytest.mark.parametrize("between", BETWEEN)
def test_before_a_throttle(between, threads):
    graph, tone = Flowgraph(), blocks.ToneSource(0)
    watcher = Watcher(lambda: setattr(tone, "amplitude", 2))
    graph.connect(tone, *BETWEEN[between](), blocks.Throttle(RATE), watcher)
    assert_prompt(graph, watcher, threads=threads)


@pytest.mark.parametrize(
    "live", [lambda: [Radio()], lambda: [blocks.NullSource(), blocks.Throttle(RATE)]]
)
def test_on_a_stream_that_joins_a_live_one(live):
    graph, tone, add = Flowgraph(), blocks.ToneSource(0), blocks.Add()
    watcher = Watcher(lambda: setattr(tone, "amplitude", 2))
    graph.connect(*live(), add, watcher)
    graph.connect(tone, *plain(30), add["b"])
    assert_prompt(graph, watcher)


def test_through_a_cell():
    scenario, activity = cpt.Scenario(fading_correlation=0.5), cpt.FixedActivity(1)
    graph, coordinator = Flowgraph(), cpt.Coordinator(scenario)
    watcher = Watcher(lambda: setattr(activity, "active", 20), lambda k: k > 15)
    graph.connect(cpt.Cell(scenario, activity), coordinator, blocks.Throttle(RATE), watcher)
    assert_prompt(graph, watcher)


def test_a_fork_that_rejoins_far_apart_behind_a_throttle_does_not_stall():
    x = np.arange(30_000, dtype=np.float32)
    graph, source, add, sink = (
        Flowgraph(),
        blocks.VectorSource(x),
        blocks.Add(),
        blocks.VectorSink(),
    )
    graph.connect(source, *plain(8), blocks.Throttle(3e5), add, sink)
    graph.connect(source, blocks.Skip(20_000), add["b"])
    graph.run()
    assert np.array_equal(sink.data, x[:10_000] + x[20_000:])


class Slow(Block):
    def work(self, x):
        time.sleep(len(x) * 1e-4)
        return x


@pytest.mark.parametrize(
    "chain",
    [
        lambda: [*plain(3), Slow()],
        lambda: [blocks.FIRFilter([1], interpolation=4096) for _ in range(2)],
    ],
    ids=["a slow block", "interpolators"],
)
def test_a_graph_with_no_clock_has_little_under_way(chain):
    graph, source, probes = Flowgraph(), blocks.NullSource(), [blocks.Probe(), blocks.Probe()]
    graph.connect(source, probes[0])
    graph.connect(source, *chain(), probes[1])
    graph.start()
    while probes[1].count < 2000:
        assert not graph.wait(0.01)
    graph.stop()
    assert graph.wait(60)
    # One full-size chunk would be 131,072 items or more.
    assert probes[0].count < 30_000


def test_a_started_graph_reaches_full_chunks():
    lengths = []

    class Measures(Sink):
        def work(self, x):
            lengths.append(len(x))

    graph = Flowgraph()
    graph.connect(blocks.NullSource(), blocks.Head(30_000_000), Measures())
    graph.start()
    assert graph.wait(60)
    assert max(lengths) >= 1 << 17


def test_a_stream_that_comes_back_through_a_pipe_is_not_held_to_its_own_echo(tmp_path):
    address, lengths = f"ipc://{tmp_path}/pipe", []
    graph, noise, head, add = Flowgraph(), blocks.NoiseSource(), blocks.Head(1 << 20), blocks.Add()
    graph.connect(noise, head, transport.PipeSink(address))
    graph.connect(transport.PipeSource(address), add["a"])
    graph.connect(head, add["b"])
    count = blocks.Function(lambda x: lengths.append(len(x)) or x, np.complex64)
    graph.connect(add, count, blocks.NullSink())
    graph.run()
    assert sum(lengths) == 1 << 20
    assert len(lengths) < 1000


@pytest.mark.slow
def test_across_processes():
    graph, tone, gain = Flowgraph(), blocks.ToneSource(0), blocks.MultiplyConstant(1)
    watcher = Watcher(lambda: setattr(tone, "amplitude", 2))
    graph.connect(tone, gain, blocks.Throttle(RATE), watcher)
    graph.place("worker", gain)
    assert_prompt(graph, watcher)


def test_stop_ends_a_source_that_is_fused_into_a_loop_of_python_blocks():
    graph, add, moving = Flowgraph(), blocks.Add(), threading.Event()
    graph.connect(blocks.NoiseSource(), add, blocks.Probe(lambda count: moving.set()))
    graph.connect(add, blocks.Function(np.zeros_like), blocks.Delay(1), add["b"])
    graph.start()
    assert moving.wait(60)
    graph.stop()
    assert graph.wait(60)
