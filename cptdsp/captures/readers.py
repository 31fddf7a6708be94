"""Getting the bytes of samples from a file or a pipe, straight into the caller's memory.

Files are read, not mapped: a mapping grows the resident set, and kills the process if the file
shrinks.
"""

import bisect
import contextlib
import itertools
import os
import select
import sys
import weakref
from pathlib import Path
from typing import Any

from .archives import DAMAGE, Member, damaged
from .errors import CaptureError, warn
from .formats import wav
from .paths import STANDARD_STREAM
from .recording import Recording, warn_of_partial_sample

_WAIT_S = 0.05
_PIPE_BYTES = 1 << 20
_open_readers: "weakref.WeakSet[FileReader | PipeReader]" = weakref.WeakSet()


def files_being_read() -> list[Path]:
    return [file for reader in list(_open_readers) for file in reader.files]


class FileReader:
    """Reads a recording's extents as if they were one run of bytes."""

    def __init__(self, recording: Recording, name: Path) -> None:
        assert recording.storage is not None
        self.files = [file.absolute() for file in recording.files]
        self._name, self._storage, self._extents = name, recording.storage, recording.extents
        self._ends = list(itertools.accumulate(extent.size for extent in self._extents))
        self._stack = contextlib.ExitStack()
        self._at = -1
        try:
            self._file: Any = self._stack.enter_context(self._storage.open())
        except DAMAGE as error:
            raise self._failure(error) from None
        _open_readers.add(self)

    def read_at(self, position: int, buffer: memoryview) -> int:
        """Fill `buffer`, and return the count of bytes: fewer only if the file has shrunk."""
        done = 0
        try:
            while done < len(buffer):
                index = bisect.bisect_right(self._ends, position + done)
                left = self._ends[index] - position - done
                start = self._extents[index].start + self._extents[index].size - left
                if start != self._at:
                    self._file.seek(start)
                count = self._file.readinto(buffer[done : done + left])
                self._at = start + count
                if not count:
                    break
                done += count
        except DAMAGE as error:
            raise self._failure(error) from None
        return done

    def _failure(self, error: Exception) -> CaptureError:
        if isinstance(self._storage, Member):
            return damaged(self._name, error)
        return CaptureError(f"cannot read {self._name}: {getattr(error, 'strerror', error)}")

    def close(self) -> None:
        _open_readers.discard(self)
        self._stack.close()


class PipeReader:
    """Reads whole samples as they arrive, and never waits long.

    Attributes:
        ended: the writer has closed the pipe.
        chunk_left: in a WAV stream, the bytes left of the present chunk; otherwise None.
    """

    def __init__(self, path: Path) -> None:
        self.name = "standard input" if path == STANDARD_STREAM else str(path)
        self.ended = False
        self.chunk_left: int | None = None
        self._chunk_is_data = True
        self._chunk_pad = 0
        self._ahead = b""  # Taken from the pipe to look at, and still to be read.
        self._partial = b""  # The start of a sample.
        try:
            # Opening a named pipe would otherwise block until its writer comes.
            flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)
            descriptor = os.dup(0) if path == STANDARD_STREAM else os.open(path, flags)
        except OSError as error:
            raise CaptureError(f"cannot read {self.name}: {error.strerror}") from None
        self._file = os.fdopen(descriptor, "rb", buffering=0)
        if self._file.isatty() and path == STANDARD_STREAM:
            self._file.close()
            raise CaptureError(
                "standard input is a terminal; pipe samples in, as in rtl_sdr - | ..."
            )
        # The shell may have made a file our standard input.
        self.files = [Path("/dev/stdin") if path == STANDARD_STREAM else path]
        _open_readers.add(self)
        if sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):  # A longer pipe rides out our pauses.
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def peek(self, size: int) -> bytes:
        """Wait for `size` bytes or the end, and return them without using them up."""
        while not self._look_ahead(size):
            pass
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        data = self.peek(size)
        self._ahead = self._ahead[size:]
        return data

    def read_samples(self, buffer: memoryview, item_bytes: int) -> int:
        """Put what has come into `buffer`, and return the count of whole samples."""
        held = len(self._partial)
        buffer[:held] = self._partial
        filled = held + self._read_data(buffer[held:])
        count, extra = divmod(filled, item_bytes)
        self._partial = bytes(buffer[filled - extra : filled])
        if self.ended:
            warn_of_partial_sample(self.name, extra)
        return count

    def _read_data(self, buffer: memoryview) -> int:
        if self.chunk_left == 0 and not self._next_chunk():
            return 0
        count = self._read_some(buffer[: self.chunk_left])
        if self.chunk_left is not None:
            self.chunk_left -= count
            if self.ended and self.chunk_left and self._chunk_is_data:
                warn(f"{self.name} ended {self.chunk_left:,} bytes before its WAV header said")
        return count if self._chunk_is_data else 0

    def begin_chunk(self, size: int | None, is_data: bool = True) -> None:
        self.chunk_left, self._chunk_is_data, self._chunk_pad = size, is_data, (size or 0) % 2

    def _next_chunk(self) -> bool:
        size = self._chunk_pad + wav.CHUNK.size
        if not self._look_ahead(size):
            return False
        header = self._ahead[self._chunk_pad : size]
        if len(header) == wav.CHUNK.size and wav.is_chunk(header):
            kind, body_bytes = wav.CHUNK.unpack(self.read(size)[-wav.CHUNK.size :])
            self.begin_chunk(body_bytes, kind == b"data")
            return body_bytes > 0
        # Samples that go on mean that the size was a placeholder.
        self.begin_chunk(None, self._chunk_is_data and bool(header) and header[:3] != b"ID3")
        return True

    def _ready(self) -> bool:
        return sys.platform == "win32" or bool(select.select([self._file], [], [], _WAIT_S)[0])

    def _look_ahead(self, size: int) -> bool:
        """Wait briefly; return whether `size` bytes are in hand, or all that there will be."""
        if len(self._ahead) < size and self._ready():
            more = self._file.read(size - len(self._ahead))
            self._ahead += more or b""
            if more == b"":
                return True
        return len(self._ahead) >= size

    def _read_some(self, buffer: memoryview) -> int:
        if self._ahead:
            count = min(len(self._ahead), len(buffer))
            buffer[:count], self._ahead = self._ahead[:count], self._ahead[count:]
            return count
        received = self._file.readinto(buffer) if self._ready() else None
        self.ended = received == 0
        return received or 0

    def close(self) -> None:
        _open_readers.discard(self)
        self._file.close()
