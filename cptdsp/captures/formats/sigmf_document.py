"""What SigMF metadata says of its samples: where they are, and their tags."""

import bisect
import contextlib
import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from ...runtime.model.tags import Tag, Time
from ...transport import pmt
from ..datatypes import Datatype, find_datatype
from ..errors import CaptureError, warn
from ..names import parse_name
from ..recording import (
    Extent,
    Recording,
    Storage,
    as_count,
    as_number,
    as_rate,
    stream_tags,
)
from ..times import parse_time
from .signatures import START_BYTES, identify, refusal

VERSION_KEY, VERSION = "cptdsp:version", 1
# These describe one file's bytes, so they must not follow the samples into another file.
LAYOUT_KEYS = {
    *(f"core:{key}" for key in ("datatype", "sample_rate", "num_channels", "version", "sha512")),
    *(f"core:{key}" for key in ("dataset", "offset", "trailing_bytes", "metadata_only")),
    "core:collection",
    "sdrangel:rx_bits",
    VERSION_KEY,
}
# The tag that carries those fields of a capture segment that have no tag of their own.
CAPTURE_TAG = "sigmf_capture"
RATE_KEY = "cptdsp:sample_rate"
# The place for fields whose names SigMF does not allow, as they have no namespace.
LOOSE_KEY = "cptdsp:fields"
# SigMF before 1.0, SDRangel and we state a rate for each capture.
_CAPTURE_RATES = ("core:sample_rate", "sdrangel:sample_rate", RATE_KEY)
CAPTURE_KEYS = {
    *(f"core:{key}" for key in ("sample_start", "frequency", "datetime", "global_index")),
    *("core:header_bytes", "core:length", "sdrangel:tsms", *_CAPTURE_RATES),
}
_SUPPORTED = ("core", "cptdsp", "sdrangel")
# These published extensions only describe the samples, and cannot change how they are stored.
_DESCRIPTIVE = re.compile(r"adsb|antenna|capture_details|signal|spatial|traceability|wifi")

Fields = dict[str, Any]


