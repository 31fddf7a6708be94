"""Sample rate, frequency, time and annotation spans stay true, or become unknown."""

import numpy as np
import pytest

from cptdsp import Block, BlockError, CptdspWarning, Flowgraph, Port, Tag, blocks, cpt
from cptdsp.captures import FileSink, FileSource
from cptdsp.testing import check_block, run_block
from tests.runtime.own_blocks import Repeat, Stutter, TimesRate, through

RATE, ONES = 1000.0, np.ones(1200, np.complex64)
COUNT = "core:sample_count"


def values(tags, key):
    return [(tag.offset, tag.value) for tag in tags if tag.key == key]


def seconds(tags):
    return [(offset, sum(time)) for offset, time in values(tags, "rx_time")]


@pytest.mark.parametrize(
    ("block", "ratio", "shift"),
    [
        (lambda: blocks.FIRFilter([1], decimation=10), 0.1, 0),
        (lambda: blocks.FIRFilter([1], decimation=3, interpolation=2), 2 / 3, 0),
        (lambda: blocks.PulseShaper(4), 4, 0),
        (lambda: blocks.Resampler(0.37), 0.37, 0),
        (lambda: blocks.Resampler(2.5), 2.5, 0),
        (lambda: cpt.Correlator(4), 0.25, 0),
        (Repeat, 2, 0),
        (lambda: blocks.Skip(50), 1, -50),
        (lambda: blocks.Delay(50), 1, 50),
        (lambda: blocks.PreambleDetector([1, -1]), 1, 0),
    ],
)
def test_through_a_change_of_rate_or_a_shift(block, ratio, shift):
    tags = [Tag(0, "rx_rate", RATE), Tag(0, "rx_freq", 1e8), Tag(107, "rx_time", (5, 0.107))]
    tags.append(Tag(107, "annotation", {COUNT: 200}))
    moved = check_block(block(), ONES, tags=tags).tags
    first, end = int(107 * ratio) + shift, int(np.ceil(307 * ratio)) + shift
    assert values(moved, "rx_rate") == [(0, pytest.approx(RATE * ratio))]
    assert values(moved, "rx_freq") == [(0, 1e8)]
    assert seconds(moved) == [(first, pytest.approx(5 + (first - shift) / ratio / RATE, abs=1e-12))]
    assert values(moved, "annotation") == [(first, {COUNT: end - first})]


def test_a_time_that_would_need_an_unknown_rate_is_dropped():
    tags = [Tag(0, "rx_time", (5, 0.0)), Tag(7, "rx_time", (6, 0.0))]
    assert seconds(run_block(cpt.Correlator(4), ONES, tags=tags).tags) == [(0, 5)]
    assert run_block(blocks.Skip(9), ONES, tags=tags).tags == []


def test_skip_follows_the_clock_through_changes_of_rate_and_gaps():
    tags = [Tag(0, "rx_rate", 100), Tag(0, "rx_time", (5, 0.0)), Tag(0, "rx_freq", 1)]
    tags += [Tag(100, "rx_rate", 200), Tag(150, "gap", 400), Tag(160, "rx_freq", 2)]
    tags += [Tag(n, "annotation", {COUNT: 20}) for n in (100, 190)] + [Tag(195, "annotation", {})]
    moved = check_block(blocks.Skip(200), ONES, tags=[*tags, Tag(3, "note", "kept")]).tags
    assert {tag.offset for tag in moved} == {0}
    assert len(moved) == 5
    assert {tag.key: tag.value for tag in moved} == {
        "note": "kept",
        "rx_rate": 200,
        "rx_freq": 2,
        "rx_time": (8, pytest.approx(0.5)),
        "annotation": {COUNT: 10},
    }


def test_head_ends_an_annotation_with_the_stream():
    moved = run_block(blocks.Head(30), ONES, tags=[Tag(10, "annotation", {COUNT: 100})]).tags
    assert moved == [Tag(10, "annotation", {COUNT: 20})]


class KeepPositive(Block):
    outputs = (Port("out", items=None),)

    def work(self, x):
        return x[x.real > 0]


