"""SigMF pairs and archives.

The layout is worked out here, as the sigmf package misreads headers between captures, archives
of several recordings and upper-case datatypes, and refuses much that recorders really write.
"""

import contextlib
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from ...runtime.model.tags import Tag
from ...transport import pmt
from ..archives import list_members
from ..datatypes import Datatype, find_datatype
from ..errors import CaptureError, MissingFileError, warn
from ..names import parse_name
from ..paths import same_name, sibling
from ..recording import Extent, PlainFile, Recording, Storage, as_number, as_rate, stream_tags
from ..text import decode_text, read_text
from ..times import parse_time

META, DATA = ".sigmf-meta", ".sigmf-data"
VERSION_KEY, VERSION = "cptdsp:version", 1
# These describe one file's bytes, so they must not follow the samples into another file.
LAYOUT_KEYS = {
    *(f"core:{key}" for key in ("datatype", "sample_rate", "num_channels", "version", "sha512")),
    *(f"core:{key}" for key in ("dataset", "offset", "trailing_bytes", "metadata_only")),
    "core:collection",
    "sdrangel:rx_bits",
    VERSION_KEY,
}

Fields = dict[str, Any]


def read_pair(meta_path: Path, datatype: Datatype | None) -> Recording:
    document = _Document(read_text(meta_path), str(meta_path))
    stem = meta_path.name[: -len(META)]
    data_path = None
    if document.dataset:
        named = Path(document.dataset)
        data_path = sibling(meta_path.parent, named.stem, named.suffix.lower())
    data_path = data_path or sibling(meta_path.parent, stem, DATA)
    if data_path is None:
        only = " is marked as metadata only, and" * (
            document.fields.get("core:metadata_only") is True
        )
        raise MissingFileError(
            f"{meta_path}{only} has no samples beside it; put {document.dataset or stem + DATA} "
            "in the same folder"
        )
    return document.recording(PlainFile(data_path), [meta_path, data_path], datatype)


def describes(meta_path: Path, data_path: Path) -> bool:
    """Whether metadata names this file, of some other format, as its dataset."""
    try:
        return same_name(_Document(read_text(meta_path), "").dataset, data_path.name)
    except (CaptureError, OSError):
        return False


def read_archive(path: Path, choice: str, datatype: Datatype | None) -> Recording:
    """Read the archive's only recording, or the one called `choice`."""
    members = list_members(path)
    metas = {str(m.name)[: -len(META)]: m for m in members if m.name.name.lower().endswith(META)}
    if not metas:
        raise CaptureError(f"{path} holds no SigMF recording; unpack it and open the file inside")
    choice = re.sub(r"(?i)\.sigmf-(meta|data)$", "", choice)
    stems = [stem for stem in metas if stem == choice] or [
        stem for stem in metas if not choice or f"/{stem}".endswith(f"/{choice}")
    ]
    if len(stems) != 1:
        names = [stem.removeprefix("./") for stem in metas]
        raise CaptureError(
            f"{path} holds these recordings: {', '.join(names[:8])}{', ...' * (len(names) > 8)}; "
            f"name one, as in {path}/{names[0]}"
        )
    meta = metas[stems[0]]
    name = f"{path}/{meta.name}"
    document = _Document(decode_text(meta.read_whole(), name), name)
    wanted = [str(meta.name.parent / document.dataset).lower(), stems[0].lower() + DATA]
    by_name = {str(member.name).lower(): member for member in members}
    data = by_name.get(wanted[0]) or by_name.get(wanted[1])
    if data is None:
        raise CaptureError(f"{path} holds metadata but no samples; pack both files of the pair")
    return document.recording(data, [path], datatype)


