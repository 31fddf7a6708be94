"""A user's own channel and detector in `simulate`."""

import numpy as np
import pytest

from cptdsp import (
    Block,
    HierarchicalBlock,
    KernelBlock,
    ParameterError,
    Port,
    State,
    blocks,
    kernel,
)
from cptdsp.cpt import Coordinator, Scenario
from cptdsp.experiments import simulate
from cptdsp.experiments.simulation import finite_cell
from cptdsp.flowgraph import Flowgraph

CELL = Scenario(traffic="poisson")
SCALE = float(CELL.model.slope)
SLOTS = 2000


def estimate(y):
    return np.float32(SCALE) * y.real.sum(axis=1) / 4


class PythonDetector(Block):
    inputs = (Port("in", items=4),)
    outputs = (Port("k", np.int64), Port("estimate", np.float64))

    def work(self, y):
        k = estimate(y.reshape(-1, 4))
        return np.rint(k).clip(0).astype(int), k


class KernelDetector(KernelBlock):
    inputs = (Port("in", shape=(4,)),)
    outputs = (Port("out", np.float32),)

    @kernel
    def kernel(position, y, k):
        for slot in range(len(k)):
            k[slot] = SCALE * y[slot].real.sum() / 4


class Drift(KernelBlock):
    phase = State(0.0)

    @kernel
    def kernel(position, phase, x, y):
        for n in range(len(x)):
            phase[0] += 1e-4
            y[n] = x[n] * np.exp(1j * phase[0])


class PythonDrift(Block):
    def reset(self):
        self.done = 0

    def work(self, x):
        self.done += len(x)
        return x * np.exp(1e-4j * np.arange(self.done - len(x) + 1, self.done + 1))


def chained(*parts):
    whole = HierarchicalBlock()
    whole.connect(whole["in"], *parts, whole["out"])
    return whole


def expected_histogram(change):
    graph, cell, sink = Flowgraph(0), finite_cell(CELL, SLOTS), blocks.VectorSink()
    graph.connect(cell["received"], sink)
    graph.connect(cell["count"], blocks.NullSink())
    graph.run()
    return np.bincount(np.rint(estimate(change(sink.data).reshape(-1, 4))).clip(0).astype(int))


def drifted(y):
    return y * np.exp(1e-4j * np.arange(1, len(y) + 1))


KINDS = {
    "function": lambda: (blocks.Function(lambda y: 0.9 * y), blocks.Function(estimate)),
    "python": lambda: (PythonDrift(), PythonDetector()),
    "kernel": lambda: (Drift(), KernelDetector()),
    "hierarchical": lambda: (
        chained(PythonDrift()),
        chained(blocks.StreamToVector(4), blocks.Function(estimate)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "processes"), [("function", 1), ("python", 1), ("kernel", 3), ("hierarchical", 3)]
)
def test_each_kind_of_block_works_again_and_in_other_processes(kind, processes):
    channel, detector = KINDS[kind]()
    runs = [
        simulate(CELL, slots=SLOTS, channel=channel, detector=detector, **how)
        for how in ({"chunk": 77}, {"processes": processes}, {})
    ]
    expected = expected_histogram((lambda y: 0.9 * y) if kind == "function" else drifted)
    assert np.array_equal(runs[0].histogram, expected)
    assert runs[0].success > 0.3
    assert len({run.digest for run in runs}) == 1


def test_our_coordinator_handed_in_gives_our_result():
    ours = simulate(CELL, slots=SLOTS)
    handed = simulate(CELL, slots=SLOTS, detector=Coordinator(CELL))
    assert (handed.digest, handed.mean) == (ours.digest, ours.mean)


@pytest.mark.parametrize("answer", [np.nan, -1])
def test_a_slot_with_no_answer_is_invalid(answer):
    unsure = blocks.Function(lambda y: np.full(len(y), answer))
    assert simulate(Scenario(active=0), slots=9, detector=unsure).invalid == 9


@pytest.mark.parametrize(
    ("detector", "words"),
    [
        (estimate, "blocks.Function"),
        (blocks.Add(), r"inputs are \[.a., .b.\]"),
        (blocks.Magnitude(), "as a stream, it gives 1 float32 for each item"),
        (blocks.Function(lambda y: y.sum(axis=1)), "as a vector, it gives 1 complex64"),
    ],
)
def test_what_is_no_detector_is_refused(detector, words):
    with pytest.raises(ParameterError, match=words):
        simulate(slots=9, detector=detector)
