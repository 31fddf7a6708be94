"""Writing SigMF. The metadata is saved before the samples that it describes."""

import io
import json
import math
import tarfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...runtime.errors import ParameterError
from ...runtime.model.tags import Tag
from ...transport import pmt
from ..datatypes import Datatype
from ..errors import CaptureError, warn
from ..outputs import Output, write_all
from ..recording import as_count
from ..times import format_time
from ..writer import Writer
from .sigmf import DATA, META
from .sigmf_document import (
    CAPTURE_KEYS,
    CAPTURE_TAG,
    LAYOUT_KEYS,
    LOOSE_KEY,
    NUMERIC_FIELDS,
    RATE_KEY,
    VERSION,
    VERSION_KEY,
    Fields,
    is_required,
)

MAX_ENTRIES = 100_000
_SPECIFICATION = "1.2.6"
# Past this many entries, saving at every tag would take longer than writing the samples.
_SAVED_AT_ONCE = 100
_SAVE_INTERVAL_S = 2.0
_LARGEST_USTAR = 8**11 - 1
_RESERVED_BYTES = 1 << 14
_EDGES = ("core:freq_lower_edge", "core:freq_upper_edge")
_TEXT_FIELDS = ("core:label", "core:comment", "core:generator", "core:uuid")


def plain(value: Any) -> Any:
    """Return a value as strict JSON holds it. Raise TypeError if it has no such form."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def global_fields(metadata: Mapping[str, Any]) -> Fields:
    """Return those of a caller's fields that may be written."""
    try:
        fields = {key: value for key, value in plain(metadata).items() if key not in LAYOUT_KEYS}
    except (TypeError, AttributeError) as error:
        raise ParameterError(
            f"metadata must be a dict of text, numbers, lists and dicts ({error})"
        ) from None
    declared = fields.pop("core:extensions", None)
    core = {key: value for key, value in fields.items() if key.startswith("core:")}
    if core and not _is_valid(core):
        for key, value in core.items():
            if not _is_valid({key: value}):
                warn(f"{key} was left out, as SigMF does not allow the value {value!r:.40}")
                del fields[key]
    if isinstance(declared, dict):  # Before SigMF 1.0: a name, and a version or "optional".
        declared = [{"name": n, "version": v} for n, v in declared.items() if v != "optional"]
    entries = declared if isinstance(declared, list) else []
    extensions = {str(each.get("name")): each for each in entries if isinstance(each, dict)}
    return fields | {"core:extensions": extensions}


def _is_valid(fields: Fields) -> bool:
    from sigmf import validate

    required = {"core:datatype": "cf32_le", "core:version": _SPECIFICATION}
    try:
        validate.validate({"global": required | fields, "captures": [], "annotations": []})
    except validate.jsonschema.ValidationError:
        return False
    return True


