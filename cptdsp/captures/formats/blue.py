"""MIDAS BLUE files of types 1000 and 2000, with attached or detached data.

The sigmf package's converter reads the header in the data's byte order and takes a pipe's
outlets for channels, so the few fields that matter are read here.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...runtime.model.tags import Time, as_time, later
from ..datatypes import Datatype
from ..errors import CaptureError, MissingFileError, warn
from ..paths import sibling
from ..recording import PlainFile, Recording, as_number, as_rate, present_part, stream_tags
from ..times import known_time

_BLOCK_BYTES = 512
_MAX_KEYWORD_BYTES = 1 << 24
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
# BLUE's letter for a number, and struct's.
_NUMBERS = dict(zip("BOIULVXFD", "bBhHiIqfd", strict=True))
_SECONDS_FROM_1950_TO_1970 = 631_152_000
_NO_UNITS, _SECONDS = 0, 1


def recognises(start: bytes) -> bool:
    return start[:4] == b"BLUE" and start[4:8] in _ORDERS and start[8:12] in _ORDERS


def read(path: Path) -> Recording:
    with path.open("rb") as file:
        header = file.read(_BLOCK_BYTES)
        if len(header) < _BLOCK_BYTES or not recognises(header):
            raise CaptureError(f"{path} has no whole BLUE header; check the file and the format")
        order = _ORDERS[header[4:8]]
        detached, keyword_block, keyword_bytes, start, size, kind, code, timecode = (
            struct.unpack_from(order + "i8xiiddi2s2xd", header, 12)
        )
        file.seek(max(keyword_block, 0) * _BLOCK_BYTES)
        extended = file.read(min(max(keyword_bytes, 0), _MAX_KEYWORD_BYTES))
    if kind // 1000 not in (1, 2):
        raise CaptureError(f"{path} is BLUE type {kind}, not samples; export it as type 1000")
    if not (0 <= start < 2**63 and 0 <= size < 2**63):
        raise CaptureError(f"{path} has a damaged BLUE header; copy or export it again")
    datatype = _datatype(path, code.decode("latin-1"), _ORDERS[header[8:12]] == ">")

    data_path = sibling(path.parent, path.stem, ".det") if detached else path
    if data_path is None:
        raise MissingFileError(f"{path} is only a header; put {path.stem}.det beside it")
    storage = PlainFile(data_path)
    if size == 0 and not extended and storage.size > start:
        warn(f"{path} was not closed properly; its samples are read to the end of the file")
        size = storage.size - start

    entries = header[164:256].decode("latin-1").split("\0")
    keywords: dict[str, Any] = dict(entry.split("=", 1) for entry in entries if "=" in entry)
    keywords.update(_extended_keywords(extended, order))
    channels, rate, first_s = _axes(path, header, order, has_rows=kind // 1000 == 2)
    tags = stream_tags(
        rate or as_rate(keywords.get("SAMPLE_RATE")),
        as_number(keywords.get("RF_FREQ", keywords.get("COL_RF"))),
        known_time(_start_time(timecode, first_s + (as_number(keywords.get("TC_PREC")) or 0))),
    )
    extent = present_part(data_path, int(start), int(size), storage.size)
    files = [path, data_path] if detached else [path]
    metadata = {"blue:keywords": keywords} if keywords else {}
    return Recording("blue", datatype, storage, [extent], files, channels, tags, metadata)


class _Axis(NamedTuple):
    first: float
    step: float
    units: int

    @property
    def is_time(self) -> bool:
        """A step of 1 with no unit is what a header holds when nobody has set it."""
        return self.units == _SECONDS or (self.units == _NO_UNITS and self.step not in (0, 1))


def _axes(path: Path, header: bytes, order: str, has_rows: bool) -> tuple[int, float | None, float]:
    """Return the channels, the rate and the first sample's time after the timecode.

    A row is a stretch of one signal if its own axis is time, and else one value of each channel.
    """
    axis, channels = _Axis(*struct.unpack_from(order + "ddi", header, 256)), 1
    if has_rows:
        columns, *fields = struct.unpack_from(order + "iddi", header, 276)
        rows = _Axis(*fields)
        is_timed = rows.units == _SECONDS and rows.step != 0
        is_seamless = math.isclose(rows.step, columns * axis.step, rel_tol=1e-6)
        if not axis.is_time or (axis.units != _SECONDS and is_timed and not is_seamless):
            axis, channels = rows, max(columns, 1)
        elif is_timed and not is_seamless:
            warn(f"{path} has gaps or overlaps between its rows of {columns}, which are joined")
    if not axis.is_time:
        return channels, None, 0.0
    # The step was rounded when the rate was inverted.
    return channels, as_rate(f"{1 / axis.step:.15g}") if axis.step else None, axis.first


def _datatype(path: Path, code: str, big_endian: bool) -> Datatype:
    if code[0] not in "SC" or code[1] not in _NUMBERS:
        raise CaptureError(f"{path} has the BLUE format {code!r}; export it as CI, CF, SI or SF")
    letter = _NUMBERS[code[1]]
    kind = "f" if letter in "fd" else "u" if letter.isupper() else "i"
    return Datatype(code[0] == "C", kind, 8 * struct.calcsize("<" + letter), big_endian)


def _extended_keywords(data: bytes, order: str) -> Iterator[tuple[str, Any]]:
    """Yield the keywords whose value is a text or one number."""
    position = 0
    while position + 8 <= len(data):
        size, overhead, name_size, code = struct.unpack_from(order + "ihBc", data, position)
        if not 8 <= overhead <= size <= len(data) - position:
            return
        value_end = position + 8 + size - overhead
        value = data[position + 8 : value_end]
        name = data[value_end : value_end + name_size].decode("latin-1")
        letter = _NUMBERS.get(code.decode("latin-1"))
        if code == b"A":
            yield name, value.rstrip(b"\0").decode("latin-1")
        elif letter and len(value) == struct.calcsize(order + letter):
            yield name, struct.unpack(order + letter, value)[0]
        position += size


def _start_time(timecode: float, offset_s: float) -> Time | None:
    if not timecode:  # Then the offset is the whole time, or there is none.
        timecode, offset_s = offset_s, 0.0
    time = as_time((-_SECONDS_FROM_1950_TO_1970, timecode))
    return time and later(time, offset_s)
