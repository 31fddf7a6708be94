"""Blocks as a user would write them, one for each thing that a kernel can declare."""

import numpy as np

from cptdsp import Flowgraph, HierarchicalBlock, KernelBlock, Port, State, blocks, kernel


class RunningSum(KernelBlock):
    total = State(np.complex64(0))

    @kernel
    def kernel(position, total, x, y):
        for n in range(len(x)):
            total[0] += x[n]
            y[n] = total[0]


class Difference(KernelBlock):
    """y[n] = x[n] − x[n − 2]"""

    inputs = (Port("in", history=2),)

    @kernel
    def kernel(position, x, y):
        for n in range(len(y)):
            y[n] = x[n + 2] - x[n]


class Repeat(KernelBlock):
    outputs = (Port("out", items=2),)

    @kernel
    def kernel(position, x, y):
        for n in range(len(y)):
            y[n] = x[n // 2] + (2 * position + n) % 3


class Stutter(KernelBlock):
    """Gives each item as often as its real part, modulo 3, says."""

    outputs = (Port("out", items=None, most=2),)

    @kernel
    def kernel(position, x, y):
        made = 0
        for n in range(len(x)):
            for _ in range(int(abs(x[n].real) % 3)):
                y[made] = x[n]
                made += 1
        return made


class TimesRate(KernelBlock):
    """Shows which sample rate it has been given for each item."""

    def arguments(self):
        return (self.inputs[0].sample_rate or -1.0,)

    @kernel
    def kernel(position, rate, x, y):
        for n in range(len(x)):
            y[n] = x[n] * rate


class Comb(HierarchicalBlock):
    """y[n] = x[n] + (the chain of y)[n]"""

    def __init__(self, *chain):
        super().__init__()
        self.add = add = blocks.Add()
        self.connect(self["in"], add["a"], self["out"])
        self.connect(add, *chain, add["b"])


def through(*chain, **how):
    """Run a chain, and return its sink."""
    graph, sink = Flowgraph(1), blocks.VectorSink()
    graph.connect(*chain, sink)
    graph.run(**how)
    return sink
