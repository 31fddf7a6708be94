"""The bytes of a message: GNU Radio's tag header, and our additions that GNU Radio ignores.

With tags, a message is one frame: a header, the tags, then the items. What we add travels in the
*note*, a first tag whose index lies outside the frame, so that GNU Radio drops it. Its value is a
dict, of which a reader skips the keys that it does not know:

    version    of the note; always present
    type       the item type, such as "complex64"
    stream     a random name for this run of the sender
    receipts   where the sender listens for receipts; see receipts.py
    latest     the last rx_rate and rx_freq, for a subscriber who missed those tags
    hints      the true types of the other tags' values; see pmt.py
    end        true in the last message, which has no items

The note's source id is padding, which aligns the items so that they are used where they land.
To a receiver that has sent a receipt, and so is ours, header and items may go as two frames.

Without tags, the only thing that GNU Radio ignores is an empty frame. So a message of two empty
frames is the end, and one of n + 3 is a *mark* that says the number n. A stream opens with three
marks: the high and the low byte of the receipts' port (256 if there are no receipts), and the item
type. A publisher sends only the last.
"""

import bisect
import numbers
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..runtime.errors import ParameterError
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from . import pmt
from .errors import PipeError, printable

MAX_MESSAGE_BYTES = 64 << 20
MAX_TAGS = 1 << 16
NOTE_VERSION = 1
# Longer messages gain nothing, and fall out of the cache.
MESSAGE_BYTES = 4 << 20

END_MARK = [b"", b""]
# Appended to a request, of which GNU Radio reads four bytes: marks may be sent in reply.
REQUEST_SUFFIX = b"cptdsp"

_MAGIC = b"\xf0\x5f"
_HEADER = struct.Struct("<2sBQQ")
_NOTE_START = b"\xff" * 8 + pmt.encode("cptdsp")
_ALIGNMENT = 16
_TAGS_PER_MESSAGE = 1024
# The order is part of the format. The first stands for every type that is not listed.
_MARKED_TYPES = (
    *("", "complex64", "float32", "int32", "int16", "int8", "uint8", "complex128", "float64"),
    *("int64", "uint16", "uint32", "uint64", "float16", "bool"),
)


@dataclass
class Header:
    """What precedes the items of a frame.

    Attributes:
        offset: the index of the frame's first item in the sender's stream, as the tags' are.
        note: see above; empty from GNU Radio.
        sources: GNU Radio's source id of each tag. Our tags have none, which is sent as false.
    """

    offset: int
    tags: Sequence[Tag] = ()
    note: dict[str, Any] = field(default_factory=dict)
    sources: Sequence[Any] = ()


def encode_header(header: Header, *, spare_gnuradio: bool = True) -> bytes:
    if not (header.tags or header.note):
        return _HEADER.pack(_MAGIC, 1, header.offset, 0)
    writer = pmt.Writer(spare_gnuradio=spare_gnuradio)
    for index, tag in enumerate(header.tags):
        writer.pack("<Q", tag.offset)
        try:
            if not isinstance(tag.key, str) or len(tag.key.encode()) > pmt.MAX_SYMBOL_BYTES:
                raise pmt.PMTError(f"a key is text of {pmt.MAX_SYMBOL_BYTES} bytes at most")
            writer.write(tag.key)
            writer.write(as_uhd_sends_it(tag))
            writer.write(header.sources[index] if header.sources else False)
        except (pmt.PMTError, UnicodeError) as error:
            raise PipeError(
                f"cannot send the tag {printable(tag.key, 60)!r} on item {tag.offset}: {error}"
            ) from None
    note = header.note
    if writer.hints:
        note = {**note, "hints": (np.array(list(writer.hints)), " ".join(writer.hints.values()))}
    count = len(header.tags) + bool(note)
    _check_tag_count(count)
    start = _HEADER.pack(_MAGIC, 1, header.offset, count)
    if note:
        start += _NOTE_START + pmt.encode({"version": NOTE_VERSION, **note})
        padding = -(len(start) + len(pmt.encode("")) + len(writer.data)) % _ALIGNMENT
        start += pmt.encode(" " * padding)
    return start + writer.data


def decode_header(frame: pmt.Bytes, *, ours: bool = False) -> tuple[Header, int]:
    """Return a frame's header and its length in bytes. If not `ours`, it may be from 3.7 or 3.8."""
    if not opens_with_header(frame):
        raise missing_header()
    _, version, offset, count = _HEADER.unpack_from(frame)
    if version != 1:
        raise PipeError(f"the tag header has version {version}; only version 1 is known")
    _check_tag_count(count)
    header, position = Header(offset), _HEADER.size
    try:
        if count and frame[position : position + len(_NOTE_START)] == _NOTE_START:
            header.note, position = _read_note(frame, position + len(_NOTE_START))
            count -= 1
        if count:
            position += _read_tags(
                memoryview(frame)[position:], count, header, ours or bool(header.note)
            )
    except pmt.PMTError as error:
        raise PipeError(f"the tag header is damaged: {error}") from None
    return header, position


