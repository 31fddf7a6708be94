"""SDRangel, URH, BLUE, GNU Radio metadata and NumPy files, and damage to every kind."""

import gzip
import struct
import warnings
import zlib

import numpy as np
import pytest
import sigmf

from cptdsp import CptdspError, CptdspWarning
from cptdsp.captures import CaptureError, FileSource
from cptdsp.transport import pmt
from tests.captures.makers import (
    DATA,
    PAIRS,
    SAMPLES,
    assert_holds,
    chunk,
    fmt,
    riff,
    save,
    sigmf_text,
    tar,
)


def sdriq(bits, data):
    header = struct.pack("<IQQII", 768000, 10_489_000_000, 10**12 + 250, bits, 0)
    return header + struct.pack("<I", zlib.crc32(header)) + data


def blue(data, code=b"CI", head="<", body="<", detached=False, kind=1000):
    names = {"<": b"EEEI", ">": b"IEEE"}
    keyword = struct.pack(head + "ihbcd", 24, 16, 7, b"D", 915e6) + b"RF_FREQ\0"
    start, block = (0, 1) if detached else (512, 2)
    fields = (detached, block, len(keyword), start, len(data), kind, code, 631152000.0 + 10**9)
    header = b"BLUE" + names[head] + names[body] + struct.pack(head + "i8xiiddi2s2xd", *fields)
    header = header.ljust(256, b"\0") + struct.pack(head + "ddi", 0.5, 1 / 2.4e6, 1)
    return header.ljust(512, b"\0") + (b"" if detached else data.ljust(512, b"\0")) + keyword


def meta_header(size, cplx=True, time=(5, 0.0), encode=pmt.encode, **extras):
    tail = encode(extras)
    fields = {"version": 0, "rx_rate": 8.0, "rx_time": (pmt.UInt64(time[0]), time[1])}
    fields |= {"size": 4, "type": 1}
    sizes = {"cplx": cplx, "strt": pmt.UInt64(149 + len(tail)), "bytes": pmt.UInt64(size)}
    return encode(fields | sizes) + tail


@pytest.mark.parametrize(
    ("bits", "data"), [(16, DATA), (24, (PAIRS.astype("<i4") * 256).tobytes())], ids=[16, 24]
)
def test_sdrangel(tmp_path, bits, data):
    info = assert_holds(save(tmp_path / "x.SDRIQ", sdriq(bits, data)))
    assert (info.sample_rate, info.center_frequency) == (768e3, 10.489e9)
    assert info.start_time == (10**9, 0.25)


def test_an_sdrangel_header_that_fails_its_checksum_is_not_trusted(tmp_path):
    with pytest.warns(CptdspWarning, match="checksum"):
        info = assert_holds(save(tmp_path / "x.sdriq", b"\1" + sdriq(16, DATA)[1:]))
    assert info.sample_rate is None
    with pytest.raises(CaptureError, match="--format"):
        FileSource(save(tmp_path / "x.sdriq", sdriq(7, DATA)))


def test_an_sdrangel_header_that_was_written_twice(tmp_path):
    assert_holds(save(tmp_path / "x.sdriq", sdriq(16, sdriq(16, DATA))))


@pytest.mark.parametrize(
    ("columns", "rows", "channels", "rate"),
    [
        ((1, 0), (1e-6, 1), 4, 1e6),
        ((250, 3), (0.5, 1), 4, 2),
        ((1e-6, 1), (4e-6, 1), 1, 1e6),
        ((1, 0), (1, 0), 4, None),
    ],
    ids=["channels", "spectra", "frames of one signal", "no axes"],
)
def test_the_rows_of_blue_type_2000(tmp_path, columns, rows, channels, rate):
    content = bytearray(blue(DATA, kind=2000))
    struct.pack_into("<ddiiddi", content, 256, 0, *columns, 4, 0, *rows)
    info = assert_holds(save(tmp_path / "x.tmp", content), SAMPLES.reshape(-1, channels).squeeze())
    assert info.sample_rate == rate


