"""What SigMF 1.2.6 asks of a reader and a writer, beyond what its schema can check."""

import hashlib
import io
import json
import math
import tarfile

import numpy as np
import pytest

from cptdsp import CptdspError, CptdspWarning, Tag
from cptdsp.captures import CaptureError, FileSource
from cptdsp.captures.datatypes import find_datatype
from cptdsp.captures.formats.sigmf_writer import ArchiveWriter
from cptdsp.experiments import stream
from tests.captures.makers import (
    DATA,
    SAMPLES,
    assert_holds,
    save,
    sigmf_pair,
    sigmf_text,
    tar,
    written,
)

PLACE = {"type": "Point", "coordinates": [15.6, 58.4]}
CAPTURES = [
    {"sample_start": 0, "geolocation": PLACE, "lab:gain": 3},
    {"sample_start": 20, "frequency": 433e6, "lab:gain": 9},
    {"sample_start": 40, "frequency": 433e6},
    {"sample_start": 60, "datetime": "2020-01-01T00:00:00Z"},
]


def copy_of(path, **options):
    stream(path, path.with_name("copy.sigmf-meta"), overwrite=True, **options)
    return json.loads(path.with_name("copy.sigmf-meta").read_text())


def tags_called(key, path, **options):
    return [(tag.offset, tag.value) for tag in FileSource(path, **options).tags if tag.key == key]


def test_a_copy_has_the_same_captures_and_declares_their_extensions(tmp_path):
    path = sigmf_pair(tmp_path, captures=CAPTURES, data_doi="10.1/x")
    copy = copy_of(path)
    assert copy["captures"] == json.loads(path.read_text())["captures"]
    assert [each["name"] for each in copy["global"]["core:extensions"]] == ["cptdsp", "lab"]
    assert "core:data_doi" not in copy["global"]


def test_a_captures_fields_hold_within_it_and_nowhere_else(tmp_path):
    path = sigmf_pair(tmp_path, captures=CAPTURES)
    assert FileSource(path).info.center_frequency is None
    offset, frequency = tags_called("rx_freq", path)[-1]
    assert offset == 60 and math.isnan(frequency)
    inside = {"core:sample_start": 0, "core:frequency": 433e6, "lab:gain": 9}
    assert copy_of(path, start=25, length=10)["captures"] == [inside]
    assert copy_of(path, start=70)["captures"] == [{"core:sample_start": 0}]
    assert not tags_called("rx_freq", path, start=70)


def test_an_annotation_with_no_count_lasts_to_the_end_of_its_capture(tmp_path):
    path = sigmf_pair(tmp_path, captures=CAPTURES, annotations=[{"sample_start": 22, "label": "a"}])
    assert tags_called("annotation", path, start=39) == [(0, {"core:label": "a"})]
    assert tags_called("annotation", path, start=40) == []


def test_a_captures_own_rate_ends_with_it_and_survives_a_copy(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 9, "sdrangel:sample_rate": 4}]
    path = sigmf_pair(tmp_path, sample_rate=8, captures=[*captures, {"sample_start": 30}])
    with pytest.warns(CptdspWarning, match="rate changes"):
        copy_of(path)
    for each in (path, tmp_path / "copy"):
        assert tags_called("rx_rate", each) == [(0, 8), (9, 4), (30, 8)]


@pytest.mark.parametrize(
    ("offset", "capture", "mark"), [(20, 0, 50), (20, 20, 50), (900, 0, 930), (900, 0, 30)]
)
def test_an_offset_is_taken_from_the_indices_that_have_it(tmp_path, offset, capture, mark):
    captures = [{"sample_start": capture}, {"sample_start": capture + 40, "frequency": 5}]
    path = sigmf_pair(
        tmp_path, offset=offset, captures=captures, annotations=[{"sample_start": mark}]
    )
    assert [tag.offset for tag in FileSource(path).tags] == [30, 40]