class _Document:
    """The metadata of one recording."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        try:
            document = json.loads(text, strict=False)
        except (ValueError, RecursionError) as error:
            mend = "correct it there" + ", and save it as UTF-8" * (not text.isascii())
            raise CaptureError(f"{name} is not valid JSON ({error}); {mend}") from None
        if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
            raise CaptureError(f'{name} is not SigMF metadata: it needs a "global" object')
        self.fields: Fields = document["global"]
        self.captures = self._entries(document, "captures")
        self.annotations = self._entries(document, "annotations")
        # Only the name counts, so that metadata cannot point outside its folder.
        self.dataset = PureWindowsPath(str(self.fields.get("core:dataset") or "")).name

    def _entries(self, document: Fields, section: str) -> list[Fields]:
        entries = document.get(section) or []
        entries = [entries] if isinstance(entries, dict) else entries
        if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
            raise CaptureError(f'{self.name}: "{section}" must be a list of objects; correct it')
        return [entry for entry in entries if entry]

    def _count(self, fields: Fields, key: str, default: int = 0) -> int:
        value = fields.get(key)
        if value is None:
            return default
        count = as_count(value)
        if count is None or count < default:
            raise CaptureError(
                f"{self.name}: {key} is {value!r:.40}; make it a whole number of {default} or more"
            )
        return count

    def _hertz(self, fields: Fields, key: str) -> float | None:
        value = fields.get(key)
        number = as_rate(value) if key.endswith("rate") else as_number(value)
        if isinstance(value, str) and re.fullmatch(r"\s*\d{1,3}\.\d{3}\s*", value):
            number = None  # The point may group thousands.
        if number is None and value is not None:
            warn(f"{self.name}: {key} is {value!r:.40}, so it is unknown; make it a number in Hz")
        return number

    def _datatype(self) -> Datatype:
        name = self.fields.get("core:datatype")
        datatype = find_datatype(str(name))
        if datatype is None:
            raise CaptureError(
                f"{self.name}: core:datatype is {'missing' if name is None else repr(name)[:40]}; "
                "correct it, or give --format, such as cf32_le or ci16_le"
            )
        return datatype

    def recording(self, storage: Storage, files: list[Path], stated: Datatype | None) -> Recording:
        if self._count(self.fields, VERSION_KEY) > VERSION:
            raise CaptureError(f"{self.name} was written by a newer cptdsp; upgrade to read it")
        datatype = stated or self._datatype()
        if datatype.bits == 32 and as_count(self.fields.get("sdrangel:rx_bits")) == 24:
            datatype = replace(datatype, unused_bits=8 * (datatype.kind == "i"))
        channels = self._count(self.fields, "core:num_channels", 1)
        metadata = {key: value for key, value in self.fields.items() if key not in LAYOUT_KEYS}
        recording = Recording("sigmf", datatype, storage, [], files, channels, metadata=metadata)

        starts = [self._count(capture, "core:sample_start") for capture in self.captures]
        marks = [as_count(each.get("core:sample_start")) for each in self.annotations]
        origin = self._count(self.fields, "core:offset")
        # Indices should be absolute, but some writers count from the file's first sample.
        if min(starts or [mark or 0 for mark in marks], default=0) < origin:
            origin = 0
        captures = sorted(
            ((start - origin, each) for start, each in zip(starts, self.captures, strict=True)),
            key=lambda pair: pair[0],
        )
        end = storage.size - self._count(self.fields, "core:trailing_bytes")
        recording.extents = list(self._extents(captures, recording.item_bytes, end))
        samples = recording.data_bytes // recording.item_bytes
        recording.tags = list(self._capture_tags(captures))

        outside = sum(start >= max(samples, 1) for start, _ in captures)
        for mark, annotation in zip(marks, self.annotations, strict=True):
            if mark is not None and 0 <= mark - origin < samples:
                recording.tags.append(_annotation_tag(mark - origin, annotation))
            else:
                outside += 1
        if outside:
            warn(
                f"{self.name}: {outside} of its captures and annotations start outside the "
                f"{samples:,} samples and were skipped; the data may have been trimmed"
            )
        return recording

    def _extents(
        self, captures: list[tuple[int, Fields]], item_bytes: int, end: int
    ) -> Iterator[Extent]:
        position = index = 0
        for start, capture in captures:
            if header_bytes := self._count(capture, "core:header_bytes"):
                size = (start - index) * item_bytes
                yield Extent(position, max(0, min(size, end - position)))
                position, index = position + size + header_bytes, start
        if end < position and end != 0:
            warn(f"{self.name} counts more header and trailing bytes than the data file holds")
        yield Extent(position, max(0, end - position))

    def _capture_tags(self, captures: list[tuple[int, Fields]]) -> Iterator[Tag]:
        named = parse_name(Path(self.name).name)
        rate = self._hertz(self.fields, "core:sample_rate")
        if all("core:sample_rate" not in each for each in (self.fields, *self.captures)):
            rate = named.rate
        tuned = any("core:frequency" in capture for capture in self.captures)
        frequency = None if tuned else self._hertz(self.fields, "core:frequency")
        if frequency is None and not tuned and named.format:  # A known recorder's own name.
            frequency = named.frequency
        yield from stream_tags(rate, frequency)
        lost = None
        for start, capture in captures:
            # SDRangel, and SigMF before 1.0, state a rate for each capture.
            own_rate = self._hertz(capture, "core:sample_rate")
            time = parse_time(capture.get("core:datetime"))
            frequency = self._hertz(capture, "core:frequency")
            yield from stream_tags(None if own_rate == rate else own_rate, frequency, time, start)
            rate = own_rate or rate
            global_index = as_count(capture.get("core:global_index"))
            if global_index is not None:
                if lost is not None and global_index - start > lost:
                    yield Tag(start, "gap", global_index - start - lost)
                lost = global_index - start
            elif lost is None:
                lost = self._count(capture, "core:sample_start") - start


def as_count(value: Any) -> int | None:
    """Return a whole number of 0 or more, even if it was written as 5.0 or "5"."""
    number = as_number(value, 2.0**63)
    if number is None or number < 0 or not number.is_integer():
        return None
    return value if isinstance(value, int) else int(number)


NUMERIC_FIELDS: dict[str, Callable[[Any], float | None]] = {
    "core:sample_count": as_count,
    "core:freq_lower_edge": as_number,
    "core:freq_upper_edge": as_number,
}


def _annotation_tag(index: int, annotation: Fields) -> Tag:
    key = annotation.get("cptdsp:key")
    if isinstance(key, str) and not key.startswith("rx_") and key != "annotation":
        if "cptdsp:value" in annotation:
            return Tag(index, key, annotation["cptdsp:value"])
        with contextlib.suppress(ValueError, TypeError, KeyError):
            return Tag(index, key, pmt.decode(bytes.fromhex(annotation["cptdsp:pmt"])))
    fields = {key: value for key, value in annotation.items() if key != "core:sample_start"}
    for name, convert in NUMERIC_FIELDS.items():
        if (number := convert(fields.get(name))) is not None:
            fields[name] = number
    return Tag(index, "annotation", fields)