def test_gnu_radio_before_3_9_wrote_its_dicts_as_pairs(tmp_path):
    def as_pairs(fields):
        entries = (b"\7\7" + pmt.encode(key) + pmt.encode(x) for key, x in fields.items())
        return b"".join(entries) + b"\6"

    header = meta_header(400, encode=as_pairs, site="roof")
    save(tmp_path / "y.cfile.hdr", header)
    for path in (save(tmp_path / "x.cfile", header + DATA), save(tmp_path / "y.cfile", DATA)):
        assert_holds(path)
        assert (0, "site", "roof") in FileSource(path).tags


@pytest.mark.parametrize(
    ("second", "expected"),
    [({}, ["len", "n"]), ({"n": 1}, ["len", "n"]), ({"time": (11, 0.25)}, []), ({"x": 1}, ["x"])],
    ids=["repeated", "with its companion", "a full segment", "another tag"],
)
def test_which_gnu_radio_tags_began_a_segment(tmp_path, second, expected):
    first = {"len": 50, "n": 0}
    content = meta_header(200, **first) + DATA[:200] + meta_header(200, **first | second)
    tags = FileSource(save(tmp_path / "x.dat", content + DATA[200:])).tags
    assert sorted(tag.key for tag in tags if tag.offset) == expected


def test_gnu_radios_time_of_zero_is_no_start_time(tmp_path):
    path = save(tmp_path / "x.dat", meta_header(400, time=(0, 0.0)) + DATA)
    assert FileSource(path).info.start_time is None
    assert [tag.key for tag in FileSource(path, start=8).tags] == ["rx_rate"]


def test_a_coco_member_is_float_unless_its_name_says_otherwise(tmp_path):
    assert_holds(tar(tmp_path / "a.coco", {"tmp/x": SAMPLES.astype("<c8").tobytes()}, "bz2"))
    path = tar(tmp_path / "RTL-433MHz-1MSps.coco", {"x.complex32s": DATA, "y": b"other"}, "bz2")
    assert assert_holds(path).sample_rate == 1e6


@pytest.mark.parametrize("head", "<>")
@pytest.mark.parametrize("body", "<>")
def test_blue_in_every_byte_order(tmp_path, head, body):
    path = save(tmp_path / "x.tmp", blue(PAIRS.astype(body + "i2").tobytes(), head=head, body=body))
    info = assert_holds(path)
    assert (info.sample_rate, info.center_frequency, info.start_time) == (
        2.4e6,
        915e6,
        (10**9, 0.5),
    )


@pytest.mark.parametrize("code", [b"CB", b"CI", b"CL", b"SI", b"CF"])
def test_blue_agrees_with_the_sigmf_package(tmp_path, code):
    path = save(tmp_path / "x.cdif", blue(np.float32(PAIRS[:100]).tobytes(), code))
    np.testing.assert_allclose(
        FileSource(path).read(), sigmf.fromfile(str(path)).read_samples(), atol=1e-7
    )


def test_detached_blue_and_types_that_are_not_samples(tmp_path):
    header = save(tmp_path / "x.tmp", blue(DATA, detached=True))
    with pytest.raises(CaptureError, match=r"x\.det"):
        FileSource(header)
    assert_holds(save(tmp_path / "x.det", DATA))
    assert_holds(header)
    with pytest.raises(CaptureError, match="type 3000"):
        FileSource(save(header, blue(DATA, kind=3000)))


def test_gnu_radio_shorts_that_are_not_marked_complex(tmp_path):
    assert_holds(save(tmp_path / "x.dat", meta_header(400, cplx=False) + DATA))


@pytest.mark.parametrize("last", [b"", meta_header(0)], ids=["after samples", "after a header"])
def test_junk_at_the_end_of_an_inline_file_is_left_over(tmp_path, last):
    with pytest.warns(CptdspWarning, match="8 bytes"):
        assert_holds(save(tmp_path / "x.dat", meta_header(400) + DATA + last + b"aaaaaaa\x06"))


