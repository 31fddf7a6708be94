"""Fusing blocks must change nothing but the speed."""

import warnings

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from cptdsp import (
    BlockError,
    CptdspWarning,
    Flowgraph,
    KernelBlock,
    Port,
    WiringError,
    blocks,
    cpt,
    kernel,
)
from cptdsp.runtime.engine.network import Network
from cptdsp.runtime.engine.scheduler import Scheduler
from cptdsp.runtime.plan.group import Group
from cptdsp.runtime.plan.grouping import fuse
from tests.runtime.own_blocks import Difference, Repeat, RunningSum, Stutter, TimesRate, through


def groups(graph):
    return [b.members for b in fuse(graph._netlist()).blocks if isinstance(b, Group)]


def outcome(graph, sinks, **how):
    scheduler = Scheduler(graph._netlist(), **how)
    with warnings.catch_warnings():
        # Streams of unequal length are part of the test.
        warnings.simplefilter("ignore")
        scheduler.start()
        assert scheduler.wait(200)
    return [
        (sink.data.tobytes(), sorted(sink.tags, key=lambda tag: (tag.offset, repr(tag))))
        for sink in sinks
    ]


UNARY = [
    lambda: blocks.MultiplyConstant(0.5j),
    blocks.AWGN,
    Repeat,
    lambda: cpt.Correlator(2),
    lambda: cpt.Correlator(3),
    lambda: blocks.Delay(3),
    lambda: blocks.FIRFilter([1, 2, 3], interpolation=3, decimation=2),
    Difference,
    RunningSum,
    Stutter,
    TimesRate,
]
PICK = st.integers(0, 50)