def opens_with_header(frame: pmt.Bytes) -> bool:
    return len(frame) >= _HEADER.size and frame[:2] == _MAGIC


def missing_header() -> PipeError:
    return PipeError(
        "the sender's messages have no tag header; set tags=False (--no-tags) here, or turn tags "
        "on at the sender (pass_tags in GNU Radio)"
    )


def type_name(port: Port) -> str:
    """Name a port's item type so that equal names mean equal bytes."""
    return str(np.dtype(port.dtype)) + (str(list(port.shape)) if port.shape else "")


def check_item_type(port: Port) -> None:
    if np.dtype(port.dtype).hasobject or not port.item_bytes:
        raise ParameterError(f"a pipe carries plain bytes, so no items of type {port.type_name}")


def next_message(first: int, count: int, tags: list[Tag]) -> tuple[int, list[Tag]]:
    """Return how many of some items go in one message, and their tags, which leave the list."""
    if len(tags) > _TAGS_PER_MESSAGE:
        count = min(count, max(tags[_TAGS_PER_MESSAGE].offset - first, 1))
    taken = tags[: bisect.bisect_left(tags, first + count, key=lambda tag: tag.offset)]
    del tags[: len(taken)]
    return count, taken


def check_size(*frames: Any) -> None:
    if (size := sum(map(len, frames))) > MAX_MESSAGE_BYTES:
        raise PipeError(
            f"an item or its tags make a message of {size:,} bytes; "
            f"the limit is {MAX_MESSAGE_BYTES >> 20} MiB"
        )


def encode_marks(port: Port, receipts: int | None) -> list[list[bytes]]:
    """Return the three messages that open a stream without tags."""
    name = str(np.dtype(port.dtype))
    high, low = (256, 0) if receipts is None else divmod(receipts, 256)
    kind = _MARKED_TYPES.index(name) if name in _MARKED_TYPES else 0
    return [[b""] * (number + 3) for number in (high, low, kind)]


def decode_marks(frame_counts: Sequence[int]) -> tuple[str, int | None]:
    """Return the type of the numbers ("" if not stated) and the receipts' port."""
    *port, kind = (count - 3 for count in frame_counts)
    receipts = 256 * port[0] + port[1] if port and max(port) < 256 else None
    return _MARKED_TYPES[kind] if kind < len(_MARKED_TYPES) else "", receipts


def _check_tag_count(count: int) -> None:
    if count > MAX_TAGS:
        raise PipeError(f"a message has {count:,} tags; the limit is {MAX_TAGS:,}")


def as_uhd_sends_it(tag: Tag) -> Any:
    """Give a time the types that GNU Radio's blocks insist on: uint64 and double."""
    if tag.key in ("rx_time", "tx_time") and isinstance(tag.value, tuple):
        match tag.value:
            case (numbers.Integral() as seconds, numbers.Real() as fraction):
                return pmt.UInt64(seconds), float(fraction)
    return tag.value


def _read_note(frame: pmt.Bytes, position: int) -> tuple[dict[str, Any], int]:
    reader = pmt.Reader(frame, position)
    note, _padding = reader.read(), reader.read()
    kinds = {"version": int, "type": str, "stream": str, "receipts": int, "latest": dict}
    if not isinstance(note, dict) or "version" not in note:
        raise pmt.PMTError("its note has no version")
    for name, kind in {**kinds, "hints": tuple, "end": bool}.items():
        if name in note and not isinstance(note[name], kind):
            raise pmt.PMTError(f"the {name} in its note is of the wrong type")
    if note["version"] != NOTE_VERSION:
        raise PipeError(
            f"the sender speaks version {note['version']} of cptdsp's pipes and this end version "
            f"{NOTE_VERSION}; upgrade the older end"
        )
    return note, reader.position


def _read_tags(data: memoryview, count: int, header: Header, ours: bool) -> int:
    reader = pmt.Reader(data)
    match header.note.pop("hints", None):
        case None:
            pass
        case (np.ndarray() as positions, str() | np.ndarray() as names):
            text = names if isinstance(names, str) else names.tobytes().decode("latin-1")
            limit = pmt.MAX_VALUES
            reader.hints = dict(
                zip(positions[:limit].tolist(), text.split(" ", limit), strict=False)
            )
        case _:
            raise pmt.PMTError("the hints in its note are of the wrong type")
    try:
        _fill(header, reader, count)
    except pmt.PMTError:
        if ours or not reader.looks_widened:
            raise
    if ours or not reader.looks_widened:
        return reader.position
    old = pmt.Reader(data, widened=True)
    try:
        _fill(header, old, count)
    except pmt.PMTError as error:
        raise pmt.PMTError(f"{error}; its floats are as GNU Radio 3.7 and 3.8 write them") from None
    return old.position


def _fill(header: Header, reader: pmt.Reader, count: int) -> None:
    tags, sources = [], []
    for _ in range(count):
        (offset,) = reader.unpack("<Q")
        tags.append(Tag(offset, str(reader.read()), reader.read()))
        sources.append(reader.read())
    header.tags, header.sources = tags, sources