def test_a_cut_gnu_radio_file(tmp_path):
    with pytest.warns(CptdspWarning, match="cut short"):
        assert_holds(save(tmp_path / "x.dat", meta_header(800) + DATA))
    save(tmp_path / "y.dat.hdr", meta_header(200) + meta_header(800) + meta_header(800))
    with pytest.warns(CptdspWarning, match="cut short"):
        assert_holds(save(tmp_path / "y.dat", DATA))


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (SAMPLES, SAMPLES),
        (SAMPLES.astype(">c8")[None], SAMPLES),
        (PAIRS.view([("re", "<i2"), ("im", "<i2")]), SAMPLES),
        (np.float16([0.5, 2]), [0.5, 2]),
        (SAMPLES.reshape(-1, 4), SAMPLES.reshape(-1, 4)),
        (np.asfortranarray(SAMPLES.reshape(-1, 4)), SAMPLES.reshape(-1, 4)),
        (np.stack([SAMPLES, -SAMPLES]), np.stack([SAMPLES, -SAMPLES]).T),
    ],
)
def test_npy(tmp_path, array, expected):
    np.save(tmp_path / "x.npy", array)
    assert_holds(tmp_path / "x.npy", expected)
    columns = np.reshape(expected, (len(expected), -1))
    assert_holds(tmp_path / "x.npy", columns[1:, -1], start=1, channel=columns.shape[1] - 1)


def test_two_real_npy_columns_are_i_and_q_if_the_caller_says_so(tmp_path):
    np.save(tmp_path / "x.npy", PAIRS.reshape(-1, 2))
    assert_holds(tmp_path / "x.npy", format="ci16")


@pytest.mark.parametrize("array", [np.array([{}], object), np.array(["a"]), np.zeros((2, 2, 2))])
def test_an_npy_file_that_is_not_samples_is_refused(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(CaptureError, match="save"):
        FileSource(tmp_path / "x.npy")


@pytest.mark.parametrize(
    "kind", ["wav", "sdriq", "blue", "dat", "npy", "sigmf", "coco", "wv", "cs16.gz"]
)
def test_a_damaged_file_gives_its_stated_samples_or_our_error(tmp_path, kind):
    path = tmp_path / f"x.{kind}"
    contents = {
        "wav": riff(fmt(), chunk(b"auxi", bytes(range(164))), chunk(b"data", DATA)),
        "sdriq": sdriq(16, DATA),
        "blue": blue(DATA),
        "wv": b"{TYPE:SMU-WV,0}{CLOCK:8}{EMPTYTAG-2:# }{WAVEFORM-401:#" + DATA + b"}",
        "cs16.gz": gzip.compress(DATA, mtime=0),
        "dat": meta_header(200, rx_freq=1.0) + DATA[:200] + meta_header(200) + DATA[200:],
    }
    if kind == "npy":
        np.save(path, SAMPLES)
    elif kind in contents:
        save(path, contents[kind])
    else:
        members = {"x.sigmf-meta": sigmf_text([{"sample_start": 0}]).encode(), "x.sigmf-data": DATA}
        tar(path, members, "bz2" * (kind == "coco"))
    clean, random = path.read_bytes()[:2048], np.random.default_rng(1)
    for trial in range(300):
        content = bytearray(clean)
        if trial % 3:
            content[int(min(len(clean), 700) ** random.random()) - 1] = random.choice(
                [0, 1, 57, 127, 255]
            )
        else:
            del content[random.integers(len(clean)) :]
        with warnings.catch_warnings(action="ignore", category=CptdspWarning):
            try:
                source = FileSource(save(path, content))
                assert len(source.read()) == source.info.samples
            except CptdspError as error:
                assert path.name in str(error)
