"""A user's own blocks run in a worker unchanged, and their state comes back."""

import dataclasses
import functools
import hashlib
import logging
import os
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

from cptdsp import (
    Block,
    BlockError,
    CptdspWarning,
    Flowgraph,
    KernelBlock,
    Parameter,
    Port,
    Sink,
    WiringError,
    blocks,
    kernel,
)
from tests.test_every_block import CASES
from tests.transport.placement.helpers import chain, wait_until

SCRIPT = """
import numpy as np
from cptdsp import Flowgraph, KernelBlock, Port, blocks, kernel

@kernel
def cube(x):
    return x * x * x

class Cube(KernelBlock):
    inputs, outputs = [Port("in", np.int64)], [Port("out", np.int64)]

    @kernel
    def kernel(position, x, y):
        for n in range(len(x)):
            y[n] = cube(x[n])

print("began")
graph, own, sink = Flowgraph(), Cube(), blocks.VectorSink()
add = blocks.Function(lambda x: x + 1)
graph.connect(blocks.VectorSource(np.arange(4)), own, add, sink)
graph.place("worker", own, add, sink)
graph.run()
print(sink.data)
"""

# How a notebook runs a cell: in a `__main__` with no file.
CELL = """
import linecache, sys, types
name, lines = "<cell 1>", open("mine.py").readlines()
linecache.cache[name] = (0, None, lines, name)
sys.modules["__main__"] = cell = types.ModuleType("__main__")
exec(compile("".join(lines), name, "exec"), vars(cell))
"""


@pytest.mark.parametrize("how", [["mine.py"], ["-c", CELL], ["-c", "import mine"]])
@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, how):
    (tmp_path / "mine.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, *how], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("began\n[ 1  2  9 28]\n", "")


class Square(KernelBlock):
    inputs, outputs = (Port("in", np.float64),), (Port("out", np.float64),)

    @kernel
    def kernel(position, x, y):
        for n in range(len(x)):
            y[n] = x[n] * x[n]


class AnySink(Sink):
    inputs = (Port("in", None),)

    def __init__(self, act=None):
        self.act = act

    def work(self, x):
        self.act(self)


@pytest.mark.slow
def test_state_comes_back_as_the_users_own_types_and_the_graph_runs_again():
    @dataclasses.dataclass
    class Summary:
        total: float
        process: int

        @functools.cached_property
        def is_remote(self):
            return self.process != os.getpid()

    class Summer(AnySink):
        def reset(self):
            self.summary = Summary(0.0, os.getpid())

        def work(self, x):
            self.summary.total += self.act(x)

    source, square, summer = blocks.VectorSource([1.0, 2, 3]), Square(), Summer(lambda x: x.sum())
    summer.neighbour = square
    act, work = summer.act, Summer.work
    graph = chain(source, square, summer, there=[source, square, summer])
    for _ in range(2):
        graph.run()
        assert type(summer.summary) is Summary and summer.summary.is_remote
        assert vars(summer).pop("summary").total == 14
        assert summer.neighbour is square and summer.act is act and Summer.work is work


def test_a_block_that_cannot_be_pickled_is_named():
    sink = AnySink().named("meter")
    sink.lock = threading.Lock()
    skip = blocks.Skip(1)
    with pytest.raises(WiringError, match=r"attribute 'lock' of meter .* 'there' .* open\(\)"):
        chain(blocks.NullSource(), skip, sink, there=[skip, sink]).run()


def test_state_that_cannot_come_back_is_warned_of_and_the_rest_does(tmp_path):
    def act(block):
        block.hash, block.result = hashlib.sha256(), 7
        with open(tmp_path / "file", "w") as block.file:
            pass

    sink = AnySink(act)
    with pytest.warns(CptdspWarning) as caught:
        chain(blocks.VectorSource([1]), sink, there=[sink]).run()
    assert ["any_sink: attribute 'hash'" in str(each.message) for each in caught] == [True]
    assert sink.result == 7


def test_printing_warnings_and_logs_come_back(capfd, caplog):
    def act(block):
        print("from Python", end=" ✓")
        os.write(1, b"from C")
        assert sys.stdin.read() == ""
        warnings.warn("clipped", CptdspWarning, stacklevel=1)
        logging.getLogger("cptdsp").info("tuned to %d", 5)
        logging.getLogger("cptdsp").debug("too fine")

    sink = AnySink(act)
    with pytest.warns(CptdspWarning, match="clipped"), caplog.at_level(logging.INFO, "cptdsp"):
        chain(blocks.VectorSource([1]), sink, there=[sink]).run()
    assert capfd.readouterr() == ("from Python ✓", "from C")
    assert "there: tuned to 5" in caplog.messages and "too fine" not in caplog.text


def test_a_warning_that_is_an_error_fails_the_run():
    sink = AnySink(lambda block: warnings.warn("clipped", CptdspWarning, stacklevel=1))
    with pytest.raises(BlockError, match=r"clipped.*'there'"):
        chain(blocks.NullSource(), sink, there=[sink]).run()


class Level(Block):
    inputs, outputs = (Port("in", None),), (Port("out", np.float64),)
    level = Parameter(float)

    def __init__(self):
        self.level = 1

    def work(self, x):
        return np.full(len(x), self.level)


def test_a_parameter_is_set_from_the_script_and_from_another_process():
    level, sink = Level(), blocks.VectorSink()

    class Controller(AnySink):
        def work(self, x):
            if 2 in x:
                level.level = 3

    controller, throttle = Controller(), blocks.Throttle(1e4)
    graph = chain(blocks.NullSource(), throttle, level, sink, first=[level], second=[controller])
    graph.connect(level, controller)
    graph.start()
    wait_until(lambda: len(sink.data))
    level.level = 2
    wait_until(lambda: sink.data[-1] == 3)
    graph.stop()
    graph.wait()
    assert sink.data[np.diff(sink.data, prepend=0) != 0].tolist() == [1, 2, 3]
    assert level.level == 3 and level._on_parameter_change is None


@pytest.mark.slow
def test_every_shipped_block_gives_the_same_in_a_worker():
    graph, cases, sinks = Flowgraph(seed=1), [case() for case in CASES.values()], []
    for block, *inputs in cases:
        for port, data in zip(block.inputs, inputs, strict=False):
            graph.connect(blocks.VectorSource(np.asarray(data, port.dtype)), block[port.name])
        for port in block.outputs:
            sinks.append(blocks.VectorSink())
            limit = [] if block.inputs else [blocks.Head(inputs[0])]
            graph.connect(block[port.name], *limit, sinks[-1])
    with warnings.catch_warnings(record=True) as alone:
        warnings.simplefilter("always", CptdspWarning)
        graph.run()
    expected = [(sink.data.tobytes(), sink.tags) for sink in sinks]
    graph.place("there", *graph._blocks)
    with warnings.catch_warnings(record=True) as placed:
        warnings.simplefilter("always", CptdspWarning)
        graph.run()
    assert [(sink.data.tobytes(), sink.tags) for sink in sinks] == expected
    assert sorted(str(w.message) for w in placed) == sorted(str(w.message) for w in alone)


def test_a_flood_of_printing_arrives_whole_and_in_order(capsys):
    sink = AnySink(lambda block: [print(n) for n in range(3000)])
    chain(blocks.VectorSource([1]), sink, there=[sink]).run()
    assert capsys.readouterr().out.split() == [str(n) for n in range(3000)]
