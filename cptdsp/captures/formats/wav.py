"""WAV and RF64, with I on the left and Q on the right.

Recorders that died, streamed, or passed 4 GiB leave wrong size fields. So a `data` chunk's size
is believed only if the file ends there or goes on with another chunk.
"""

import logging
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from ...runtime.model.tags import Time, as_time
from ..datatypes import Datatype
from ..errors import CaptureError, warn
from ..names import names_audio, parse_name
from ..recording import Extent, PlainFile, Recording, as_number, present_part, stream_tags
from ..times import parse_time

MAGICS = (b"RIFF", b"RF64", b"BW64", b"RIFX")
CHUNK = struct.Struct("<4sI")
FORMAT = struct.Struct("<HHIIHH")
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
UNKNOWN_SIZE = 0xFFFFFFFF
_WRAP = 1 << 32
_MAX_CHUNK_BYTES = 1 << 20
_DESCRIBING = (b"fmt ", b"ds64", b"auxi", b"JUNK")
_KNOWN = (*_DESCRIBING, b"data", b"kiwi", b"LIST", b"id3 ", b"ID3 ", b"cue ", b"PEAK")
_PLAUSIBLE_ID = re.compile(rb"[A-Za-z_][\w ]{3}")
_ID3_V1_BYTES = 128
_NOTES_UTC = re.compile(r"hdsdr|sdruno|sdrsharp", re.IGNORECASE)
_LEAST_ZONE_S = 840


def recognises(start: bytes) -> bool:
    return start[:4] in MAGICS and start[8:12] == b"WAVE"


def read(path: Path) -> Recording:
    storage = PlainFile(path)
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        size = _read_to_data(file.read, path, chunks)
        start = file.tell()
        extents = list(_Walk(file, path, storage.size, chunks).extents(start, size))
    recording = _describe(path, chunks)
    recording.storage, recording.extents, recording.files = storage, extents, [path]
    return recording


def read_stream(read: Callable[[int], bytes], name: Path) -> tuple[Recording, int | None]:
    """Read the header from a pipe. Also return the first `data` chunk's size, if it has one."""
    chunks: dict[bytes, bytes] = {}
    size = _read_to_data(read, name, chunks)
    return _describe(name, chunks), None if size in (0, UNKNOWN_SIZE) else size


def is_chunk(start: bytes) -> bool:
    return start[:4] in _KNOWN


def _read_to_data(read: Callable[[int], bytes], name: Path, chunks: dict[bytes, bytes]) -> int:
    """Collect the chunks that precede the samples, and return the declared size of those."""
    start = read(12)
    if not recognises(start):
        raise CaptureError(
            f"{name} has no WAV header; if it holds bare samples, give --format, such as ci16_le"
        )
    if start.startswith(b"RIFX"):
        raise CaptureError(f"{name} is a big-endian WAV file; convert it to an ordinary one")
    header = read(CHUNK.size)
    while len(header) == CHUNK.size and _PLAUSIBLE_ID.match(header):
        kind, size = CHUNK.unpack(header)
        if kind == b"data":
            if size == UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
                return struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
            return size
        for done in range(0, size, _MAX_CHUNK_BYTES):
            body = read(min(size - done, _MAX_CHUNK_BYTES))
            if kind in _DESCRIBING:
                chunks.setdefault(kind, body)
        header = read(CHUNK.size)
        if size % 2 and not is_chunk(header):  # Some writers forget the pad byte.
            header = header[1:] + read(1)
    raise CaptureError(f"{name} is damaged or cut before its samples begin; copy it again")


