import numpy as np
import pytest

from cptdsp import Block, Flowgraph, Port, Tag, blocks, cpt
from cptdsp.testing import check_block, run_block


class Hold(Block):
    outputs = (Port("out", items=3),)

    def work(self, x):
        return np.repeat(x, 3)


def offsets(result):
    return [tag.offset for tag in result.tags]


def test_through_changes_of_rate():
    tags = [Tag(n, "n", n) for n in (0, 3, 4, 5, 11)]
    assert offsets(check_block(cpt.Correlator(4), np.ones(12), tags=tags)) == [0, 0, 1, 1, 2]
    assert offsets(check_block(Hold(), np.ones(12), tags=tags)) == [0, 9, 12, 15, 33]
    assert offsets(check_block(blocks.Skip(4), np.ones(12), tags=tags)) == [0, 0, 0, 1, 7]
    assert offsets(check_block(blocks.Delay(4), np.ones(12), tags=tags)) == [4, 7, 8, 9, 15]
    assert offsets(check_block(blocks.Head(5), np.ones(12), tags=tags)) == [0, 3, 4]


def test_the_rate_tag_is_scaled():
    result = run_block(cpt.Correlator(4), np.ones(4), tags=[(0, "rx_rate", 1e6)])
    assert result.tags == [Tag(0, "rx_rate", 250e3)]


def test_between_slots_and_bursts():
    counts, h = [2, 0, 3], np.ones(5)
    down = check_block(
        cpt.DownlinkChannel(2),
        *(np.ones(6), counts, h),
        tags={"in": [(2, "empty slot", 0), (4, "slot", 0)], "h": [(3, "device", 0)]},
    )
    assert [tag[:2] for tag in down.tags] == [(4, "empty slot"), (4, "slot"), (6, "device")]
    up = check_block(
        cpt.UplinkChannel(2),
        *(np.ones(10), counts, h),
        tags={"in": [(3, "first", 0), (4, "last", 0)], "count": [(1, "empty slot", 0)]},
    )
    assert [tag[:2] for tag in up.tags] == [(0, "first"), (2, "empty slot"), (4, "last")]


def test_a_tag_on_a_partial_last_step_is_not_lost():
    with pytest.warns(match="left over"):
        result = run_block(cpt.Correlator(4), np.ones(6), tags=[(5, "end", True)])
    assert result.tags == [Tag(1, "end", True)]


def test_a_tag_that_goes_both_ways_round_a_fork_arrives_once():
    source = blocks.VectorSource([1.0, 2], tags=[(1, "twice", 0), (1, "twice", 0), (1, "b", 0)])
    graph, add, sink = Flowgraph(), blocks.Add(), blocks.VectorSink()
    graph.connect(source, add, sink)
    graph.connect(source, blocks.Function(np.negative), add["b"])
    graph.run()
    assert [tag.key for tag in sink.tags] == ["twice", "twice", "b"]
