import json

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings, strategies as st
from scipy import signal

from cptdsp import Flowgraph, blocks, captures, testing
from tests.blocks.signals import noise

SPAN = "core:sample_count"
BURSTS = [(0, 700), (3001, 40), (5555, 4321), (19_700, 301)]


def with_bursts(bursts, length=20_001, snr_db=30, dtype=np.complex64):
    """Noise of power 1, and a signal of constant envelope in each burst."""
    x = noise(length, dtype) / np.sqrt(2 if dtype == np.complex64 else 1, dtype=np.float32)
    for start, span in bursts:
        x[start : start + span] += 10 ** (snr_db / 20) * (-1) ** np.arange(span)
    return x


def spans(tags):
    return [(tag.offset, tag.value[SPAN]) for tag in tags]


def found(x, *arguments, **options):
    return spans(testing.run_block(blocks.BurstDetector(*arguments, **options), x).tags)


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("level", [1e-30, 1, 1e30])
def test_edges_are_exact_at_any_level_and_at_both_ends_of_the_stream(level, dtype):
    x = with_bursts(BURSTS, snr_db=40, dtype=dtype) * np.float32(level)
    y, tags = testing.run_block(blocks.BurstDetector(), x)
    assert np.array_equal(y, x)
    assert spans(tags) == BURSTS
    for tag in tags:
        assert tag.value["cptdsp:snr_db"] == pytest.approx(40, abs=0.3)
        assert tag.value["cptdsp:power_db"] == pytest.approx(40 + 20 * np.log10(level), abs=0.1)


def test_weak_bursts_stay_whole_and_their_edges_close():
    bursts = [(1000 + 3007 * n, 1000) for n in range(100)]
    edges = np.cumsum(found(with_bursts(bursts, 303_000, snr_db=6)), axis=1)
    errors = abs(edges - np.cumsum(bursts, axis=1))
    assert np.median(errors) <= 1 and errors.max() <= 12


@pytest.mark.parametrize("share", [1, 1 / 4])
def test_noise_alone_is_no_burst_even_in_a_part_of_the_band(share):
    assert found(signal.resample(noise(int(2**20 * share)), 2**20)) == []


def test_bursts_in_exact_silence_and_among_nans():
    x = np.zeros(3000, np.complex64)
    x[[5, 1200, 2500]] = np.nan, np.nan, np.inf
    x[1000:1200] = x[1201:1500] = x[2000] = 1e-3
    assert found(x) == [(1000, 500), (2000, 1)]
    assert found(np.zeros(100)) == found(np.zeros(0)) == []


def test_pauses_are_bridged_up_to_the_stated_length():
    x = with_bursts([(1000, 100), (1600, 100), (2328, 100)])
    assert found(x, pause=500) == [(1000, 700), (2328, 100)]


def test_a_long_burst_is_marked_in_pieces_and_holds_no_more_than_one():
    x = with_bursts([(100, 1000), (2000, 10_500)])
    expected = [(100, 1000), *((n, 1000) for n in range(2000, 12_000, 1000)), (12_000, 500)]
    assert found(x, longest=1000, noise_power=1) == expected
    detector = blocks.BurstDetector(longest=1000, noise_power=1)
    given_out = np.cumsum([len(detector(piece)) for piece in x[:20_000].reshape(-1, 100)])
    assert (100 * np.arange(1, 201) - given_out).max() <= 1000 + 4 * 64


@pytest.mark.parametrize("step_db", [-30, 30])
def test_the_floor_follows_a_change_of_gain(step_db):
    x = with_bursts([(9000, 500), (70_000, 500)], 80_000, snr_db=20)
    x[20_000:] *= 10 ** (step_db / 20)
    marked = [each for each in found(x, longest=4000) if not 20_000 <= each[0] < 40_000]
    assert marked == [(9000, 500), (70_000, 500)]


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 1400), st.integers(1, 100)), max_size=8),
    st.integers(1, 6),
    st.integers(0, 20),
    st.integers(20, 60),
    st.integers(5, 400),
)
def test_any_chunks_give_the_same_marks_and_none_overlap(bursts, window, pause, longest, chunk):
    x = with_bursts(bursts, 1501, snr_db=10)
    detector = blocks.BurstDetector(window=window, pause=pause, longest=longest)
    whole, graph, sink = testing.run_block(detector, x).tags, Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x), detector, sink)
    graph.run(chunk=chunk, threads=1)
    assert sink.tags == whole
    assert all(1 <= span <= longest for _, span in spans(whole))
    edges = [0, *(edge for start, span in spans(whole) for edge in (start, start + span)), len(x)]
    assert edges == sorted(edges)


def test_bursts_go_into_valid_sigmf_and_come_back_as_frames(tmp_path):
    x, path, graph = with_bursts(BURSTS), tmp_path / "marked.sigmf-meta", Flowgraph()
    graph.connect(blocks.VectorSource(x), blocks.BurstDetector(), captures.FileSink(path))
    graph.run()
    sigmf.fromfile(str(path)).validate()
    written = json.loads(path.read_text())["annotations"]
    assert [(each["core:sample_start"], each[SPAN]) for each in written] == BURSTS

    graph, sink = Flowgraph(), blocks.FrameSink()
    graph.connect(captures.FileSource(path), sink)
    graph.run()
    for frame, (start, span) in zip(sink.frames, BURSTS, strict=True):
        assert np.array_equal(frame.items, x[start : start + span])
        assert frame.fields["cptdsp:snr_db"] == pytest.approx(30, abs=0.3)
