import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from cptdsp import Port, Tag
from cptdsp.transport import PipeError, pmt, wire
from tests.transport.golden import AWKWARD, exactly, expected_value, manifest, ramp

FIXTURES = Path(__file__).parents[1] / "fixtures"
NOTE = {"type": "complex64", "stream": "0123456789abcdef", "receipts": 40000}


def test_golden_frames_decode_to_their_values_and_encode_back(shared):
    checked = 0
    for case in manifest(shared)["zmq"]:
        for message in case["messages"] if case["pass_tags"] else []:
            frame = (shared / "gnuradio" / message["frames"][-1]).read_bytes()
            header, start = wire.decode_header(frame)
            assert header.offset == message["header_offset"]
            assert exactly(list(header.tags)) == exactly(
                [
                    Tag(tag["offset"], tag["key"]["value"], expected_value(tag["value"]))
                    for tag in message["tags"]
                ]
            )
            assert list(header.sources) == [tag["srcid"]["value"] for tag in message["tags"]]
            again = wire.encode_header(header, spare_gnuradio=False)
            assert again + ramp(**message["samples"]).tobytes() == frame
            assert start == len(again)
            checked += 1
    assert checked == 12


def test_version_1_of_our_note_still_opens():
    frame = (FIXTURES / "pipe_message_v1.bin").read_bytes()
    header, start = wire.decode_header(frame)
    assert header.note == {"version": 1, **NOTE}
    assert exactly(header.tags) == exactly([Tag(8, "gain", np.float32(0.5))])
    assert np.frombuffer(frame[start:], np.complex64).tolist() == [1, 2j]


def test_the_marks_of_a_stream_without_tags_keep_their_meaning():
    marks = wire.encode_marks(Port("x", np.float32), 0x9C41)
    assert marks == [[b""] * count for count in (159, 68, 5)]
    assert wire.decode_marks([159, 68, 5]) == ("float32", 40001)
    assert wire.decode_marks([259, 3, 3]) == ("", None)
    assert wire.decode_marks([4]) == ("complex64", None)


def test_a_plain_time_goes_out_as_uhd_sends_it():
    header = wire.encode_header(wire.Header(0, [Tag(0, "rx_time", (10, 0.5))]))
    assert header.endswith(struct.pack(">BIBQBd", 0x0C, 2, 0x0B, 10, 0x04, 0.5) + b"\x01")


def test_a_note_aligns_the_items():
    for length in range(20):
        assert len(wire.encode_header(wire.Header(0, [Tag(0, "k" * length, 1)], NOTE))) % 16 == 0


def test_type_names_tell_layouts_apart():
    types = ["<f4", ">f4", "i4", [("a", "f4")], [("b", "f4")], "M8[s]", "M8[ms]"]
    ports = [Port("x", dtype, shape=shape) for dtype in types for shape in [(), (1,), (2, 3)]]
    assert len({wire.type_name(port) for port in ports}) == len(ports)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (b"", "tags=False"),
        (bytes(40), "tags=False"),
        (struct.pack("<HBQQ", 0x5FF0, 2, 0, 0), "version 2"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**60), "the limit is 65,536"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 1), "cut short"),
        (wire.encode_header(wire.Header(0, note={"version": 2})), "upgrade the older end"),
        (wire.encode_header(wire.Header(0, note={"receipts": "x"})), "receipts in its note"),
    ],
    ids=range(7),
)
def test_bad_headers_are_named(frame, message):
    with pytest.raises(PipeError, match=message):
        wire.decode_header(frame)


def test_a_tag_that_cannot_be_sent_is_named():
    with pytest.raises(PipeError, match="tag 'odd' on item 3: a set cannot"):
        wire.encode_header(wire.Header(0, [Tag(3, "odd", {1})]))
    with pytest.raises(PipeError, match="1024 bytes at most"):
        wire.encode_header(wire.Header(0, [Tag(3, "k" * 1025, 1)]))


def test_cut_and_altered_headers_give_only_our_error():
    values = [value for value in AWKWARD if len(pmt.encode(value)) < 100]
    good = wire.encode_header(wire.Header(5, [Tag(5, "k", value) for value in values], NOTE))
    for length in range(len(good)):
        with pytest.raises(PipeError):
            wire.decode_header(good[:length])
    generator, refused = np.random.default_rng(1), 0
    tracemalloc.start()
    for _ in range(600):
        frame = np.frombuffer(good, np.uint8).copy()
        places = generator.integers(len(frame), size=generator.integers(1, 4))
        # Type bytes and huge lengths do more harm than other values.
        frame[places] = generator.choice([*range(15), 0x7F, 0xFF, *b"bcfiu9[,"], len(places))
        try:
            wire.decode_header(frame.tobytes())
        except PipeError:
            refused += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 200 < refused < 600
    assert peak < 2 << 20


def old_vector(values):
    """A vector of 32-bit floats as GNU Radio 3.7 and 3.8 write it: with each part as a double."""
    code = 0x0A if values.dtype.kind == "c" else 0x08
    parts = values.view(np.float32).tolist()
    return struct.pack(f">BBIBB{len(parts)}d", 0x0A, code, len(values), 1, 0, *parts)


def frame_with(*values, source=b"\1"):
    tags = [bytes(8) + b"\2\0\1k" + value + source for value in values]
    return struct.pack("<HBQQ", 0x5FF0, 1, 0, len(tags)) + b"".join(tags)


VECTORS = [
    *map(np.float32, ([], [0], [1], [1, 2], [0, 0, 0], [0.1, -3e38, 1e-44, np.inf, np.nan])),
    *map(np.complex64, ([0], [1j], [0.1 + 2j, 3 - 4j])),
]


@pytest.mark.parametrize("write", [old_vector, pmt.encode])
@pytest.mark.parametrize("source", [b"\1", b"\2\0\4usrp"])
@pytest.mark.parametrize("copies", [1, 3])
def test_vectors_of_floats_are_read_as_any_version_of_gnu_radio_wrote_them(write, source, copies):
    for values in VECTORS:
        assert pmt.decode(write(values)).tobytes() == values.tobytes()
        frame = frame_with(*[write(values)] * copies, source=source)
        header, start = wire.decode_header(frame + bytes(64))
        assert start == len(frame)
        assert [(tag.value.dtype, tag.value.tobytes()) for tag in header.tags] == [
            (values.dtype, values.tobytes())
        ] * copies


def test_a_damaged_header_of_an_old_gnu_radio_names_its_version():
    with pytest.raises(PipeError, match=r"cut short.* GNU Radio 3\.7 and 3\.8"):
        wire.decode_header(frame_with(old_vector(np.float32([1, 2])), source=b"\2\0\4us"))


def test_our_own_floats_are_never_taken_for_an_old_gnu_radio_s():
    # True is a zero byte, so these are also the bytes of the double 1.0.
    tags = [Tag(0, "k", [np.float32([1.875]), True, True, True, True])]
    header, _ = wire.decode_header(wire.encode_header(wire.Header(0, tags)) + bytes(8), ours=True)
    assert exactly(header.tags) == exactly(tags)
    assert exactly(pmt.decode(pmt.encode(tags[0].value))) == exactly(tags[0].value)
