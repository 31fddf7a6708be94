"""Text files and lists of numbers, as editors and spreadsheets really save them."""

import bz2
import codecs
import gzip
import io
import lzma
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .errors import CaptureError, MissingFileError
from .lists.columns import Wanted
from .lists.tables import parse_list
from .outputs import PathLike

MAX_TEXT_BYTES = 64 << 20
DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: PathLike) -> str:
    """Return a file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode_text(_read_bytes(path), str(path))


def decode_text(data: bytes, name: str) -> str:
    """Do as `read_text` does, for bytes that came from the file called `name`."""
    if data.startswith(_WORKBOOK_MAGIC):
        raise CaptureError(f"{name} is a workbook or an archive, not text; save it as CSV or text")
    encoding = next((each for mark, each in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:  # UTF-16 without a mark.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise CaptureError(f"{name} is not whole, valid text; save it as UTF-8") from None
        # Code pages agree on digits and keys, so a wrong choice can only garble free text.
        # What is valid stays UTF-8, as one edit in another editor leaves a file of both.
        text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise CaptureError(f"{name} holds binary data, not text; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_numbers(
    path: PathLike,
    *,
    complex_valued: bool = False,
    heading: str = "",
    from_zero: bool = False,
    table: bool = False,
) -> Array:
    """Return a list of finite numbers from a text, CSV or `.npy` file.

    The list is one column or one row. A title, a header, blank rows, comments, and columns of
    names or of row numbers are passed over. What could be read in two ways is refused.

    Args:
        path: the file.
        complex_valued: give complex128, not float64. The file may then hold values such as
            `1+0j` or `1+0i`, or a real and an imaginary column.
        heading: a word, such as "gain", that picks among several columns by their header.
        from_zero: a value's place has a meaning, so any row numbers must run 0, 1, 2, ...
        table: the file may have several columns of values, and its rows are then kept.
    """
    data = _read_bytes(path)
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _load_npy(data, str(path), complex_valued, table)
    text = unicodedata.normalize("NFKC", decode_text(data, str(path)))
    try:
        return parse_list(text, Wanted(complex_valued, heading, from_zero, table))
    except CaptureError as error:
        raise CaptureError(f"{path}: {error}") from None


def _read_bytes(path: PathLike) -> bytes:
    file = Path(path).expanduser()
    if file.is_dir():
        raise CaptureError(f"{path} is a folder; give the name of a file")
    if not file.exists():
        mend = "check the name and the folder"
        mend = "for standard input, give /dev/stdin" if str(path) == "-" else mend
        raise MissingFileError(f"there is no file {path}; {mend}")
    with file.open("rb") as stream:
        data = stream.read(MAX_TEXT_BYTES + 1)
    if len(data) <= MAX_TEXT_BYTES:
        data = _unpacked(data, path)
    if len(data) > MAX_TEXT_BYTES:
        raise CaptureError(
            f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for a text file or a list; "
            "check that it is the right file"
        )
    return data


def _unpacked(data: bytes, path: PathLike) -> bytes:
    """NumPy and pandas compress what they save under a name such as gains.csv.gz."""
    for magic, opener in DECOMPRESSORS.items():
        if data.startswith(magic):
            try:
                with opener(io.BytesIO(data)) as stream:
                    return stream.read(MAX_TEXT_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise CaptureError(f"{path} cannot be unpacked ({error}); copy it again") from None
    return data


def _load_npy(data: bytes, name: str, complex_valued: bool, table: bool) -> Array:
    try:
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds.
        raise CaptureError(
            f"{name} is not a plain NumPy array ({error}); save it again with numpy.save"
        ) from None
    if values.dtype.kind not in ("iufc" if complex_valued else "iuf"):
        wanted = "numbers" if complex_valued else "real numbers"
        raise CaptureError(f"{name} holds {values.dtype} values; save an array of {wanted}")
    if table and values.ndim == 2:
        return values
    if complex_valued and values.dtype.kind != "c" and values.shape[1:] == (2,) and values.size > 2:
        values = values @ np.array([1, 1j])
    if values.size == 0 or values.squeeze().ndim > 1:
        raise CaptureError(f"{name} has the shape {values.shape}; save one row of numbers")
    values = values.ravel().astype(np.complex128 if complex_valued else np.float64)
    if not np.isfinite(values).all():
        index = np.flatnonzero(~np.isfinite(values))[0]
        raise CaptureError(f"{name}: item {index} is {values[index]}; give finite numbers")
    return values