def test_a_required_extension_is_refused_until_the_caller_states_the_type(tmp_path):
    required = {"name": "packed", "version": "2.0.0", "optional": False}
    path = sigmf_pair(tmp_path, extensions=[required])
    with pytest.raises(CaptureError, match=r"'packed'.*--format ci16_le"):
        FileSource(path)
    with pytest.warns(CptdspWarning, match="packed"):
        assert required in copy_of(path, format="ci16_le")["global"]["core:extensions"]
    with pytest.warns(CptdspWarning, match="antenna"):
        assert_holds(sigmf_pair(tmp_path, extensions=[required | {"name": "antenna"}]))
    assert_holds(sigmf_pair(tmp_path, extensions=[required | {"optional": True}]))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2016-12-31T23:59:60.5Z", (1483228800, 0.5)),
        ("2001-09-09t01:46:40z", (10**9, 0)),
        ("2001-09-09T01:46:40+00:00Z", (10**9, 0)),
        ("1970-01-01T00:00:00.000Z", None),
        ("0000-00-00T00:00:00Z", None),
    ],
)
def test_a_time_is_utc_and_a_placeholder_is_none(tmp_path, text, time):
    path = sigmf_pair(tmp_path, captures=[{"sample_start": 0, "datetime": text}])
    assert FileSource(path).info.start_time == time


def test_a_time_with_no_zone_is_unknown_and_a_zero_time_is_not_written(tmp_path):
    path = sigmf_pair(tmp_path, captures=[{"sample_start": 0, "datetime": "2024-03-04T05:06:07"}])
    with pytest.warns(CptdspWarning, match="no zone"):
        assert FileSource(path).info.start_time is None
    sink = written(tmp_path / "y", SAMPLES, [Tag(0, "rx_time", (0, 0.0))])
    assert "datetime" not in sink.files[0].read_text()


def test_every_written_name_has_a_namespace_and_comes_back_as_given(tmp_path):
    note = {"snr": 3, "core:freq_lower_edge": 5.0}
    tags = [Tag(1, "annotation", note), Tag(2, "frame", 7)]
    sink = written(tmp_path / "x", SAMPLES, tags, metadata={"room": 3})
    document = json.loads(sink.files[0].read_text())
    first, second = document["annotations"]
    assert all(":" in key for key in {*document["global"], *first})
    assert "core:freq_lower_edge" not in first  # Both edges, or neither.
    assert second["core:sample_count"] == 1  # With none, it would last to the end.
    source = FileSource(tmp_path / "x")
    assert (source.tags, source.info.metadata["room"]) == (tags, 3)


@pytest.mark.parametrize("length", [1, 90, *range(214, 232)])
def test_an_archive_is_posix_tar_whose_header_keeps_its_length_past_8_gib(tmp_path, length):
    writer = ArchiveWriter(tmp_path / f"{'n' * length}.sigmf", find_datatype("cu8"), 1, {})
    writer.prepare()
    empty = writer.header()
    writer.samples = 5 << 30
    assert len(writer.header()) == len(empty) and empty[257:265] == b"ustar\x0000"
    with tarfile.open(fileobj=io.BytesIO(writer.header())) as archive:
        _, data = archive.next(), archive.next()
    assert (data.size, data.offset_data) == (10 << 30, len(empty))


@pytest.mark.parametrize("packed", [False, True])
def test_the_hash_is_of_the_whole_data_file_and_is_checked_on_request(tmp_path, packed):
    def recording(data):
        fields = {"sha512": hashlib.sha512(DATA + b"end").hexdigest().upper(), "trailing_bytes": 3}
        members = {"x.sigmf-data": data, "x.sigmf-meta": sigmf_text(**fields).encode()}
        if packed:
            return tar(tmp_path / "x.sigmf.gz", members, "gz")
        return sigmf_pair(tmp_path, data, **fields)

    assert_holds(recording(DATA + b"end"), verify=True)
    assert_holds(path := recording(DATA + b"END"))
    with pytest.raises(CaptureError, match="do not match"):
        stream(path, tmp_path / "y.cf32", verify=True)
    assert not (tmp_path / "y.cf32").exists()


def test_a_check_that_cannot_be_made_does_not_pass(tmp_path):
    for source in (sigmf_pair(tmp_path), save(tmp_path / "x.cs16", DATA), "-", "ipc://unused"):
        with pytest.raises(CptdspError, match="no core:sha512"):
            stream(source, tmp_path / "y.cf32", verify=True)


def test_a_stray_byte_of_another_code_page_spoils_no_other_letter(tmp_path):
    path = sigmf_pair(tmp_path, author="@1", hw="20 @2C")
    save(path, path.read_bytes().replace(b"@1", "Müller 王".encode()).replace(b"@2", b"\xb0"))
    metadata = FileSource(path).info.metadata
    assert (metadata["core:author"], metadata["core:hw"]) == ("Müller 王", "20 °C")
    np.testing.assert_array_equal(FileSource(path).read(), SAMPLES)
