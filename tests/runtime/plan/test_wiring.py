"""Mistakes are reported before a sample moves, naming the block and the port."""

import numpy as np
import pytest

from cptdsp import Block, Flowgraph, HierarchicalBlock, KernelBlock, Port, WiringError, blocks, cpt


class Untouched(blocks.NullSource):
    def open(self):
        raise AssertionError("the graph was opened")


def type_mismatch(graph):
    graph.connect(Untouched(np.float32), blocks.AWGN().named("noise"), blocks.NullSink())


def shape_mismatch(graph):
    graph.connect(
        blocks.VectorSource(np.zeros((4, 2), np.complex64)), blocks.AWGN(), blocks.NullSink()
    )


def rate_mismatch(graph):
    source, add = Untouched(), blocks.Add()
    graph.connect(source, cpt.Correlator(4), add["a"], blocks.NullSink())
    graph.connect(source, add["b"])


def slots_for_bursts(graph):
    source, channel = Untouched(), cpt.DownlinkChannel(1)
    graph.connect(source, channel, blocks.NullSink())
    graph.connect(source, channel["h"])
    graph.connect(cpt.FixedActivity(2), channel["count"])


def loose_input(graph):
    graph.connect(Untouched(), blocks.Add(), blocks.NullSink())


def loose_output(graph):
    graph.connect(Untouched(), blocks.AWGN())


def loose_group_input(graph):
    graph.connect(cpt.Coordinator(cpt.Scenario()), blocks.NullSink())


def cycle(graph):
    add = blocks.Add()
    graph.connect(Untouched(), add, blocks.MultiplyConstant(2), add["b"])


def fed_twice(graph):
    add = blocks.Add()
    graph.connect(Untouched(), add)
    graph.connect(Untouched(), add)


def same_name(graph):
    graph.connect(
        Untouched(), blocks.AWGN().named("x"), blocks.AWGN().named("x"), blocks.NullSink()
    )


def with_methods(base, **methods):
    def build(graph):
        graph.connect(blocks.NullSource(), type("Own", (base,), methods)(), blocks.NullSink())

    return build


def bad_per(graph):
    odd = blocks.Function(np.conj, np.complex64)
    odd.outputs = [Port("out", per="count")]
    graph.connect(Untouched(), odd, blocks.NullSink())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            type_mismatch,
            "input 'in' of noise takes complex64, but output 'out' of untouched gives float32",
        ),
        (shape_mismatch, r"of awgn takes complex64, but .* gives complex64\[2\]"),
        (rate_mismatch, "rate mismatch at port 'b' of add: untouched gives 4 items for every 1"),
        (slots_for_bursts, "rate mismatch at port 'h' of downlink_channel"),
        (loose_input, "port 'b' of add is not connected"),
        (loose_output, "output 'out' of awgn is not connected"),
        (loose_group_input, "port 'received' of coordinator is not connected"),
        (cycle, r"'b' of add closes a cycle .* blocks.Delay\(1\) between multiply_constant and"),
        (fed_twice, r"input 'a' of Add is already fed .* block\[\"b\"\]"),
        (same_name, "two blocks are named 'x'"),
        (with_methods(Block), "own has no work"),
        (with_methods(Block, work=lambda self, ins, outs: 0), r"must take \(in\)"),
        (with_methods(KernelBlock, kernel=lambda position, x, y: 0), "must have @kernel"),
        (lambda graph: blocks.Add()[1], "inputs a, b and outputs out"),
        (bad_per, "port 'out' of function follows 'count'"),
        (lambda graph: None, "empty"),
        (lambda graph: graph.connect(blocks.NullSink(), blocks.AWGN()), "NullSink has no output"),
        (lambda graph: graph.connect(Untouched(), blocks.AWGN), r"AWGN\(\.\.\.\)"),
        (lambda graph: graph.connect(Untouched(), np.abs), "blocks.Function"),
        (lambda graph: graph.connect(Untouched(), blocks.Add()["out"]), "not an input"),
        (lambda graph: cpt.UplinkChannel(2)["cuont"], "did you mean 'count'"),
    ],
)
def test_mistake(build, message):
    graph = Flowgraph()
    with pytest.raises(WiringError, match=message):
        build(graph)
        graph.run()


class Noisy(HierarchicalBlock):
    def __init__(self, depth, seed=None):
        super().__init__(seed=seed)
        self.inner = Noisy(depth - 1) if depth else blocks.AWGN()
        self.connect(self["in"], self.inner, self["out"])


def test_nested_blocks_have_paths_and_their_own_streams():
    graph, first, second = Flowgraph(1), Noisy(1), Noisy(1)
    sinks = [blocks.VectorSink() for _ in range(3)]
    source = blocks.VectorSource(np.zeros(50, complex))
    graph.connect(source, first, sinks[0])
    graph.connect(source, second, sinks[1])
    graph.connect(second.inner.inner, sinks[2])
    graph.connect(second.inner["out"], blocks.NullSink())
    graph.run()
    assert {"noisy/noisy/awgn", "noisy_2/noisy/awgn"} < {row.name for row in graph.profile()}
    assert not np.array_equal(sinks[0].data, sinks[1].data)
    assert np.array_equal(sinks[1].data, sinks[2].data)


def test_a_groups_own_seed_holds_wherever_it_is_used():
    graph, sink = Flowgraph(5), blocks.VectorSink()
    graph.connect(blocks.VectorSource(np.zeros(9, complex)), Noisy(1, seed=2).named("other"), sink)
    graph.run()
    assert np.array_equal(sink.data, Noisy(1, seed=2)(np.zeros(9)))


def test_default_precision_narrows_only_for_a_reader_that_needs_it():
    x = np.exp(1j * np.arange(9))
    for middle, dtype in [([], np.complex128), ([blocks.AWGN(0)], np.complex64)]:
        graph, sink = Flowgraph(), blocks.VectorSink()
        graph.connect(blocks.VectorSource(x), blocks.Head(9), *middle, sink)
        graph.run()
        assert sink.data.dtype == dtype
        assert np.array_equal(sink.data, x.astype(dtype))


def test_an_untyped_block_can_serve_another_type_later():
    head = blocks.Head(2)
    assert head([1, 2, 3]).tolist() == [1, 2]
    head.reset()
    assert head([0.5j]).tolist() == [0.5j]
