import gzip
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from cptdsp import CptdspWarning
from cptdsp.captures import CaptureError, FileSource, archives
from tests.captures.makers import (
    DATA,
    SAMPLES,
    assert_holds,
    played,
    save,
    sigmf_pair,
    sigmf_text,
    tar,
)

WIDE = [
    f"{t}_{order}" for t in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
]
MEMBERS = {"x/x.sigmf-data": DATA, "x/x.sigmf-meta": sigmf_text(sample_rate=5).encode()}


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("datatype", [kind + t for kind in "cr" for t in (*WIDE, "i8", "u8")])
def test_every_datatype_agrees_with_the_sigmf_package(tmp_path, datatype, channels):
    random = np.random.default_rng(1)
    data = random.bytes(480)
    if datatype[1] == "f":
        order = ">" if datatype.endswith("be") else "<"
        data = random.normal(size=60).astype(f"{order}f{int(datatype[2:4]) // 8}").tobytes()
    path = sigmf_pair(tmp_path, data, datatype=datatype, num_channels=channels)
    expected = sigmf.fromfile(str(path)).read_samples()
    np.testing.assert_allclose(FileSource(path).read(), expected, atol=2e-7)
    last = expected.reshape(-1, channels)[2:, -1]
    np.testing.assert_allclose(
        FileSource(path, channel=channels - 1, start=2).read(), last, atol=2e-7
    )


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_either_file_or_the_stem_opens_a_pair(tmp_path, case):
    stem = "Prise 1.5 é"
    save(tmp_path / (stem + case(".sigmf-data")), DATA)
    save(tmp_path / (stem + case(".sigmf-meta")), sigmf_text().encode())
    for ending in ("", ".sigmf-meta", ".sigmf-data"):
        assert len(assert_holds(tmp_path / (stem + case(ending))).files) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_saved_on_windows(tmp_path, encoding):
    path = sigmf_pair(tmp_path, sample_rate=5)
    assert (
        assert_holds(
            save(path, path.read_text().replace("\n", "\r\n").encode(encoding))
        ).sample_rate
        == 5
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"datatype": "CI16_LE"},
        {"datatype": "ci16"},
        {"version": "0.0.1", "extensions": {"antenna": "optional"}},
        {"sha512": "0" * 128},
        {"num_channels": "1", "offset": 0.0, "captures": [{"sample_start": "0", "datetime": 7}]},
    ],
)
def test_sloppy_metadata_reads_like_clean(tmp_path, fields):
    assert assert_holds(sigmf_pair(tmp_path, **fields)).sample_rate is None


def test_missing_sections_and_a_byte_order_on_bytes(tmp_path):
    path = sigmf_pair(tmp_path, bytes([192, 0]))
    assert_holds(save(path, b'{"global": {"core:datatype": "cu8_le"}}'), [0.5 - 1j])


def test_a_rate_written_as_text_is_read_and_a_senseless_one_is_unknown(tmp_path):
    assert FileSource(sigmf_pair(tmp_path, sample_rate="2.4e6")).info.sample_rate == 2.4e6
    for rate in (0, -1, "fast", "48.000", [1], True, float("nan")):
        with pytest.warns(CptdspWarning, match="core:sample_rate"):
            assert FileSource(sigmf_pair(tmp_path, sample_rate=rate)).info.sample_rate is None


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize("dataset", [None, "other.bin"])
def test_headers_before_each_capture_and_trailing_bytes(tmp_path, dataset, offset):
    data = b"HEAD!" + DATA[:120] + b"xyz" + DATA[120:] + b"the end"
    captures = [
        {"sample_start": offset, "header_bytes": 5, "frequency": 1e6},
        {"sample_start": offset + 30, "header_bytes": 3, "frequency": 2e6},
    ]
    annotations = [{"sample_start": offset + 50, "label": "burst"}]
    layout = {"trailing_bytes": 7, "offset": offset, "dataset": dataset}
    path = sigmf_pair(tmp_path, data, captures=captures, annotations=annotations, **layout)
    if dataset:
        (tmp_path / "x.sigmf-data").rename(tmp_path / dataset)
    sink = played(path)
    np.testing.assert_array_equal(sink.data, SAMPLES)
    assert sink.tags == [
        (0, "rx_freq", 1e6),
        (30, "rx_freq", 2e6),
        (50, "annotation", {"core:label": "burst"}),
    ]


def test_a_dataset_finds_the_metadata_that_names_it(tmp_path):
    save(tmp_path / "x.sigmf-meta", sigmf_text(dataset="x.bin", sample_rate=5).encode())
    assert assert_holds(save(tmp_path / "x.bin", DATA)).sample_rate == 5
    assert assert_holds(save(tmp_path / "x.cs16", DATA)).sample_rate is None


def test_a_dataset_cannot_be_outside_the_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    save(tmp_path / "private.bin", DATA)
    path = save(tmp_path / "inner/x.sigmf-meta", sigmf_text(dataset="../private.bin").encode())
    with pytest.raises(CaptureError, match="no samples beside it"):
        FileSource(path)


def test_times_keep_nanoseconds_and_a_jump_in_the_global_index_is_a_gap(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 70, "datetime": "2001-09-09T03:46:40.123456789+02:00"},
        {"sample_start": 10, "global_index": 105},
    ]
    tags = played(sigmf_pair(tmp_path, captures=captures)).tags
    assert tags == [(0, "rx_time", (10**9, 0.123456789)), (10, "gap", 25)]