class PairWriter(Writer):
    """Writes `path`, the data file, and the metadata beside it."""

    def __init__(self, path: Path, datatype: Datatype, channels: int, metadata: Fields) -> None:
        super().__init__(path, datatype, channels, metadata)
        self._captures: list[Fields] = [{"core:sample_start": 0}]
        self._annotations: list[Fields] = []
        self._frequency: float | None = None
        self._own_rate: float | None = None
        self._lost = 0
        self._skipped = 0
        self._unsaved = True
        self._next_save = 0.0

    @staticmethod
    def check(datatype: Datatype) -> None:
        if datatype.bits == 24 or datatype.unused_bits:
            raise CaptureError("SigMF has no such type; use ci16_le or ci32_le")

    def note(self, tags: Sequence[Tag]) -> None:
        super().note(tags)
        for tag in tags:
            if len(self._captures) + len(self._annotations) >= MAX_ENTRIES:
                self._skipped += 1
            elif tag.key == "rx_rate":
                if self.stated.setdefault(tag.key, tag.value) != tag.value or self._own_rate:
                    self._set_rate(tag)
                self._unsaved |= self.stated[tag.key] == tag.value
            elif tag.key == "rx_freq":
                if tag.value != self._frequency:
                    self._frequency = self._capture_at(tag.offset)["core:frequency"] = tag.value
            elif tag.key == CAPTURE_TAG and isinstance(tag.value, Mapping | None):
                self._describe_capture(tag)
            elif tag.key == "rx_time":
                self._capture_at(tag.offset)["core:datetime"] = format_time(tag.value)
            elif tag.key == "gap" and tag.offset and (lost := as_count(tag.value)):
                self._lost += lost
                self._capture_at(tag.offset)["core:global_index"] = tag.offset + self._lost
            else:
                self._annotate(tag)

    def _set_rate(self, tag: Tag) -> None:
        """SigMF has one rate, so a change of it is noted in a field of our own."""
        own_rate = None if tag.value == self.stated[tag.key] else tag.value
        if own_rate != self._own_rate:
            self._own_rate = self._capture_at(tag.offset)[RATE_KEY] = own_rate

    def _describe_capture(self, tag: Tag) -> None:
        try:
            fields = plain(tag.value or {})
        except TypeError:
            self._skipped += 1
            return
        place = fields.get("core:geolocation")
        if place is not None and not _is_valid({"core:geolocation": place}):
            warn(f"core:geolocation was left out, as SigMF does not allow the value {place!r:.40}")
            del fields["core:geolocation"]
        self._capture_at(tag.offset).update({k: fields[k] for k in fields if k not in CAPTURE_KEYS})

    def _capture_at(self, index: int) -> Fields:
        if self._captures[-1]["core:sample_start"] != index:
            # A capture inherits nothing from the one before.
            capture: Fields = {"core:sample_start": index, "core:frequency": self._frequency}
            capture[RATE_KEY] = self._own_rate
            if self._lost:
                capture["core:global_index"] = index + self._lost
            self._captures.append(capture)
        self._unsaved = True
        return self._captures[-1]

    def _annotate(self, tag: Tag) -> None:
        try:
            fields = _annotation(tag)
        except (TypeError, pmt.PMTError):
            self._skipped += 1
            return
        self._annotations.append(_namespaced(fields) | {"core:sample_start": tag.offset})
        self._unsaved = True

    def document(self) -> bytes:
        fields: Fields = {"core:datatype": self.datatype.name, "core:version": _SPECIFICATION}
        if "rx_rate" in self.stated:
            fields["core:sample_rate"] = self.stated["rx_rate"]
        fields |= {"core:num_channels": self.channels, "core:recorder": f"cptdsp {__version__}"}
        fields |= self.metadata | {VERSION_KEY: VERSION}
        declared = fields.pop("core:extensions", {})
        fields = _namespaced(fields)
        captures = [_namespaced(_stated(capture)) for capture in self._captures]
        keys = {key for entry in (fields, *captures, *self._annotations) for key in entry}
        required = {name for name in declared if is_required(declared[name])}
        fields["core:extensions"] = [
            {
                "name": name,
                "version": str(declared.get(name, {}).get("version") or "1.0.0"),
                "optional": name not in required,
            }
            for name in sorted(({key.partition(":")[0] for key in keys} | required) - {"core"})
        ]
        document = {"global": fields, "captures": captures, "annotations": self._annotations}
        return json.dumps(document, indent=2).encode() + b"\n"

    def open(self, file: io.RawIOBase, outputs: Sequence[Output]) -> None:
        super().open(file, outputs)
        self._save()

    def write(self, data: memoryview) -> None:
        few = len(self._captures) + len(self._annotations) <= _SAVED_AT_ONCE
        if self._unsaved and (few or time.monotonic() >= self._next_save):
            self._save()
        super().write(data)

    def finish(self) -> None:
        self._end_annotations()
        if self._unsaved:
            self._save()
        if self._skipped:
            warn(
                f"{self._skipped:,} tags were left out of {self.path}: it keeps {MAX_ENTRIES:,} at "
                "most, and only values made of numbers, text and arrays"
            )

    def _end_annotations(self) -> None:
        """Keep the entries within the samples that were really written."""
        for entries, kept in ((self._captures, 1), (self._annotations, 0)):
            while len(entries) > kept and entries[-1]["core:sample_start"] >= self.samples:
                entries.pop()
                self._unsaved = True
        for annotation in self._annotations:
            room = self.samples - annotation["core:sample_start"]
            if annotation.get("core:sample_count", 0) > room:
                annotation["core:sample_count"], self._unsaved = room, True

    def _save(self) -> None:
        self.store(self.document())
        self._unsaved, self._next_save = False, time.monotonic() + _SAVE_INTERVAL_S

    def store(self, document: bytes) -> None:
        meta = self._outputs[0]
        write_all(meta.draft(), document)
        if self.committed:
            meta.commit()


