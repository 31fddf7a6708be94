"""SDRangel's `.sdriq`: a 32-byte header with a checksum, then pairs of 16 or 24 bits."""

import struct
import zlib
from pathlib import Path

from ...runtime.model.tags import as_time
from ..datatypes import Datatype
from ..errors import CaptureError, warn
from ..recording import Extent, PlainFile, Recording, stream_tags

_HEADER = struct.Struct("<IQQI4xI")
_DATATYPES = {16: Datatype(True, "i", 16), 24: Datatype(True, "i", 32, unused_bits=8)}


def recognises(start: bytes) -> bool:
    if len(start) < _HEADER.size:
        return False
    *_, bits, checksum = _HEADER.unpack_from(start)
    return bits in _DATATYPES and checksum == zlib.crc32(start[: _HEADER.size - 4])


def read(path: Path, datatype: Datatype | None) -> Recording:
    storage = PlainFile(path)
    with storage.open() as file:
        header = file.read(_HEADER.size)
        start = _HEADER.size * (1 + recognises(file.read(_HEADER.size)))  # Old versions wrote two.
    if len(header) < _HEADER.size:
        raise CaptureError(f"{path} is too short for an SDRangel header, so it holds no samples")
    rate, frequency, start_ms, bits, _ = _HEADER.unpack(header)
    if datatype is None or datatype.name == _DATATYPES.get(bits, datatype).name:
        datatype = _DATATYPES.get(bits, datatype)
    if datatype is None:
        raise CaptureError(
            f"{path} has a damaged SDRangel header; give --format ci16_le or ci32_le to read the "
            "samples after it"
        )
    tags = []
    if recognises(header):
        if 10**9 <= start_ms < 10**10:  # Early versions counted seconds.
            start_ms *= 1000
        time = as_time((start_ms // 1000, start_ms % 1000 / 1000)) if start_ms else None
        tags = stream_tags(rate, frequency or None, time)
    else:
        warn(
            f"{path} fails its header's checksum, so its rate ({rate} Hz) and frequency "
            f"({frequency} Hz) are not trusted; state them yourself if they are right"
        )
    extent = Extent(start, storage.size - start)
    return Recording("sdriq", datatype, storage, [extent], [path], tags=tags)