def test_an_annotations_numbers_are_numbers_even_if_written_as_text(tmp_path):
    annotation = {"sample_start": "3", "sample_count": "20", "freq_lower_edge": "1e6"}
    (tag,) = played(sigmf_pair(tmp_path, annotations=[annotation])).tags
    assert tag == (3, "annotation", {"core:sample_count": 20, "core:freq_lower_edge": 1e6})


def test_indices_beyond_the_data_are_reported(tmp_path):
    beyond = [{"sample_start": 0}, {"sample_start": 500, "header_bytes": 0}]
    with pytest.warns(CptdspWarning, match="2 of its captures and annotations"):
        assert_holds(sigmf_pair(tmp_path, captures=beyond, annotations=beyond))


def test_sdrangel_keeps_24_bits_in_32(tmp_path):
    path = sigmf_pair(
        tmp_path, np.int32([2**22, -(2**23)]), datatype="ci32_le", **{"sdrangel:rx_bits": 24}
    )
    assert_holds(path, [0.5 - 1j])


def test_an_empty_or_cut_data_file(tmp_path):
    assert_holds(sigmf_pair(tmp_path, b"", captures=[{"sample_start": 0}]), [])
    with pytest.warns(CptdspWarning, match="6 bytes"):
        assert_holds(sigmf_pair(tmp_path, DATA[:-2], num_channels=2), SAMPLES[:98].reshape(-1, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"global": {', "not valid JSON.*line 1"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", '"global"'),
        (sigmf_text(datatype="ci12"), "core:datatype is 'ci12'.*--format"),
        (sigmf_text(num_channels=0), "core:num_channels"),
        (sigmf_text(num_channels=10**9), "limit"),
        (sigmf_text(trailing_bytes=-1), "core:trailing_bytes"),
        (sigmf_text(**{"cptdsp:version": 99}), "newer"),
    ],
    ids=range(8),
)
def test_unusable_metadata_is_explained(tmp_path, text, message):
    with pytest.raises(CaptureError, match=message):
        FileSource(save(sigmf_pair(tmp_path), text.encode()))


def test_half_a_pair_names_the_other_half(tmp_path):
    with pytest.raises(CaptureError, match=r"a\.sigmf-meta beside it"):
        FileSource(save(tmp_path / "a.sigmf-data", DATA))
    assert_holds(tmp_path / "a.sigmf-data", format="ci16")
    with pytest.raises(CaptureError, match=r"b\.sigmf-data"):
        FileSource(save(tmp_path / "b.sigmf-meta", sigmf_text().encode()))


@pytest.mark.parametrize("compression", [None, "gz", "xz", "zip"])
def test_archives_that_the_sigmf_package_wrote(tmp_path, compression):
    pair = sigmf_pair(tmp_path, sample_rate=5, captures=[{"sample_start": 0}])
    path = tmp_path / ("packed.sigmf" + f".{compression}" * bool(compression))
    sigmf.fromfile(str(pair)).archive(str(path), compression=compression)
    assert assert_holds(path, SAMPLES[7:], start=7).sample_rate == 5
    assert_holds(tmp_path / "packed")


def test_an_archive_of_several_recordings_asks_which(tmp_path):
    other = {"y/y.sigmf-meta": sigmf_text(sample_rate=9).encode(), "y/y.sigmf-data": DATA[:40]}
    path = tar(tmp_path / "two.sigmf", MEMBERS | other | {"y/._y.sigmf-meta": b"\0"})
    with pytest.raises(CaptureError, match=r"x/x, y/y; name one"):
        FileSource(path)
    assert assert_holds(path / "x").sample_rate == 5
    assert assert_holds(path / "y/y.sigmf-meta", SAMPLES[:10]).sample_rate == 9


def test_an_archive_writes_nothing_and_follows_no_link(tmp_path):
    (inner := tmp_path / "inner").mkdir()
    path = tar(inner / "a.sigmf.gz", {f"../{n[2:]}": c for n, c in MEMBERS.items()}, "gz")
    assert_holds(path)
    assert sorted(tmp_path.rglob("*")) == [inner, path]
    path = tar(inner / "b.sigmf", {"x.sigmf-meta": sigmf_text().encode()})
    with tarfile.open(path, "a") as archive:
        link = tarfile.TarInfo("x.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(save(tmp_path / "private", DATA))
        archive.addfile(link)
    with pytest.raises(CaptureError, match="no samples"):
        FileSource(path)


@pytest.mark.parametrize(
    ("kind", "message"), [(tarfile.REGTYPE, "limit of 8 GiB"), (tarfile.GNUTYPE_LONGNAME, "long")]
)
def test_a_huge_member_is_refused_from_its_header(tmp_path, kind, message):
    entry = tarfile.TarInfo("x.sigmf-data")
    entry.size, entry.type = 9 << 30, kind
    path = save(tmp_path / "x.sigmf.gz", gzip.compress(entry.tobuf(tarfile.GNU_FORMAT)))
    with pytest.raises(CaptureError, match=message):
        FileSource(path)


def test_a_zip_has_the_same_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "x.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in MEMBERS.items():
            archive.writestr(name, content)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(CaptureError, match="limit"):
        FileSource(tmp_path / "x.sigmf.zip")


def test_a_damaged_archive_is_explained(tmp_path):
    path = tar(tmp_path / "x.sigmf.gz", MEMBERS, "gz")
    with pytest.raises(CaptureError, match="damaged"):
        FileSource(save(path, path.read_bytes()[:200]))
