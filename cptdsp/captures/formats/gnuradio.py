"""GNU Radio's File Meta Sink: segments, each with two PMT dicts inline or in a `.hdr` file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ...runtime.model.tags import Tag, Time, as_time
from ...transport import pmt
from ..datatypes import Datatype
from ..errors import CaptureError, warn
from ..recording import Extent, PlainFile, Recording, as_number, present_part, stream_tags

# A dict, and the list of pairs that stood for one up to GNU Radio 3.8.
MAGICS = (b"\x09\x07\x02", b"\x07\x07\x02")
_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 1 << 24
_MAX_JUNK_BYTES = 1024
_UNSET_RATE = 1.0  # The sink's default.
# By type code: byte, short, int, long, long long, float, double.
_VALUES = (("i", 8), ("i", 16), ("i", 32), ("i", 32), ("i", 64), ("f", 32), ("f", 64))


class _Header(NamedTuple):
    fields: dict[str, Any]
    extras: dict[str, Any]
    end: int


def recognises(start: bytes) -> bool:
    return _fixed_fields(start) is not None


def read(path: Path, header_path: Path | None = None) -> Recording:
    storage = PlainFile(path)
    with (header_path or path).open("rb") as file:
        walk = _detached if header_path else _inline
        segments = list(walk(file, path, storage.size))
    if not segments:
        raise CaptureError(
            f"{header_path or path} does not begin with a whole File Meta Sink header; for a plain "
            "File Sink's output, move any .hdr file away and give --format cf32"
        )
    first = segments[0][0].fields
    datatype, channels = _layout(path, first)
    if any(header.fields["size"] != first["size"] for header, _ in segments):
        raise CaptureError(f"{path} changes its item size midway; record each type to its own file")
    files = [path, header_path] if header_path else [path]
    extents = [extent for _, extent in segments]
    return Recording("gnuradio", datatype, storage, extents, files, channels, list(_tags(segments)))


def _fixed_fields(data: bytes) -> dict[str, Any] | None:
    if not data.startswith(MAGICS):
        return None
    try:
        fields = _as_dict(pmt.decode_at(data, 0)[0])
    except pmt.PMTError:
        return None
    keys = ("strt", "bytes", "size", "type")
    if all(isinstance(fields.get(key), int) for key in keys):
        sane = _FIXED_BYTES <= fields["strt"] <= _MAX_HEADER_BYTES and fields["bytes"] >= 0
        return fields if sane else None
    return None


def _as_dict(value: Any) -> dict[str, Any]:
    if isinstance(value, pmt.LinkedList):  # The newest entry is first.
        pairs = [each for each in reversed(value) if isinstance(each, pmt.Pair)]
        return {key: each for key, each in pairs if isinstance(key, str)}
    return value if isinstance(value, dict) else {}


def _header_at(file: BinaryIO, position: int) -> _Header | None:
    file.seek(position)
    fields = _fixed_fields(file.read(2 * _FIXED_BYTES))
    if fields is None:
        return None
    file.seek(position)
    data = file.read(fields["strt"])
    try:
        _, fixed_end = pmt.decode_at(data, 0)
        extras = pmt.decode_at(data, fixed_end)[0] if fixed_end < fields["strt"] else None
    except pmt.PMTError:
        return None
    return _Header(fields, _as_dict(extras), position + fields["strt"])


def _inline(file: BinaryIO, path: Path, file_size: int) -> Iterator[tuple[_Header, Extent]]:
    header = _header_at(file, 0)
    while header:
        extent = present_part(path, header.end, header.fields["bytes"], file_size)
        rest = file_size - extent.start - extent.size
        following = _header_at(file, extent.start + extent.size)
        if following is None and rest > 0:
            file.seek(-1, 2)
            # A header that was rewritten shorter leaves its old tail, which closes a dict.
            is_junk = rest < _MAX_JUNK_BYTES and file.read(1)[0] == pmt.NIL
            if extent.size or is_junk:
                warn(f"{path}: the last {rest:,} bytes belong to no segment and were left over")
            else:
                _warn_unclosed(path)
                extent = Extent(header.end, rest)
        yield header, extent
        header = following


def _detached(file: BinaryIO, path: Path, file_size: int) -> Iterator[tuple[_Header, Extent]]:
    header, start = _header_at(file, 0), 0
    while header:
        following = _header_at(file, header.end)
        size = header.fields["bytes"]
        extent = present_part(path, start, size, file_size)
        if following is None and start + size < file_size:
            _warn_unclosed(path)
            extent = Extent(start, file_size - start)
        yield header, extent
        header, start = (following if extent.size >= size else None), start + size


def _warn_unclosed(path: Path) -> None:
    warn(f"{path} was not closed properly; its samples are read to the end of the file")


def _layout(path: Path, fields: dict[str, Any]) -> tuple[Datatype, int]:
    code, size = fields["type"], fields["size"]
    if 0 <= code < len(_VALUES):
        kind, bits = _VALUES[code]
        # Companion cannot mark shorts as complex, so a pair of them is taken as I and Q.
        is_complex = fields.get("cplx") is True or (bits, size) == (16, 4)
        datatype = Datatype(is_complex, kind, bits)
        if size > 0 and size % datatype.sample_bytes == 0:
            return datatype, size // datatype.sample_bytes
    raise CaptureError(
        f"{path} claims items of {size} bytes and type {code}, which do not fit together; "
        "correct the File Meta Sink's type and record again"
    )


def _tags(segments: list[tuple[_Header, Extent]]) -> Iterator[Tag]:
    """Yield the tags that began each segment: every header repeats all that the last one said.

    A tag that repeats its value shows only as a new segment whose time has not advanced. Keys
    that first came together, such as a packet's number and length, are taken to come together.
    """
    known: dict[str, bytes] = {}
    first_seen: dict[str, int] = {}
    index = 0
    last_time, elapsed_s = None, 0.0
    for header, extent in segments:
        rate = as_number(header.fields.get("rx_rate"))
        time = as_time(header.fields.get("rx_time"))
        extras = dict(header.extras)
        stated = stream_tags(None if rate == _UNSET_RATE else rate, extras.pop("rx_freq", None))
        values = {tag.key: tag.value for tag in stated} | {str(k): v for k, v in extras.items()}
        encoded = {key: pmt.encode(value) for key, value in values.items()}
        changed = [key for key in values if known.get(key) != encoded[key]]
        own = [key for key in values if not key.startswith("rx_")]
        for key in own:
            first_seen.setdefault(key, index)
        groups = {first_seen[key] for key in own if key in changed}
        if not changed and time == last_time and extent.size:
            groups = set(first_seen.values())
        for key, value in values.items():
            if key in changed or first_seen.get(key) in groups:
                yield Tag(index, key, value)
        if time and _is_new_time(time, last_time, elapsed_s):
            yield Tag(index, "rx_time", time)
        known |= encoded
        items = extent.size // header.fields["size"]
        last_time, elapsed_s = time, items / rate if rate else 0.0
        index += items


def _is_new_time(time: Time, last: Time | None, elapsed_s: float) -> bool:
    """Whether a time came from the radio. The sink otherwise repeats the last, or advances it."""
    if last is None:
        return True
    step_s = time[0] - last[0] + time[1] - last[1]
    return step_s != 0 and abs(step_s - elapsed_s) > 1e-9
