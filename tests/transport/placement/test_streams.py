"""A graph over several processes gives the streams that it gives in one."""

import threading
import time

import numpy as np
import pytest

from cptdsp import Block, CptdspWarning, Flowgraph, Port, Source, StallError, Tag, blocks
from cptdsp.cpt import Scenario
from cptdsp.experiments import simulate
from cptdsp.runtime.engine import network
from tests.transport.placement.helpers import chain, wait_until


class Counter(Source):
    """A live source of 0, 1, 2, ... that falls silent at `limit`."""

    outputs = (Port("out", np.int64),)
    blocking = True

    def __init__(self, limit=np.inf, pause_s=0):
        self.limit, self.pause_s = limit, pause_s

    def reset(self):
        self.given = 0

    def work(self, steps):
        if self.given >= self.limit:
            self.stopping.wait(0.02)
            return None
        time.sleep(self.pause_s)
        self.given += 1000
        return np.arange(self.given - 1000, self.given)


class Swallow(Block):
    inputs = (Port("in", None),)
    outputs = (Port("out", None, items=None),)

    def work(self, x):
        return None


class Hold(Swallow):
    """Gives nothing until it has seen so many items."""

    outputs = (Port("out", None),)

    def __init__(self, items):
        self.items = items

    def reset(self):
        self.held = []

    def work(self, x):
        self.held.append(x)
        return self.flush() if self.position + len(x) >= self.items else None

    def flush(self):
        held, self.held = self.held, []
        return np.concatenate(held) if held else None


def test_every_item_type_and_tag_crosses_unchanged():
    rng = np.random.default_rng(1)
    record = np.dtype([("k", "<i2"), ("power", ">f8"), ("name", "S3")])
    arrays = [
        np.frombuffer(rng.bytes(600 * np.dtype(kind).itemsize), kind)
        for kind in (np.complex64, np.complex128, np.float16, np.uint8, np.int64, record)
    ]
    arrays += [rng.random((600, 2, 3), np.float32), rng.random(600) < 0.5]
    values = [1, 2.5, 1j, "é", b"\0", None, True, (3, 0.25), [1, "a"], {"k": 2}, np.float32(2)]
    tags = [Tag(50 * n, f"key {n}", value) for n, value in enumerate(values)]
    graph, sinks = Flowgraph(), []
    for array in arrays:
        skip, sink = blocks.Skip(0), blocks.VectorSink()
        graph.connect(blocks.VectorSource(array, tags=tags), skip, sink)
        graph.place("there", skip)
        sinks.append(sink)
    graph.run(chunk=77)
    for array, sink in zip(arrays, sinks, strict=True):
        assert (sink.data.dtype, sink.data.shape) == (array.dtype, array.shape)
        assert sink.data.tobytes() == array.tobytes()
        assert sink.tags == tags
        assert [type(tag.value) for tag in sink.tags] == list(map(type, values))


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.slow
def test_a_head_ends_an_endless_source_two_processes_away(monkeypatch, shared):
    if not shared:
        monkeypatch.delattr("os.memfd_create", raising=False)
    noise, awgn, sink = blocks.NoiseSource(), blocks.AWGN(0.1), blocks.VectorSink()
    parts = noise, awgn, blocks.Head(500_000), sink
    chain(*parts).run()
    expected = sink.data.tobytes()
    graph = chain(*parts, first=[noise], second=[awgn])
    graph.run()
    assert sink.data.tobytes() == expected
    profile = graph.profile()
    assert [row.name for row in profile] == ["noise_source", "awgn", "head", "vector_sink"]
    assert all(row.items >= 500_000 and row.seconds > 0 for row in profile)
    assert sum(row.share for row in profile) == pytest.approx(1)


@pytest.mark.parametrize("items", [0, 1000])
def test_a_head_ends_a_source_that_has_fallen_silent(items):
    source, head, sink = Counter(limit=items), blocks.Head(items), blocks.VectorSink()
    graph = chain(source, head, sink, radio=[source])
    if not items:  # With nothing to read, only the other input can end the join.
        graph, add = Flowgraph(), blocks.Add()
        graph.connect(blocks.VectorSource(np.zeros(0, np.int64)), add[add.inputs[0].name], sink)
        graph.connect(source, add[add.inputs[1].name])
        graph.place("radio", source)
    graph.run()
    assert np.array_equal(sink.data, np.arange(items))


@pytest.mark.parametrize(("processes", "chunk", "threads"), [(2, 1, 1), (3, 1, 2), (3, None, None)])
@pytest.mark.slow
def test_simulate_gives_one_digest(processes, chunk, threads):
    scenario = Scenario(scheme="a-cpt-d", traffic="poisson")
    slots = 300 if chunk else 400_000
    alone = simulate(scenario, slots=slots)
    placed = simulate(scenario, slots=slots, processes=processes, chunk=chunk, threads=threads)
    assert (placed.digest, placed.mean, placed.energy) == (alone.digest, alone.mean, alone.energy)


