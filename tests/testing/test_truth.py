"""The harness must catch a block that says what is not so."""

import numpy as np
import pytest

from cptdsp import Block, Port, blocks
from cptdsp.testing import check_block

X = np.ones(400, np.complex64)


class Halves(Block):
    """Keeps one item in two, and mends every tag but those with the key `forgets`."""

    inputs = (Port("in", items=2),)

    def __init__(self, forgets):
        self.forgets = forgets

    def work(self, x):
        return x[::2]

    def move_tag(self, tag, moved):
        return moved._replace(value=tag.value) if tag.key == self.forgets else moved


class Skips(Block):
    def work(self, x):
        return x[max(50 - self.position, 0) :]

    def move_tag(self, tag, moved):
        is_second_time = tag.key == "rx_time" and tag.offset
        return None if is_second_time else tag._replace(offset=max(tag.offset - 50, 0))


class Doubles(Block):
    outputs, moves_own_tags = (Port("out", items=None),), True

    def work(self, x):
        for tag in self.input_tags[0]:
            self.add_tag(2 * tag.offset, tag.key, tag.value)
        return np.repeat(x, 2)


class ShiftsTheWrongWay(blocks.FrequencyShift):
    def move_tag(self, tag, moved):
        return tag._replace(value=tag.value + 1e5) if tag.key == "rx_freq" else moved


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (Halves("rx_rate"), r"rx_rate of 1e\+06, but runs at 500000 Hz"),
        (Halves("rx_time"), "rx_time tags that disagree by 0.5 items"),
        (Halves("annotation"), "annotation up to item 248, whose end is at 149"),
        (Skips(), "rx_time that is -50 items off"),
        (Doubles(), r"rx_rate of 1e\+06, but runs at 2e\+06 Hz"),
        (ShiftsTheWrongWay(0.1), r"rx_freq that is \+200000 Hz off"),
    ],
)
def test_an_untrue_tag_is_caught(block, message):
    with pytest.raises(AssertionError, match=message):
        check_block(block, X)


def test_a_block_that_says_nothing_passes():
    class Silent(Doubles):
        def work(self, x):
            return np.repeat(x, 2)

    assert len(check_block(Silent(), X).data) == 800


def test_a_mean_ratio_may_wander_but_not_be_wrong():
    class KeepsPositive(Block):
        def __init__(self, ratio):
            self.outputs = [Port("out", items=None, ratio=ratio)]

        def work(self, x):
            return x[x.real > 0]

    x = np.random.default_rng(1).standard_normal(2000)
    assert len(check_block(KeepsPositive(0.5), x).data) == (x > 0).sum()
    with pytest.raises(AssertionError, match="rx_rate"):
        check_block(KeepsPositive(1), x)


def test_a_block_whose_frequencies_are_in_cycles_a_sample_passes():
    assert len(check_block(blocks.HighPass(0.1), np.ones(50, np.float32)).data) == 50
