"""What a compiled block can declare: state, history, many inputs, and an output that varies."""

import numpy as np
import pytest

from cptdsp import (
    BlockError,
    CptdspError,
    Flowgraph,
    KernelBlock,
    ParameterError,
    Port,
    State,
    Tag,
    blocks,
    kernel,
)
from cptdsp.testing import check_block
from tests.runtime.own_blocks import Difference, RunningSum, Stutter, through

X = (np.arange(40_000) % 7).astype(np.complex64)
HOW = [{"threads": 1}, {"threads": 3}, {"threads": 2, "chunk": 999}]


def between_gains(block, x=X, tags=(), **how):
    ends = blocks.MultiplyConstant(1), blocks.MultiplyConstant(1)
    return through(blocks.VectorSource(x, tags=tags), ends[0], block, ends[1], **how)


@pytest.mark.parametrize("how", HOW)
def test_state_is_kept_between_chunks_and_reset_between_runs(how):
    block = RunningSum()
    for _ in range(2):
        assert np.array_equal(between_gains(block, **how).data, np.cumsum(X))
        assert block.total == X.sum()


def test_state_starts_from_what_was_assigned_and_keeps_its_type():
    block = RunningSum()
    assert block([1, 2]).tolist() == [1, 3]
    block.total = 10
    assert block([1]).tolist() == [11]
    assert block.total.dtype == np.complex64
    block.reset()
    assert block.total == 0
    block.total = 10
    assert check_block(block, [1, 1]).data.tolist() == [11, 12]
    with pytest.raises(ParameterError, match="state 'total' of RunningSum must be a number"):
        block.total = "ten"


def test_states_come_in_the_order_of_their_declaration_and_may_be_made_in_reset():
    class Echo(RunningSum):
        line = State()

        def reset(self):
            self.line = np.zeros(3, self.inputs[0].dtype)

        @kernel
        def kernel(position, total, line, x, y):
            for n in range(len(x)):
                total[0] += 1
                y[n], line[(position + n) % 3] = line[(position + n) % 3], x[n]

    echo = Echo()
    assert check_block(echo, [1, 2, 3, 4, 5]).data.tolist() == [0, 0, 0, 1, 2]


def test_state_goes_to_a_worker_and_comes_back():
    graph, block, sink = Flowgraph(), blocks.DCBlocker(10), blocks.VectorSink()
    graph.connect(blocks.VectorSource(X), block, sink)
    graph.run()
    here, mean = sink.data, block._mean
    graph.place("worker", block)
    block.reset()
    graph.run()
    assert np.array_equal(sink.data, here)
    assert block._mean == mean == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize("how", HOW)
def test_history(how):
    assert np.array_equal(between_gains(Difference(), **how).data, X - np.pad(X, (2, 0))[:-2])


@pytest.mark.parametrize("how", HOW)
def test_an_output_that_varies_has_its_tags_on_the_next_item_that_it_gives(how):
    places, repeats = [0, 3, 3, 4, 20_001, 39_999], X.real.astype(int) % 3
    sink = between_gains(Stutter(), tags=[Tag(n, "n", n) for n in places], **how)
    assert np.array_equal(sink.data, np.repeat(X, repeats))
    assert sink.tags == [Tag(repeats[:n].sum(), "n", n) for n in places]


@pytest.mark.parametrize("before", [[], [blocks.MultiplyConstant(1)]], ids=["alone", "fused"])
@pytest.mark.parametrize("count", [-1, 9, None, 1.0])
def test_a_wrong_count_is_refused(before, count):
    class Miscounts(KernelBlock):
        outputs = (Port("out", items=None),)

        @kernel
        def kernel(position, x, y):
            return count

    with pytest.raises(BlockError, match=r"^miscounts: .* how many items it wrote, from 0 to 4"):
        through(blocks.VectorSource(X[:4]), *before, Miscounts(), threads=1)