def fork(source, detour, join_at=None):
    graph, add, sink = Flowgraph(), blocks.Add(), blocks.VectorSink()
    graph.connect(source, add[add.inputs[0].name], sink)
    graph.connect(source, detour, add[add.inputs[1].name])
    graph.place("detour", detour)
    if join_at:
        graph.place(join_at, add)
    return graph, sink


@pytest.mark.parametrize("join_at", [None, "detour", "third"])
@pytest.mark.slow
def test_a_fork_rejoins_after_a_long_delay(join_at):
    x = np.arange(4_000_000)
    graph, sink = fork(blocks.VectorSource(x), Hold(3_000_000), join_at)
    graph.run(threads=1)
    assert np.array_equal(sink.data, 2 * x)


def test_a_true_stall_raises_even_beside_a_busy_stream(monkeypatch):
    monkeypatch.setattr(network, "MAX_QUEUE_BYTES", 16 << 20)
    graph, _ = fork(blocks.NullSource(), Swallow())
    graph.connect(blocks.NullSource(), blocks.Throttle(1e4), blocks.NullSink())
    with pytest.raises(StallError, match="add waits for"):
        graph.run()


def test_a_slow_branch_and_a_silent_source_are_no_stall(monkeypatch):
    # Any attempt to widen a queue would now raise.
    monkeypatch.setattr(network, "MAX_QUEUE_BYTES", 1)
    slow = blocks.Function(lambda x: time.sleep(1.0 * (0 in x)) or x)
    graph, sink = fork(Counter(limit=100_000), slow)
    graph.start(chunk=1000)
    wait_until(lambda: len(sink.data) == 100_000 or graph.wait(0))
    assert not graph.wait(0.3)
    graph.stop()
    graph.wait()
    assert np.array_equal(sink.data, 2 * np.arange(100_000))


def test_stop_drains_all_that_the_source_gave():
    source, zeros, add = Counter(), blocks.NullSource(np.int64), blocks.Add()
    sink, moving = blocks.VectorSink(), threading.Event()
    graph = chain(source, blocks.Throttle(1e5), add, sink, radio=[source], endless=[zeros])
    graph.connect(zeros, add[add.inputs[1].name])
    graph.connect(add, blocks.Probe(lambda count: count > 20_000 and moving.set()))
    graph.start()
    assert moving.wait(60)
    arrived = len(sink.data)
    graph.stop()
    graph.wait()
    assert source.given > arrived
    assert np.array_equal(sink.data, np.arange(source.given))


def test_a_longer_input_is_warned_of_through_pipes():
    add, sink = blocks.Add(), blocks.VectorSink()
    graph = chain(blocks.VectorSource(np.ones(5)), add, sink, there=[add])
    graph.connect(blocks.VectorSource(np.ones(9)), add[add.inputs[1].name])
    with pytest.warns(CptdspWarning, match="is longer than the others; only its first 5"):
        graph.run()
    assert sink.data.tolist() == [2] * 5


def test_a_source_learns_the_steps_and_the_pace_of_another_process():
    class Asked(Source):
        def work(self, steps):
            self.steps = steps
            self.finish()

    class Slots(Block):
        inputs, outputs, max_chunk = (Port("in", items=6),), (), 10

        def work(self, x):
            pass

    source = Asked()
    chain(source, Slots(), there=[source]).run()
    assert (source.granule, source.steps) == (6, 60)


def random_graph(seed):
    """Return forks, joins, delays and heads at random, with the blocks and the sinks."""
    rng, graph, sinks = np.random.default_rng(seed), Flowgraph(seed), []
    tags = [Tag(offset, "mark", offset) for offset in range(0, 60_000, 7001)]
    finite = blocks.VectorSource(np.arange(60_000, dtype=np.complex64), tags=tags)
    made = [finite, blocks.NoiseSource(), blocks.ToneSource(0.01)]
    for _ in range(9):
        kind = rng.choice([blocks.Add, blocks.Add, blocks.Delay, blocks.Skip, blocks.Head, Hold])
        block = kind() if kind is blocks.Add else kind(int(rng.integers(50_000)))
        for port in block.inputs:
            graph.connect(made[rng.integers(len(made))], block[port.name])
        made.append(block)
    for block in list(made):
        if not any(end.block is block for end in graph._feeder.values()):
            made.append(blocks.Head(int(rng.integers(100_000))))
            sinks.append(blocks.VectorSink())
            graph.connect(block, made[-1], sinks[-1])
    return graph, made + sinks, sinks


@pytest.mark.filterwarnings("ignore:.*is longer than")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_random_graph_is_the_same_however_it_is_cut(seed):
    graph, parts, sinks = random_graph(seed)
    graph.run()
    expected = [(sink.data.tobytes(), sink.tags) for sink in sinks]
    assert any(data for data, _ in expected)
    for block, process in zip(
        parts, np.random.default_rng(seed).integers(3, size=len(parts)), strict=True
    ):
        if process:
            graph.place(f"worker {process}", block)
    graph.run(chunk=[100, 3000, None][seed % 3])
    assert [(sink.data.tobytes(), sink.tags) for sink in sinks] == expected