class ArchiveWriter(PairWriter):
    """Writes a POSIX tar whose metadata comes first, padded with spaces so that it can grow."""

    def prepare(self) -> None:
        document = self.document()
        self._created = int(time.time())
        self._reserved = (
            -(-(len(document) + _RESERVED_BYTES) // tarfile.BLOCKSIZE) * tarfile.BLOCKSIZE
        )
        self._latest = self._in_header = document

    def _entry(self, extension: str, size: int) -> bytes:
        entry = tarfile.TarInfo(f"{self.path.stem}/{self.path.stem}{extension}")
        entry.size, entry.mtime = size, self._created
        # Past 8 GiB the size needs a record of its own, for which a comment keeps the room.
        is_large = size > _LARGEST_USTAR
        entry.pax_headers = {"size": f"{size:020}"} if is_large else {"comment": "-" * 17}
        return entry.tobuf(tarfile.PAX_FORMAT)

    def header(self) -> bytes:
        meta = self._entry(META, self._reserved) + self._in_header.ljust(self._reserved)
        return meta + self._entry(DATA, self.samples * self.item_bytes)

    def store(self, document: bytes) -> None:
        self._latest = document
        if len(document) <= self._reserved:
            self._in_header = document
            self.update_header()

    def finish(self) -> None:
        super().finish()
        tail = bytes(-self.samples * self.item_bytes % tarfile.BLOCKSIZE)
        if self._latest is not self._in_header:  # In a tar, a later member replaces an earlier.
            tail += self._entry(META, len(self._latest)) + self._latest
            tail += bytes(-len(self._latest) % tarfile.BLOCKSIZE)
        self.append(tail + bytes(2 * tarfile.BLOCKSIZE))


def meta_path(data_path: Path) -> Path:
    return data_path.with_suffix(META.upper() if data_path.suffix.isupper() else META)


def _annotation(tag: Tag) -> Fields:
    """Return a tag as the fields of an annotation that passes SigMF's schema."""
    if tag.key != "annotation" or not isinstance(tag.value, Mapping):
        fields: Fields = {"core:sample_count": 1, "core:label": tag.key, "cptdsp:key": tag.key}
        if type(tag.value) in (str, int, bool) or (
            isinstance(tag.value, float) and math.isfinite(tag.value)
        ):
            return fields | {"cptdsp:value": tag.value}
        return fields | {"cptdsp:pmt": pmt.encode(tag.value).hex()}
    fields = {key: value for key, value in plain(tag.value).items() if value is not None}
    mends: dict[str, Any] = {**dict.fromkeys(_TEXT_FIELDS, str), **NUMERIC_FIELDS}
    fields |= {key: mend(fields[key]) for key, mend in mends.items() if key in fields}
    if None in map(fields.get, _EDGES):  # SigMF wants both or neither.
        fields[LOOSE_KEY] = {e: x for e in _EDGES if (x := fields.pop(e, None)) is not None} or None
    return _stated(fields)


def _stated(fields: Fields) -> Fields:
    return {key: value for key, value in fields.items() if value is not None}


def _namespaced(fields: Fields) -> Fields:
    """Move the fields whose names lack a namespace into one of ours, from which they come back."""
    if loose := {key: value for key, value in fields.items() if ":" not in key}:
        earlier = fields.get(LOOSE_KEY)
        fields = {key: value for key, value in fields.items() if key not in loose}
        fields[LOOSE_KEY] = loose | (earlier if isinstance(earlier, dict) else {})
    return fields