def tags_of(source, length):
    tags = [(length // 2, f"of {source}", length), (0, "rx_time", (1, 0.0))]
    tags += [(0, "rx_rate", 1.0), (length // 3, "rx_rate", 2.0)]
    return [*tags, (length // 4, "annotation", {"core:sample_count": 5})]


@settings(max_examples=150)
@given(
    lengths=st.lists(st.integers(1, 200), min_size=1, max_size=2),
    steps=st.lists(st.tuples(st.integers(0, len(UNARY) + 2), PICK, PICK), min_size=2, max_size=7),
    taps=st.sets(PICK, max_size=2),
    chunk=st.sampled_from([None, 1, 7]),
)
def test_random_graphs_give_the_same_items_and_tags(lengths, steps, taps, chunk):
    graph, read = Flowgraph(1), set()
    streams = [
        blocks.VectorSource(np.arange(n) * (1 + 1j), np.complex64, tags=tags_of(i, n))
        for i, n in enumerate(lengths)
    ]
    for kind, first, second in steps:
        a, b = streams[-1 - first % 3 % len(streams)], streams[second % len(streams)]
        block = UNARY[kind]() if kind < len(UNARY) else blocks.Add()
        graph.connect(a, block)
        read.add(a)
        if kind >= len(UNARY):
            b = blocks.NoiseSource() if kind == len(UNARY) else b
            graph.connect(b, block["b"])
            read.add(b)
        streams.append(block)
    sinks = []
    for index, stream in enumerate(streams):
        if stream not in read or index in {tap % len(streams) for tap in taps}:
            sinks.append(blocks.VectorSink())
            graph.connect(stream, sinks[-1])
    try:
        apart = outcome(graph, sinks, fusion=False, threads=1)
    except WiringError:
        return
    assert outcome(graph, sinks, chunk=chunk, threads=1) == apart
    assert outcome(graph, sinks, chunk=chunk, threads=3) == apart


@pytest.mark.parametrize("scheme", ["u-cpt", "a-cpt-f", "a-cpt-d"])
def test_a_whole_chain_is_one_group_and_gives_the_same_bits(scheme):
    scenario = cpt.Scenario(scheme=scheme, devices=5000)
    counts = np.random.default_rng(1).integers(0, 9, 3000)
    counts[[5, 2000]] = 5000
    activity = blocks.VectorSource(counts, tags=[(1234, "slot", 1)])
    cell, coordinator = cpt.Cell(scenario, activity, energy=True), cpt.Coordinator(scenario)
    graph, sinks = Flowgraph(1), [blocks.VectorSink() for _ in range(3)]
    graph.connect(cell, coordinator, sinks[0])
    graph.connect(coordinator["k_relaxed"], sinks[1])
    graph.connect(cell["energy"], sinks[2])
    [members] = groups(graph)
    assert len(members) == len(graph._netlist().blocks) - 4
    apart = outcome(graph, sinks, fusion=False)
    assert apart[0][1] == [(1234, "slot", 1)]
    assert outcome(graph, sinks) == outcome(graph, sinks, chunk=77) == apart


def test_an_exception_inside_a_group_names_its_block():
    class Picky(KernelBlock):
        @kernel
        def kernel(position, x, y):
            if position + len(x) > 20_000:
                raise ValueError("too far")

    graph = Flowgraph()
    graph.connect(blocks.NoiseSource(), Picky(), blocks.AWGN(), blocks.NullSink())
    assert [len(members) for members in groups(graph)] == [3]
    with pytest.raises(BlockError, match=r"^picky: ValueError: too far"):
        graph.run()


@pytest.mark.parametrize(
    "value",
    [True, -3, 2.5, 1 - 2j, np.float32(2.5), np.int8(-3), np.uint64(7), np.complex64(1 - 2j)],
    ids=repr,
)
def test_every_kind_of_argument_reaches_a_fused_kernel(value):
    class Offset(KernelBlock):
        inputs = outputs = ()

        def __init__(self):
            self.inputs, self.outputs = [Port("in", shape=(2,))], [Port("out", shape=(2,))]

        def arguments(self):
            return value, (value, 1.0), np.arange(6).reshape(2, 3)

        @kernel
        def kernel(position, one, pair, table, x, y):
            for n in range(x.shape[0]):
                for part in range(2):
                    y[n, part] = x[n, part] + one + pair[0] * pair[1] + table[1, 2]

    x = np.arange(40_000, dtype=np.complex64).reshape(-1, 2)
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x), Offset(), blocks.MultiplyConstant(2), sink)
    assert groups(graph)
    graph.run()
    assert np.array_equal(sink.data, 2 * (x + 2 * complex(value) + 5))


@pytest.mark.parametrize("after", [[], [blocks.AWGN()]], ids=["alone", "fused"])
def test_a_kernel_that_returns_its_result_is_refused(after):
    class Returns(KernelBlock):
        outputs = Port("out")

        @kernel
        def kernel(position, x, y):
            return 2 * x

    graph = Flowgraph()
    graph.connect(blocks.VectorSource([1j]), Returns(), *after, blocks.NullSink())
    with pytest.raises(BlockError, match="returns: its kernel returned a value"):
        graph.run()


def test_a_block_with_a_memory_joins_a_group_unless_that_would_idle_a_thread():
    graph, gains = Flowgraph(), [blocks.MultiplyConstant(2) for _ in range(4)]
    chain = *gains[:2], RunningSum(), gains[2], Difference(), gains[3], Stutter()
    graph.connect(blocks.VectorSource([1j]), *chain, blocks.NullSink())

    def sizes(**how):
        nodes = Network(graph._netlist(), **how).nodes.values()
        return sorted((len(n.runner.members), n.runner.parallel) for n in nodes if n.readers)[-2:]

    assert sizes(chunk=None, threads=1) == sizes(chunk=256, threads=2) == [(1, False), (7, False)]
    assert sizes(chunk=None, threads=2) == [(2, True), (2, True)]


def test_if_numba_changes_the_fusion_is_lost_with_a_warning_and_nothing_else(monkeypatch):
    monkeypatch.delattr(numba.core.dispatcher._DispatcherBase, "fold_argument_types")
    chain = blocks.MultiplyConstant(2), RunningSum(), Difference()
    with pytest.warns(CptdspWarning, match="blocks run unfused.* this version of numba"):
        sink = through(blocks.VectorSource(np.ones(4, np.complex64)), *chain, threads=1)
    assert sink.data.tolist() == [2, 4, 4, 4]
