import weakref

import numpy as np
import pytest
from hypothesis import given, strategies as st

from cptdsp import BlockError, CptdspWarning, Flowgraph, Port, State, blocks, kernel, testing

SPAN = "core:sample_count"
TEXT = np.frombuffer(b"one\n\nthree\nunfinished", np.uint8)


class Lines(blocks.Deframer):
    inputs = (Port("in", np.uint8),)
    line, length = State(np.zeros(16, np.uint8)), State(0)

    @kernel
    def kernel(position, line, length, x):
        frames = []
        for n in range(len(x)):
            if x[n] == 10:
                frames.append((line[: length[0]].copy(), position + n - length[0]))
                length[0] = 0
            else:
                line[length[0]] = x[n]
                length[0] += 1
        return frames


class PythonLines(blocks.Deframer):
    inputs = (Port("in", np.uint8),)

    def reset(self):
        self.rest = b""

    def frames(self, x):
        *lines, self.rest = (self.rest + bytes(x)).split(b"\n")
        for line in lines:
            yield line, {"core:label": line.decode().upper()}


def frames_of(deframer, place=False):
    graph, heard = Flowgraph(), []
    sink = blocks.FrameSink(heard.append)
    graph.connect(blocks.VectorSource(TEXT), deframer, sink)
    if place:
        graph.place("worker", deframer)
    graph.run(chunk=4)
    assert [id(frame) for frame in heard] == [id(frame) for frame in sink.frames]
    return [(bytes(items), offset, fields) for items, offset, fields in heard]


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 50)), max_size=6), st.integers(1, 45))
def test_overlapping_empty_and_cut_off_frames_for_any_chunk(spans, chunk):
    x, spans = np.arange(80.0).reshape(40, 2), sorted(spans, key=lambda span: span[0])
    tags = [(start, "annotation", {SPAN: length}) for start, length in spans] + [(3, "other", 1)]
    graph, sink = Flowgraph(), blocks.FrameSink()
    graph.connect(blocks.VectorSource(x, tags=tags), sink)
    graph.run(chunk=chunk, threads=1)
    assert [(f.offset, f.items.tolist(), f.fields) for f in sink.frames] == [
        (start, x[start : start + length].tolist(), {SPAN: length}) for start, length in spans
    ]


def test_a_frame_is_handed_over_once_it_is_whole_and_then_let_go():
    graph, heard = Flowgraph(), []

    def hear(frame):
        heard.append((sink.position, weakref.ref(frame.items)))

    sink = blocks.FrameSink(hear, keep=False)
    graph.connect(blocks.VectorSource(np.ones(99), tags=[(5, "annotation", {SPAN: 20})]), sink)
    graph.run(chunk=1)
    ((position, items),) = heard
    assert (position, items(), sink.frames) == (24, None, [])


def test_an_annotation_with_no_span_is_reported():
    with pytest.warns(CptdspWarning, match="1 annotations state no core:sample_count"):
        testing.run_block(blocks.FrameSink(), [1, 2], tags=[(0, "annotation", {})])


def test_a_compiled_deframer_gives_frames_and_their_starts():
    assert frames_of(Lines()) == [
        (b"one", 0, {"cptdsp:start": 0, SPAN: 3}),
        (b"", 3, {"cptdsp:start": 4, SPAN: 0}),
        (b"three", 3, {"cptdsp:start": 5, SPAN: 5}),
    ]
    assert bytes(testing.check_block(Lines(), TEXT).data) == b"onethree"


@pytest.mark.slow
def test_a_python_deframer_gives_frames_and_fields_from_a_worker():
    found = frames_of(PythonLines(), place=True)
    assert [(line, fields["core:label"]) for line, _, fields in found] == [
        (b"one", "ONE"),
        (b"", ""),
        (b"three", "THREE"),
    ]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({}, "needs a kernel, or a method frames"),
        ({"frames": lambda self, x: x}, "must give a list of frames"),
        ({"frames": lambda self, x: [[300]]}, "a frame has values that do not fit in uint8"),
    ],
)
def test_a_mistaken_deframer_is_told_why(methods, message):
    with pytest.raises(BlockError, match=message):
        type("Mine", (blocks.Deframer,), methods)()([1])