@pytest.mark.parametrize("block", [KeepPositive, Stutter])
def test_after_an_unknown_ratio_rate_time_and_span_are_unknown(block):
    tags = [Tag(0, "rx_rate", RATE), Tag(0, "rx_time", (5, 0.0)), Tag(0, "rx_freq", 1e8)]
    tags.append(Tag(301, "annotation", {COUNT: 20, "core:label": "burst"}))
    moved = check_block(block(), [0, 1] * 200, tags=tags).tags
    assert moved == [tags[2], Tag(150, "annotation", {"core:label": "burst"})]


def test_a_declared_ratio_carries_them_on():
    block = KeepPositive()
    block.outputs = [Port("out", items=None, ratio=0.5)]
    tags = [Tag(0, "rx_rate", RATE), Tag(301, "annotation", {COUNT: 20})]
    moved = check_block(block, [0, 1] * 200, tags=tags).tags
    assert moved == [Tag(0, "rx_rate", RATE / 2), Tag(150, "annotation", {COUNT: 10})]


@pytest.mark.parametrize(
    "source",
    [
        lambda: blocks.ToneSource(0, sample_rate=RATE),
        lambda: blocks.NoiseSource(sample_rate=RATE),
        lambda: blocks.VectorSource(ONES, sample_rate=RATE),
        lambda: blocks.VectorSource(ONES, tags=[(0, "rx_rate", RATE)]),
    ],
)
def test_a_source_that_knows_its_rate_says_so_before_the_run_and_on_the_stream(source, tmp_path):
    class Designs(Block):
        def reset(self):
            self.designed_for = self.inputs[0].sample_rate

        def work(self, x):
            return x

    chain = blocks.Head(100), blocks.Resampler(1.5), blocks.FIRFilter([1], decimation=2)
    sink = through(source(), *chain[:1], first := Designs())
    assert (first.designed_for, sink.tags) == (RATE, [Tag(0, "rx_rate", RATE)])
    graph = Flowgraph()
    graph.connect(source(), blocks.Delay(4), *chain, FileSink(tmp_path / "a.sigmf"))
    graph.run()
    through(FileSource(tmp_path / "a.sigmf"), second := Designs())
    assert second.designed_for == 750


def test_a_rate_is_forgotten_when_the_block_serves_another_stream():
    block = TimesRate()
    assert through(blocks.VectorSource(ONES, sample_rate=5), block).data[0] == 5
    assert through(blocks.VectorSource(ONES), block).data[0] == -1
    assert through(blocks.ToneSource(0), blocks.Head(1)).tags == []


@pytest.mark.parametrize("how", [{"threads": 1}, {"threads": 3, "chunk": 50}, {"chunk": 1}])
def test_a_rate_that_arrives_as_a_tag_holds_from_its_very_item(how):
    source = blocks.VectorSource(ONES[:400], tags=[(3, "rx_rate", 2), (201, "rx_rate", 4)])
    sink = through(source, TimesRate(), cpt.Correlator(2), TimesRate(), **how)
    first = np.repeat([-1, 2, 4], [3, 198, 199]).reshape(-1, 2).mean(axis=1)
    assert np.array_equal(sink.data, first * np.repeat([-1, 1, 2], [1, 99, 100]))


def joined(a, b):
    graph, add, sink = Flowgraph(), blocks.Add(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(ONES, tags=a), add, sink)
    graph.connect(blocks.VectorSource(ONES, tags=b), add["b"])
    graph.run()
    return sink.tags


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (Tag(0, "rx_rate", 2e3), "input 'a' is at 1000 Hz and input 'b' at 2000 Hz"),
        (Tag(500, "rx_rate", 2e3), "input 'a' is at 1000 Hz and input 'b' at 2000 Hz"),
        (Tag(0, "rx_freq", 7), "centred on 5 and 7 Hz"),
    ],
)
def test_inputs_that_disagree_are_reported_and_the_first_speaks(second, message):
    first = [Tag(0, "rx_rate", RATE), Tag(0, "rx_freq", 5)]
    with pytest.warns(CptdspWarning, match=f"^add: .*{message}"):
        assert joined(first, [second]) == first


