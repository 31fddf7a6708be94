"""NumPy's `.npy`: one axis of samples, and perhaps one of channels. Nothing is unpickled."""

import math
import struct
from pathlib import Path

import numpy as np

from ..datatypes import Datatype
from ..errors import CaptureError, warn
from ..names import parse_name
from ..recording import Extent, PlainFile, Recording, present_part, stream_tags
from ..writer import Writer

MAGIC = np.lib.format.MAGIC_PREFIX
_HEADER_BYTES = 128
# With more columns than this, and fewer rows, the rows are the channels.
_MOST_COLUMNS = 64


def read(path: Path) -> Recording:
    storage = PlainFile(path)
    with storage.open() as file:
        try:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
        except Exception as error:  # NumPy's header parser raises many kinds.
            raise CaptureError(
                f"{path} is not a NumPy array ({error}); save it with numpy.save"
            ) from None
        start = file.tell()
    datatype = _datatype(path, dtype)
    channels, by_rows = channels_of(path, shape)
    planar = channels > 1 and by_rows != fortran_order

    size = math.prod(shape) * dtype.itemsize
    if planar and start + size > storage.size:
        raise CaptureError(f"{path} is cut short, and its last channel with it; copy it again")
    extent: Extent = present_part(path, start, size, storage.size)
    if start + size < storage.size:
        warn(f"{path}: {storage.size - start - size:,} bytes after the array were left over")
    tags = stream_tags(*parse_name(path.name)[:3])
    return Recording("npy", datatype, storage, [extent], [path], channels, tags, planar=planar)


def channels_of(path: Path, shape: tuple[int, ...]) -> tuple[int, bool]:
    """Return the number of an array's channels, and whether they are its rows."""
    axes = [size for size in shape if size != 1]
    if len(axes) > 2 or min(shape, default=0) < 0:
        raise CaptureError(f"{path} has the shape {shape}; save it as (samples, channels)")
    if len(axes) < 2:
        return 1, False
    by_rows = axes[1] > _MOST_COLUMNS and 0 < axes[0] < axes[1]
    return max(1, axes[0 if by_rows else 1]), by_rows


def _datatype(path: Path, dtype: np.dtype) -> Datatype:
    is_pair = dtype.names is not None and len(dtype.names) == 2 and dtype[0] == dtype[1]
    value = dtype[0] if is_pair and dtype.itemsize == 2 * dtype[0].itemsize else dtype
    if value.kind == "c" and not is_pair:
        is_pair, value = True, np.empty(0, dtype).real.dtype
    if value.kind not in "iuf" or value.itemsize > 8:
        raise CaptureError(f"{path} holds {dtype} values, not samples; save a complex64 array")
    return Datatype(is_pair, value.kind, 8 * value.itemsize, value.str[0] == ">")


class NpyWriter(Writer):
    @staticmethod
    def check(datatype: Datatype) -> None:
        if datatype.kind != "f":
            raise CaptureError(f".npy is written as floats, not {datatype.name}; use cf32 or cf64")

    def header(self) -> bytes:
        kind = "c" if self.datatype.is_complex else "f"
        fields = {
            "descr": f"{self.datatype.value_dtype.str[0]}{kind}{self.datatype.sample_bytes}",
            "fortran_order": False,
            "shape": (self.samples, self.channels) if self.channels > 1 else (self.samples,),
        }
        # Padded to a fixed size, so that the shape can grow in place.
        size = _HEADER_BYTES - len(MAGIC) - 4
        return MAGIC + struct.pack("<BBH", 1, 0, size) + f"{fields!r:<{size - 1}}\n".encode()