def test_several_outputs_may_each_vary():
    class Sort(KernelBlock):
        outputs = (Port("low", items=None), Port("high", items=None))

        @kernel
        def kernel(position, x, low, high):
            lows = 0
            for n in range(len(x)):
                if x[n].real < 3:
                    low[lows] = x[n]
                    lows += 1
                else:
                    high[n - lows] = x[n]
            return lows, len(x) - lows

    (low, high), tags = check_block(Sort(), X[:10], tags=[Tag(8, "mark", 1)])
    assert (low.real.tolist(), high.real.tolist()) == ([0, 1, 2, 0, 1, 2], [3, 4, 5, 6])
    assert [each[0].offset for each in tags] == [4, 4]


@pytest.mark.parametrize("count", [1, 5])
def test_any_number_of_inputs_and_a_default_argument_fuse(count):
    class Sum(KernelBlock):
        def __init__(self):
            self.inputs = [Port(f"in{n}") for n in range(count)]

        @kernel
        def kernel(position, *streams):
            streams[-1][:] = 0
            for x in streams[:-1]:
                for n in range(len(x)):
                    streams[-1][n] += x[n]

    class Double(KernelBlock):
        @kernel
        def kernel(position, x, y, gain=2.0):
            for n in range(len(x)):
                y[n] = gain * x[n]

    graph, source, total, sink = Flowgraph(), blocks.VectorSource(X), Sum(), blocks.VectorSink()
    for port in total.inputs:
        graph.connect(source, Double(), total[port.name])
    graph.connect(total, sink)
    graph.run()
    assert np.array_equal(sink.data, 2 * count * X)
    [runner] = [n.runner for n in graph._run._network.nodes.values() if len(n.runner.members) > 1]
    assert runner._program.is_linked


def test_work_may_be_overridden_to_add_tags():
    class Marked(Difference):
        def work(self, x):
            y = super().work(x)
            for n in np.flatnonzero(y.real < 0):
                self.add_tag(self.position + n, "fall", True)
            return y

    data, tags = check_block(Marked(), X[:10])
    assert data.real.tolist() == [0, 1, 2, 2, 2, 2, 2, -5, -5, 2]
    assert [tag.offset for tag in tags] == [7, 8]


def test_a_state_assigned_during_a_run_holds_for_that_run_alone():
    class Wraps(RunningSum):
        def work(self, x):
            y = super().work(x)
            self.total += 100
            return y

    block = Wraps()
    runs = [through(blocks.VectorSource(X[:4]), block).data.tolist() for _ in range(2)]
    assert runs == [[0, 1, 3, 6]] * 2 and block.total == 106


def test_a_state_changed_in_place_before_a_run_is_its_start():
    class Seeded(RunningSum):
        total = State(np.zeros(1, complex))

    changed, other = Seeded(), Seeded()
    changed.total[0] = 7
    assert (changed([1])[0], other([1])[0]) == (8, 1)


@pytest.mark.parametrize("value", [1j, 2.5, [1, 2]])
def test_a_state_refuses_what_its_type_cannot_hold(value):
    class Counts(RunningSum):
        total = State(0)

    with pytest.raises(ParameterError, match="cannot hold"):
        Counts().total = value


@kernel
def _two_states(position, b, a, x, y):
    y[:] = x


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a": State(0), "b": State(0)}, "in this order: a, b"),
        ({"b": State(0)}, r"is given \(position, \*arguments\(\), b, in, out\)"),
        ({"arguments": lambda self: 2.0}, "must return a tuple"),
        ({"arguments": lambda self: (self.key,)}, "cptdsp.Random"),
        ({"arguments": lambda self: (1 / self.inputs[0].sample_rate,)}, "nothing upstream"),
        ({"position": State(0)}, "rename"),
    ],
)
def test_a_newcomers_mistake_is_named(members, message):
    with pytest.raises(CptdspError, match=message):
        type("Own", (KernelBlock,), {"kernel": staticmethod(_two_states), **members})()([1])