class Document:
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
        self.fields = _with_loose_fields(document["global"])
        self.captures = self._entries(document, "captures")
        self.annotations = self._entries(document, "annotations")
        # Only the name counts, so that metadata cannot point outside its folder.
        self.dataset = PureWindowsPath(str(self.fields.get("core:dataset") or "")).name

    def _entries(self, document: Fields, section: str) -> list[Fields]:
        entries = document.get(section) or []
        entries = [entries] if isinstance(entries, dict) else entries
        if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
            raise CaptureError(f'{self.name}: "{section}" must be a list of objects; correct it')
        return [_with_loose_fields(entry) for entry in entries if entry]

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

    def _time(self, capture: Fields) -> Time | None:
        text = capture.get("core:datetime")
        time = parse_time(text)
        if time is None and parse_time(f"{text}Z"):
            warn(f"{self.name}: the time {text!r:.40} has no zone, so it is unknown; add Z if UTC")
        return time

    def _datatype(self) -> Datatype:
        name = self.fields.get("core:datatype")
        datatype = find_datatype(str(name))
        if datatype is None:
            raise CaptureError(
                f"{self.name}: core:datatype is {'missing' if name is None else repr(name)[:40]}; "
                "correct it, or give --format, such as cf32_le or ci16_le"
            )
        return datatype

    def _check_extensions(self, overruled: bool) -> None:
        if re.match(r"v?([2-9]|\d\d+)\.", version := str(self.fields.get("core:version"))):
            warn(f"{self.name} follows SigMF {version:.20}, and is read by the rules of SigMF 1")
        declared = self.fields.get("core:extensions")
        for extension in declared if isinstance(declared, list) else ():
            if not is_required(extension) or (name := str(extension.get("name"))) in _SUPPORTED:
                continue
            fault = f"{self.name} requires the SigMF extension {name!r:.40}, which is not supported"
            if not (overruled or _DESCRIPTIVE.fullmatch(name)):
                raise CaptureError(
                    f"{fault}; if it does not change how samples are stored, give --format "
                    f"{self.fields.get('core:datatype', 'cf32_le')!s:.20} to read them anyway"
                )
            warn(f"{fault}; its fields are passed on, but not applied")

    def recording(self, storage: Storage, files: list[Path], stated: Datatype | None) -> Recording:
        if self._count(self.fields, VERSION_KEY) > VERSION:
            raise CaptureError(f"{self.name} was written by a newer cptdsp; upgrade to read it")
        self._check_extensions(overruled=stated is not None)
        datatype = stated or self._datatype()
        if datatype.bits == 32 and as_count(self.fields.get("sdrangel:rx_bits")) == 24:
            datatype = replace(datatype, unused_bits=8 * (datatype.kind == "i"))
        channels = self._count(self.fields, "core:num_channels", 1)
        metadata = {key: value for key, value in self.fields.items() if key not in LAYOUT_KEYS}
        recording = Recording("sigmf", datatype, storage, [], files, channels, metadata=metadata)

        if (stated_hash := self.fields.get("core:sha512")) is not None:
            recording.sha512 = str(stated_hash)

        starts = [self._count(capture, "core:sample_start") for capture in self.captures]
        offset = self._count(self.fields, "core:offset")
        # A capture counts from the file's first sample, but many writers add the offset.
        origin = offset if min(starts, default=0) >= offset else 0
        captures = sorted(
            ((start - origin, each) for start, each in zip(starts, self.captures, strict=True)),
            key=lambda pair: pair[0],
        )
        end = storage.size - self._count(self.fields, "core:trailing_bytes")
        recording.extents = list(self._extents(captures, recording.item_bytes, end))
        if recording.extents[0].start == 0 < recording.extents[0].size:
            self._refuse_header(storage)
        samples = recording.data_bytes // recording.item_bytes
        recording.tags = list(self._capture_tags(captures))
        annotations = self._annotation_tags(offset, samples, is_absolute=origin == offset)
        recording.tags += annotations

        ends = [*(start for start, _ in captures), samples]
        recording.lasting = [
            (tag, ends[bisect.bisect_right(ends, tag.offset, hi=len(captures))])
            for tag in recording.tags
            if (tag.key == CAPTURE_TAG and tag.value)
            or (tag.key == "annotation" and "core:sample_count" not in tag.value)
        ]
        outside = sum(start >= max(samples, 1) for start, _ in captures)
        if outside := outside + len(self.annotations) - len(annotations):
            warn(
                f"{self.name}: {outside} of its captures and annotations start outside the "
                f"{samples:,} samples and were skipped; the data may have been trimmed"
            )
        return recording

    def _refuse_header(self, storage: Storage) -> None:
        with storage.open() as file:
            container = identify(file.read(min(storage.size, START_BYTES)))
        if container == "lfs":
            raise refusal(f"the data file of {self.name}", container)
        if container and VERSION_KEY not in self.fields:  # Ours hold only what they were given.
            mend = "unpack it, or state its header's size as core:header_bytes in the first capture"
            raise refusal(f"the data file of {self.name}", container, mend)

    def _annotation_tags(self, offset: int, samples: int, is_absolute: bool) -> list[Tag]:
        """Annotations count from `offset`, unless only the file's own count makes them fit."""
        marks = [as_count(each.get("core:sample_start")) for each in self.annotations]

        def inside(origin: int) -> list[tuple[int, Fields]]:
            pairs = zip(marks, self.annotations, strict=True)
            return [
                (m - origin, a) for m, a in pairs if m is not None and 0 <= m - origin < samples
            ]

        placed = inside(offset)
        if not is_absolute and len(inside(0)) > len(placed):
            if placed:
                warn(f"{self.name}: its annotations seem to ignore core:offset, and are read so")
            placed = inside(0)
        return [_annotation_tag(index, annotation) for index, annotation in placed]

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
        if all(key not in each for each in (self.fields, *self.captures) for key in _CAPTURE_RATES):
            rate = named.rate
        tuned = any("core:frequency" in capture for capture in self.captures)
        frequency = None if tuned else self._hertz(self.fields, "core:frequency")
        if frequency is None and not tuned and named.format:  # A known recorder's own name.
            frequency = named.frequency
        rates = [
            next(filter(None, (self._hertz(capture, key) for key in _CAPTURE_RATES)), rate)
            for _, capture in captures
        ]
        rate = rates[0] if captures and captures[0][0] == 0 else rate
        yield from stream_tags(rate, frequency)
        lost, others = None, False
        for (start, capture), own_rate in zip(captures, rates, strict=True):
            # No field of a capture holds past its end.
            fields = {key: value for key, value in capture.items() if key not in CAPTURE_KEYS}
            if fields or others:
                yield Tag(start, CAPTURE_TAG, fields)
            own_frequency = self._hertz(capture, "core:frequency")
            if tuned and own_frequency is None and frequency is not None:
                yield Tag(start, "rx_freq", math.nan)
            new_rate = None if own_rate == rate else own_rate
            yield from stream_tags(new_rate, own_frequency, self._time(capture), start)
            rate, frequency, others = own_rate, own_frequency, bool(fields)
            global_index = as_count(capture.get("core:global_index"))
            if global_index is not None:
                if lost is not None and global_index - start > lost:
                    yield Tag(start, "gap", global_index - start - lost)
                lost = global_index - start
            elif lost is None:
                lost = self._count(capture, "core:sample_start") - start


def is_required(extension: Any) -> bool:
    return isinstance(extension, dict) and str(extension.get("optional")).lower() in ("false", "0")


def _with_loose_fields(fields: Fields) -> Fields:
    loose = fields.get(LOOSE_KEY)
    if not isinstance(loose, dict):
        return fields
    return loose | {key: value for key, value in fields.items() if key != LOOSE_KEY}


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
