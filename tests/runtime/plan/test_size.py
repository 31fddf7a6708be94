"""The work of a run grows in step with the graph. It is counted in calls, not in seconds."""

import sys
import threading

import numpy as np
import pytest

from cptdsp import Flowgraph, blocks


def chain(make):
    def build(graph, size):
        stages = [make(index) for index in range(size)]
        graph.connect(blocks.VectorSource(np.ones(10)), *stages, blocks.NullSink())

    return build


def fan_out(graph, size):
    source = blocks.VectorSource(np.ones(10))
    for _ in range(size // 2):
        graph.connect(source, blocks.MultiplyConstant(1), blocks.NullSink())


def many_sources(graph, size):
    total = blocks.VectorSource(np.ones(10))
    for _ in range(size // 2):
        graph.connect(total, total := blocks.Add())
        graph.connect(blocks.VectorSource(np.ones(10)), total["b"])
    graph.connect(total, blocks.NullSink())


def loops(graph, size):
    last = blocks.VectorSource(np.ones(10))
    for _ in range(size // 3):
        graph.connect(last, last := blocks.Add())
        graph.connect(last, blocks.MultiplyConstant(0), blocks.Delay(1), last["b"])
    graph.connect(last, blocks.NullSink())


SHAPES = {
    "functions": chain(lambda _: blocks.Function(np.negative)),
    "kernels": chain(lambda _: blocks.MultiplyConstant(1)),
    "mixed": chain(lambda n: blocks.MultiplyConstant(1) if n % 3 else blocks.Head(10)),
    "fan out": fan_out,
    "many sources": many_sources,
    "loops": loops,
}


def calls(build, size):
    graph, count = Flowgraph(1), 0
    build(graph, size)

    def note(*event):
        nonlocal count
        count += 1

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        graph.run(threads=1)
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return count


@pytest.mark.parametrize("build", SHAPES.values(), ids=SHAPES)
@pytest.mark.slow
def test_ten_times_the_blocks_is_ten_times_the_work(build):
    calls(build, 6)
    assert calls(build, 600) < 12 * calls(build, 60)
