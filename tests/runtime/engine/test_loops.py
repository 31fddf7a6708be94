"""A cycle that holds a Delay runs, compiled or not, with the same bits however it is run."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.signal import lfilter

from cptdsp import (
    BlockError,
    Flowgraph,
    HierarchicalBlock,
    KernelBlock,
    StallError,
    Tag,
    WiringError,
    blocks,
    cpt,
    kernel,
)
from cptdsp.testing import check_block
from tests.runtime.engine.test_fusion import groups, outcome
from tests.runtime.own_blocks import Comb, Difference, Repeat, RunningSum, TimesRate

X = np.random.default_rng(1).standard_normal(600).astype(np.float32).view(np.complex64)


def comb(delay, x=X):
    return lfilter([1], [1, *[0] * (delay - 1), -0.5], x)


def half():
    return blocks.MultiplyConstant(0.5)


@pytest.mark.parametrize("delay", [1, 7, 100, 1000])
@pytest.mark.parametrize("gain", [half, lambda: blocks.Function(lambda x: x / 2)])
def test_a_comb_filter_matches_scipy(delay, gain):
    data = check_block(Comb(gain(), blocks.Delay(delay)), X[:120]).data
    np.testing.assert_allclose(data, comb(delay, X[:120]), atol=1e-5)


@pytest.mark.parametrize("how", [{}, {"chunk": 1000, "threads": 3}])
def test_a_long_run_is_one_group_and_its_tags_do_not_come_round(how):
    x, tags = (
        np.resize(X, 1_000_000),
        [Tag(0, "rx_rate", 8e3), Tag(5, "mark", 1), Tag(9, "rx_rate", 4e3)],
    )
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x, tags=tags), Comb(blocks.Delay(1), half()), sink)
    assert [len(members) for members in groups(graph)] == [3]
    graph.run(**how)
    np.testing.assert_allclose(sink.data, comb(1, x), atol=1e-5)
    assert sink.tags == tags


STAGES = [
    half,
    Difference,
    RunningSum,
    TimesRate,
    blocks.AWGN,
    lambda: blocks.Delay(2),
    lambda: blocks.Delay(9),
    lambda: chained(Repeat(), cpt.Correlator(2)),
    lambda: chained(cpt.Correlator(2), Repeat()),
]


def chained(*chain):
    block = HierarchicalBlock()
    block.connect(block["in"], *chain, block["out"])
    return block


@given(
    stages=st.lists(st.integers(0, len(STAGES) + 1), max_size=4),
    delay=st.tuples(st.integers(0, 4), st.sampled_from([2, 3, 40])),
    taps=st.sets(st.integers(0, 5), min_size=1, max_size=3),
    length=st.integers(0, 30),
    chunk=st.sampled_from([None, 1, 7]),
)
def test_random_loops_give_the_same_fused_as_apart(stages, delay, taps, length, chunk):
    graph, add = Flowgraph(1), blocks.Add()
    tags = [(0, "rx_rate", 0.5), (length, "rx_rate", 0.25), (length, "mark", 1)][: 3 * bool(length)]
    graph.connect(blocks.VectorSource(X[: 2 * length], tags=tags), add)
    chain = [STAGES[kind]() if kind < len(STAGES) else blocks.Add() for kind in stages]
    for kind, block in zip(stages, chain, strict=True):
        if kind >= len(STAGES):
            graph.connect(blocks.NoiseSource() if kind == len(STAGES) else add, block["b"])
    chain.insert(delay[0], blocks.Delay(delay[1]))
    graph.connect(add, *chain, add["b"])
    sinks = [blocks.VectorSink() for _ in taps]
    for tap, sink in zip(taps, sinks, strict=True):
        graph.connect([add, *chain][tap % (len(chain) + 1)], sink)
    try:
        apart = outcome(graph, sinks, fusion=False, threads=1)
    except (WiringError, StallError):
        return
    assert outcome(graph, sinks, chunk=chunk, threads=3) == apart
    assert outcome(graph, sinks, chunk=chunk, threads=3, fusion=False) == apart


@pytest.mark.parametrize("gain", [half, lambda: blocks.Function(lambda x: x / 2)])
def test_what_the_delay_holds_comes_out_at_the_end(gain):
    graph, delay, sink = Flowgraph(), blocks.Delay(3), blocks.VectorSink()
    source = blocks.VectorSource(X, sample_rate=8e3)
    graph.connect(source, Comb(delay, gain()), blocks.NullSink())
    graph.connect(delay, sink)
    graph.run()
    np.testing.assert_allclose(sink.data, np.pad(comb(3), (3, 0)), atol=1e-5)
    assert sink.tags[0] == Tag(0, "rx_rate", 8e3)


class PlusOne(KernelBlock):
    @kernel
    def kernel(position, x, y):
        for n in range(len(x)):
            y[n] = x[n] + 1


def counter(graph, compiled):
    step = PlusOne() if compiled else blocks.Function(lambda x: x + 1, np.complex64)
    graph.connect(step, blocks.Delay(1), *[blocks.FIRFilter([1])] * (not compiled), step)
    return step


@pytest.mark.parametrize("compiled", [True, False])
def test_a_loop_with_no_source_ends_with_its_readers_or_when_stopped(compiled):
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(counter(graph, compiled), blocks.Head(50), sink)
    graph.run()
    assert sink.data.tolist() == list(range(1, 51))
    graph, probe = Flowgraph(), blocks.Probe(lambda count: graph.stop())
    graph.connect(counter(graph, compiled), probe)
    graph.start()
    assert graph.wait(60) and probe.count


def test_a_head_inside_or_after_ends_a_loop_with_an_endless_source():
    for inside, after in ([blocks.Head(20)], []), ([], [blocks.Head(21)]):
        graph, sink = Flowgraph(), blocks.VectorSink()
        loop = Comb(*inside, blocks.Function(np.negative), blocks.Delay(1))
        graph.connect(blocks.VectorSource([1.0], repeat=True), loop, *after, sink)
        graph.run()
        assert sink.data.tolist() == [1, 0] * 10 + [1]


def test_the_count_of_devices_can_be_fed_back():
    """Each slot has one device more than was detected in the last, so K climbs."""
    scenario = cpt.Scenario(rx_power_dbm=-60, xi=1e-9, dl_power_dbm=90)
    graph, policy, sink = Flowgraph(1), blocks.Function(lambda k: k + 1), blocks.VectorSink()
    cell, coordinator = cpt.Cell(scenario, policy), cpt.Coordinator(scenario)
    graph.connect(cell, coordinator, blocks.Delay(1), policy)
    graph.connect(coordinator, blocks.Head(20), sink)
    graph.connect(coordinator["k_relaxed"], blocks.Head(20), blocks.NullSink())
    graph.run()
    assert sink.data.tolist() == list(range(1, 21))


def test_a_loop_runs_in_a_worker_but_not_in_two():
    graph, gain, sink = Flowgraph(), half(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(X), loop := Comb(gain, blocks.Delay(2)), sink)
    graph.place("worker", loop)
    graph.run()
    np.testing.assert_allclose(sink.data, comb(2), atol=1e-5)
    graph.place("other", gain)
    with pytest.raises(WiringError, match="in one loop, so they must be in one process"):
        graph.run()


def test_an_error_in_a_compiled_loop_names_its_block():
    class Picky(KernelBlock):
        @kernel
        def kernel(position, x, y):
            if position == 77:
                raise ValueError("not this one")
            y[:] = 0

    with pytest.raises(BlockError, match=r"picky: ValueError: not this one"):
        Comb(Picky(), blocks.Delay(1))(X)


@pytest.mark.parametrize(
    ("chain", "error", "message"),
    [
        (lambda: [half(), blocks.Delay(0)], WiringError, "closes a cycle with no delay"),
        (
            lambda: [cpt.Correlator(2), Repeat(), blocks.Delay(1)],
            StallError,
            "run dry: .*correlator has 1 of the 2 items .* lengthen the loop's Delay",
        ),
        (lambda: [blocks.Skip(3), blocks.Delay(3)], StallError, "run dry"),
        (lambda: [Repeat(), blocks.Delay(1)], WiringError, "rate mismatch"),
    ],
)
def test_a_loop_that_cannot_turn_says_why(chain, error, message):
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(X), Comb(*chain()), blocks.NullSink())
    with pytest.raises(error, match=message):
        graph.run()


def test_a_loop_of_no_type_says_so():
    graph, gain = Flowgraph(), half()
    graph.connect(gain, blocks.Delay(1), gain, blocks.NullSink())
    with pytest.raises(WiringError, match="says what type it carries"):
        graph.run()