def test_a_join_has_one_clock():
    assert joined([Tag(9, "rx_time", (7, 0.0))], [first := Tag(0, "rx_time", (5, 0.0))]) == [first]


def test_a_stated_rate_that_the_stream_contradicts_is_reported(tmp_path):
    for block in (
        blocks.FrequencyShift(10, sample_rate=500),
        FileSink(tmp_path / "a", sample_rate=500),
    ):
        with pytest.warns(CptdspWarning, match="told a sample rate of 500 Hz.* says 1000 Hz"):
            run_block(block, ONES, tags=[Tag(0, "rx_rate", RATE)])


def test_the_shift_can_go_by_the_streams_rate():
    tags = [Tag(0, "rx_rate", RATE), Tag(0, "rx_freq", 1e6), Tag(600, "rx_rate", 2 * RATE)]
    data, moved = check_block(blocks.FrequencyShift(100, sample_rate=None), ONES, tags=tags)
    turns = np.angle(data[1:] / data[:-1]) / (2 * np.pi)
    np.testing.assert_allclose(turns, np.repeat([0.1, 0.05], [600, 599]), atol=1e-6)
    assert values(moved, "rx_freq") == [(0, 1e6 - 100)]
    with pytest.raises((BlockError, ValueError), match="its stream states no sample rate"):
        blocks.FrequencyShift(100, sample_rate=None)(ONES)


def test_a_shift_moves_baseband_edges_and_forgets_a_centre_that_it_cannot_work_out():
    edges = {"core:freq_lower_edge": -10.0, "core:freq_upper_edge": 30.0}
    moved = run_block(
        blocks.FrequencyShift(100, sample_rate=RATE), ONES, tags=[(0, "annotation", edges)]
    )
    assert list(moved.tags[0].value.values()) == [90, 130]
    assert run_block(blocks.FrequencyShift(0.1), ONES, tags=[(0, "rx_freq", 1e6)]).tags == []


def test_a_receiver_gives_each_frame_the_time_of_its_first_symbol():
    scenario = cpt.Scenario()
    marks = [
        Tag(0, "mark", 0),
        Tag(4000, "mark", 1),
        Tag(0, "rx_rate", 5),
        Tag(0, "rx_time", (1, 0)),
    ]
    waveform, sent = run_block(cpt.FrameTransmitter(scenario, 4), np.zeros(8000), tags=marks)
    assert [tag.key for tag in sent] == ["mark", "mark"]
    tags = [Tag(0, "rx_rate", RATE), Tag(0, "rx_time", (5, 0.0))]
    times = seconds(run_block(cpt.FrameReceiver(scenario, 4), waveform, tags=tags).tags)
    # A pulse peaks 8 symbols after its symbol goes in.
    peaks = [5 + (tag.offset + 8 * 4) / RATE for tag in sent]
    assert times == [
        (0, pytest.approx(peaks[0], abs=2e-4)),
        (4000, pytest.approx(peaks[1], abs=2e-4)),
    ]


def test_a_fork_with_a_delay_passes_an_annotation_once_and_a_retune_without_a_warning():
    marked = Tag(10, "annotation", {"core:sample_count": 20})
    tags = [Tag(0, "rx_freq", 1e8), marked, Tag(50, "rx_freq", 2e8)]
    graph, add, sink = Flowgraph(), blocks.Add(), blocks.VectorSink()
    graph.connect(source := blocks.VectorSource(ONES, tags=tags), add, sink)
    graph.connect(source, blocks.Delay(1), add["b"])
    graph.run()
    assert sink.tags == tags


def test_a_rate_stated_on_the_way_reaches_a_file(tmp_path):
    graph, path = Flowgraph(), tmp_path / "x.sigmf-meta"
    shift, halve = blocks.FrequencyShift(1, sample_rate=8e3), blocks.FIRFilter([1], decimation=2)
    graph.connect(blocks.VectorSource(ONES), shift, halve, FileSink(path))
    graph.run()
    assert FileSource(path).info.sample_rate == 4e3
