"""Compressed files and members of archives, read in place. Nothing is unpacked onto the disk."""

import contextlib
import functools
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, cast

from .errors import CaptureError, warn
from .text import DECOMPRESSORS, MAX_TEXT_BYTES

# A plain tar is not unpacked, so its size has no limit.
MAX_UNPACKED_BYTES = 8 << 30
MAX_MEMBERS = 10_000
_MAX_HEADER_BYTES = 1 << 20

DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)


@dataclass
class Member:
    """A regular file in an archive, as a `Storage`."""

    archive: Path
    entry: tarfile.TarInfo | zipfile.ZipInfo
    name: PurePosixPath
    size: int

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        if isinstance(self.entry, zipfile.ZipInfo):
            with zipfile.ZipFile(self.archive) as archive, archive.open(self.entry) as member:
                yield cast(BinaryIO, member)
        else:
            with _open_stream(self.archive) as stream:
                yield cast(BinaryIO, _Window(stream, self.entry.offset_data))

    def read_whole(self) -> bytes:
        if self.size > MAX_TEXT_BYTES:
            raise CaptureError(
                f"{self.archive}: {self.name.name!r} is over the limit of "
                f"{MAX_TEXT_BYTES >> 20} MiB for metadata"
            )
        try:
            with self.open() as stream:
                return stream.read(self.size)
        except DAMAGE as error:
            raise damaged(self.archive, error) from None


class Unpacked:
    """A compressed file's content, as a `Storage`. Only unpacking it all tells its size."""

    def __init__(self, path: Path) -> None:
        self.path, facts = path.absolute(), path.stat()
        self.size, is_whole = _measure(self.path, facts.st_size, facts.st_ctime_ns)
        _check_limits(path, 1, self.size)
        if not is_whole:
            warn(
                f"{path} is cut short: its first {self.size:,} bytes can be unpacked, and are read"
            )

    def open(self) -> BinaryIO:
        return _open_stream(self.path)


@functools.lru_cache(maxsize=4)
def _measure(path: Path, *version: int) -> tuple[int, bool]:
    """Return the unpacked size, and whether the end is there. A command opens its input twice."""
    size = 0
    try:
        with _open_stream(path) as stream:
            while size <= MAX_UNPACKED_BYTES and (piece := stream.read1(1 << 20)):
                size += len(piece)
    except EOFError:
        return size, False
    except DAMAGE as error:
        raise damaged(path, error) from None
    return size, True


def unpacked_start(path: Path, size: int) -> bytes:
    """Return up to `size` bytes from the start of a compressed file's content."""
    start = b""
    try:
        with contextlib.suppress(EOFError), _open_stream(path) as stream:
            while len(start) < size and (piece := stream.read1(size - len(start))):
                start += piece
    except DAMAGE as error:
        raise damaged(path, error) from None
    return start


class _Window:
    """A stream whose positions count from `start`."""

    def __init__(self, stream: Any, start: int) -> None:
        self.read, self.readinto = stream.read, stream.readinto
        self.seek = lambda position: stream.seek(start + position)
        self.seek(0)


class _HeaderGuard:
    """Stops tarfile from loading a "file name" of gigabytes while it lists the members."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.seek, self.tell = stream, stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_HEADER_BYTES:
            raise tarfile.TarError("a header is absurdly long")
        return self._stream.read(size)


def damaged(path: object, error: Exception) -> CaptureError:
    return CaptureError(f"{path} is damaged or is not an archive ({error}); copy it again")


def list_members(path: Path) -> list[Member]:
    """Return the regular files. Links are left out, so no name can lead outside the archive."""
    with path.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
    members: list[Member] = []
    try:
        members.extend(_zip_members(path.absolute()) if is_zip else _tar_members(path.absolute()))
    except CaptureError:
        raise
    except (*DAMAGE, ValueError, NotImplementedError, RecursionError) as error:
        raise damaged(path, error) from None
    # macOS adds a "._" twin of each file. Of two members with one name, the later is the update.
    return list({m.name: m for m in members if not m.name.name.startswith("._")}.values())


def _open_stream(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(262)
    if not start.endswith(b"ustar"):
        for magic, opener in DECOMPRESSORS.items():
            if start.startswith(magic):
                return opener(path, "rb")
    return path.open("rb")


def _tar_members(path: Path) -> Iterator[Member]:
    with (
        _open_stream(path) as stream,
        tarfile.TarFile(fileobj=cast(Any, _HeaderGuard(stream))) as archive,
    ):
        plain = isinstance(stream, io.BufferedReader)
        for count, entry in enumerate(archive, 1):
            end = entry.offset_data + entry.size
            _check_limits(path, count, 0 if plain else end)
            if entry.issparse() or entry.size < 0:
                raise CaptureError(f"{path} holds a sparse file; unpack it with tar and open that")
            missing = max(0, end - path.stat().st_size) if plain else 0
            if entry.isreg():
                yield Member(path, entry, PurePosixPath(entry.name), entry.size - missing)
            if missing:
                warn(
                    f"{path} is cut short: the last {missing:,} bytes of {entry.name!r} are missing"
                )
            if plain and end + tarfile.BLOCKSIZE > path.stat().st_size:
                return  # A recording that was killed has no closing blocks.


def _zip_members(path: Path) -> Iterator[Member]:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    _check_limits(path, len(entries), sum(entry.file_size for entry in entries))
    for entry in entries:
        # Python unpacks zip's other methods with no bound on memory.
        if entry.flag_bits & 1 or entry.compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise CaptureError(f"{path} is encrypted or unusually packed; unzip it and open that")
        if not entry.is_dir():
            name = PurePosixPath(entry.filename.replace("\\", "/"))
            yield Member(path, entry, name, entry.file_size)


def _check_limits(path: Path, members: int, unpacked_bytes: int) -> None:
    if members > MAX_MEMBERS or unpacked_bytes > MAX_UNPACKED_BYTES:
        raise CaptureError(
            f"{path} is over the limit of {MAX_UNPACKED_BYTES >> 30} GiB unpacked and "
            f"{MAX_MEMBERS:,} members; if you trust it, unpack it yourself and open the result"
        )
