"""The harness must catch each kind of fault that it promises to."""

import numpy as np
import pytest

from cptdsp import Block, KernelBlock, ParameterError, Port, Sink, Source, Tag, blocks, kernel
from cptdsp.testing import check_block, run_block

X = np.arange(1, 200).astype(np.complex64)


class ForgetsItsState(Block):
    def work(self, x):
        return np.cumsum(x)


class NeverResets(Block):
    total = 0

    def work(self, x):
        out = self.total + np.cumsum(x)
        self.total = out[-1]
        return out


class TagsEachChunk(Block):
    def work(self, x):
        self.add_tag(self.position, "chunk", True)
        return x


class IgnoresPosition(KernelBlock):
    inputs = ()

    @kernel
    def kernel(position, out):
        for n in range(len(out)):
            out[n] = n


class DropsShortChunks(Block):
    outputs = (Port("out", items=None),)

    def work(self, x):
        return x if len(x) > 1 else None


class NeverWrites(KernelBlock):
    @kernel
    def kernel(position, x, y):
        y[1:] = x[1:]


class KeepsTheLastChunk(Sink):
    def work(self, x):
        self.data = x


@pytest.mark.parametrize(
    ("block", "argument", "message"),
    [
        (ForgetsItsState, X, "one item at a time: output 'out' has .* at item 1"),
        (NeverResets, X, "again after a reset"),
        (NeverWrites, X, "other junk in the outputs.* at item 0"),
        (TagsEachChunk, X, "the tags"),
        (IgnoresPosition, 100, "one item at a time"),
        (DropsShortChunks, X, "0 items, not 199"),
        (KeepsTheLastChunk, X, "one item at a time: its 'data'"),
    ],
)
def test_faults_are_caught(block, argument, message):
    with pytest.raises(AssertionError, match=message):
        check_block(block(), argument)


def test_tags_go_to_the_named_port():
    result = run_block(blocks.Add(), [1, 2], [3, 4], tags={"b": [(1, "key", 9)]})
    assert result.data.tolist() == [4, 6]
    assert result.tags == [Tag(1, "key", 9)]


def test_several_outputs_and_a_finite_source():
    class Pair(Source):
        outputs = (Port("up", np.int32), Port("down", np.int32))

        def work(self, steps):
            n = np.arange(self.position, min(self.position + steps, 5))
            if self.position + steps >= 5:
                self.finish()
            return n, -n

    up, down = check_block(Pair(), 100).data
    assert (up.tolist(), down.tolist()) == ([0, 1, 2, 3, 4], [0, -1, -2, -3, -4])


def test_a_wrong_number_of_inputs_names_the_ports():
    with pytest.raises(ParameterError, match=r"takes \(a, b\)"):
        run_block(blocks.Add(), [1])