class _Walk:
    """Follows the chunks from the first `data` to the end of the file."""

    def __init__(self, file: BinaryIO, path: Path, size: int, chunks: dict[bytes, bytes]) -> None:
        self.file, self.path, self.end, self.chunks = file, path, size, chunks
        self.riff_end = CHUNK.unpack(self.read(0, CHUNK.size))[1] + CHUNK.size
        if size > _ID3_V1_BYTES and self.read(size - _ID3_V1_BYTES, 3) == b"TAG":
            self.end -= _ID3_V1_BYTES * (self.riff_end != size)

    def read(self, position: int, size: int) -> bytes:
        self.file.seek(position)
        return self.file.read(size)

    def extents(self, position: int, size: int) -> Iterator[Extent]:
        kind = b"data"
        extent = self.first_extent(position, size)
        size = extent.size
        while True:
            if kind == b"data":
                yield present_part(self.path, position, size, self.end)
            elif kind in _DESCRIBING:
                self.chunks.setdefault(kind, self.read(position, min(size, _MAX_CHUNK_BYTES)))
            position = self.after(position, size)
            header = self.read(position, CHUNK.size)
            if position >= self.end or (header.startswith(b"ID3") and not is_chunk(header)):
                return
            if not self.chunk_at(position):
                warn(f"{self.path}: the last {self.end - position:,} bytes were left over")
                return
            kind, size = CHUNK.unpack(header)
            position += CHUNK.size

    def after(self, start: int, size: int) -> int:
        end = start + size
        return end + 1 if size % 2 and not is_chunk(self.read(end, 4)) else end

    def chunk_at(self, position: int) -> bool:
        header = self.read(position, CHUNK.size)
        if len(header) < CHUNK.size or is_chunk(header):
            return len(header) == CHUNK.size
        if re.match(rb"ID3[\x02-\x04]\0", header):
            return True
        # Samples can spell a name by chance, but hardly one whose size leads to the end too.
        end = self.after(position + CHUNK.size, CHUNK.unpack(header)[1])
        fits = self.end <= end <= self.end + 1 or (
            end < self.end
            and end - position <= _MAX_CHUNK_BYTES
            and _PLAUSIBLE_ID.match(self.read(end, 4))
        )
        return bool(_PLAUSIBLE_ID.match(header) and fits)

    def first_extent(self, start: int, declared: int) -> Extent:
        rest = self.end - start
        for size in range(declared, rest + 1, _WRAP):
            end = self.after(start, size)
            if end >= self.end or self.chunk_at(end):
                return Extent(start, size)
        if declared == UNKNOWN_SIZE:
            return Extent(start, rest - self.trailing_chunk_bytes(start))
        if declared > rest:
            return present_part(self.path, start, declared, self.end)
        warn(
            f"{self.path} was not closed properly: its header counts {declared:,} bytes of "
            f"samples, but {rest:,} follow, and all are read"
        )
        return Extent(start, rest - self.trailing_chunk_bytes(start))

    def trailing_chunk_bytes(self, start: int) -> int:
        """Measure the notes that close a file whose samples have no usable size."""
        first = max(start, self.end - (1 << 16))
        tail = self.read(first, self.end - first)
        end = len(tail)
        for match in reversed(list(re.finditer(rb"LIST|id3 |ID3 |auxi", tail[:-4]))):
            size = CHUNK.unpack_from(tail, match.start())[1]
            if end - (match.start() + CHUNK.size + size) in (0, size % 2):
                end = match.start()
        return len(tail) - end


def _describe(path: Path, chunks: dict[bytes, bytes]) -> Recording:
    body = chunks.get(b"fmt ", b"")
    if len(body) < FORMAT.size:
        raise CaptureError(f"{path} has no format chunk before its samples; copy it again")
    code, channels, rate, _, frame_bytes, bits = FORMAT.unpack_from(body)
    if code == EXTENSIBLE and len(body) >= 26:
        (code,) = struct.unpack_from("<H", body, 24)
    # Values of 12 or 20 bits sit at the top of a wider word.
    bits = -(-bits // 8) * 8
    if channels and frame_bytes % channels == 0:
        bits = max(bits, 8 * frame_bytes // channels)
    if not channels or bits not in {PCM: (8, 16, 24, 32), FLOAT: (32, 64)}.get(code, ()):
        raise CaptureError(
            f"{path} has {channels} channels of {bits} bits in WAV encoding {code:#x}; "
            "convert it to PCM or float"
        )
    is_complex = channels == 2 and not names_audio(path.name)
    datatype = Datatype(is_complex, "f" if code == FLOAT else "u" if bits == 8 else "i", bits)

    facts = parse_name(path.name)
    frequency, time, next_file = _read_auxi(chunks.get(b"auxi", b""))
    if _may_be_local(path, chunks) or (time and facts.time and _differ_by_a_zone(time, facts.time)):
        time = None
    tags = stream_tags(rate, frequency or facts.frequency, time or facts.time)
    recording = Recording("wav", datatype, None, [], [], channels // datatype.values, tags)
    if next_file:
        recording.metadata["wav:next_file"] = next_file
        logging.getLogger("cptdsp").info("%s is one part; the next is %r", path, next_file)
    return recording


def _may_be_local(path: Path, chunks: dict[bytes, bytes]) -> bool:
    """SDRangel notes local time. Its mark is an `auxi` with no end time, and no other chunk."""
    is_unended = chunks.get(b"auxi", b"")[16:32] == bytes(16)
    return is_unended and len(chunks) == 2 and not _NOTES_UTC.match(path.name)


def _differ_by_a_zone(first: Time, second: Time) -> bool:
    return abs(first[0] - second[0]) >= _LEAST_ZONE_S


def _read_auxi(body: bytes) -> tuple[float | None, Time | None, str]:
    """Return the frequency, the start time and the next file's name."""
    text = body.replace(b"\0", b"").decode("latin-1")  # SDR Console's XML is UTF-16.
    if re.match(r"[\xff\xfe\xef\xbb\xbf\s]*<[?A-Za-z]", text):
        stated = dict(re.findall(r"(RadioCenterFreq|UTCSeconds)\s*(?:=\s*[\"']|>)([\d.]+)", text))
        seconds = as_number(stated.get("UTCSeconds"))
        return as_number(stated.get("RadioCenterFreq")), as_time((0, seconds or None)), ""
    if len(body) < 36:
        return None, None, ""
    year, month, _, day, hour, minute, second, ms, frequency = struct.unpack_from("<8H16xI", body)
    time = parse_time(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{ms:03}Z")
    next_file = body[68:164].partition(b"\0")[0].decode("cp1252", errors="replace").strip()
    return frequency, time, next_file if next_file.lower().endswith(".wav") else ""
