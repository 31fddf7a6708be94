import numpy as np
import pytest

from cptdsp import Block, HierarchicalBlock, ParameterError, Port, blocks, cpt


class Numbered(Block):
    inputs = (Port("in", items=2),)

    def reset(self):
        self.calls = 0

    def work(self, x):
        self.calls += 1
        return self.position + np.arange(len(x) // 2)


def test_a_reset_of_ones_own_also_ends_the_calls():
    block = Numbered()
    assert block([1, 1, 1]).tolist() == [0]
    block.reset()
    assert block.calls == 0
    assert block([1]).tolist() == []
    assert block([1, 1, 1]).tolist() == [0, 1]


def test_a_block_is_not_iterable():
    with pytest.raises(TypeError, match="not iterable"):
        iter(blocks.VectorSink())


@pytest.mark.parametrize(
    ("block", "name", "message"),
    [
        (blocks.Delay(2), "items", "'items' cannot be set once a Delay is made$"),
        (blocks.ToneSource(0.1), "freq", "only amplitude, frequency can"),
        (blocks.FIRFilter([1]), "delay", "only taps can"),
        (cpt.NearestRounding(), "devices", "cannot be set"),
    ],
)
def test_a_setting_that_would_have_no_effect_is_refused(block, name, message):
    with pytest.raises(ParameterError, match=message):
        setattr(block, name, 0.2)


def test_a_block_of_ones_own_takes_any_attribute():
    class Own(blocks.Head):
        pass

    for block in (Own(1), HierarchicalBlock(), Numbered()):
        block.note = block.items = 3
        assert block.note == 3
