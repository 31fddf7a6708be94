"""Reading samples from a named pipe, a device or standard input, without ever waiting long."""

import contextlib
import io
import os
import select
import sys
import time
from pathlib import Path

from .errors import CaptureError, warn
from .formats import wav
from .formats.signatures import START_BYTES, identify, may_begin_header, refusal
from .paths import STANDARD_STREAM
from .pipe_writer import is_ready
from .readers import open_readers
from .recording import Recording, warn_of_partial_sample

_PIPE_BYTES = 1 << 20
_MAX_HEADER_BYTES = 1 << 24
# A slow stream's first samples are held back no longer than this, in case a header is coming.
_SIGNATURE_WAIT_S = 0.25


class PipeReader:
    """Gives whole samples as they arrive, once `find_header` has said that it may.

    Attributes:
        header: what the pipe's WAV header says, if it has one.
        ended: the writer has closed the pipe.
        chunk_left: in a WAV stream, the bytes left of the present chunk; otherwise None.
    """

    def __init__(self, path: Path) -> None:
        self.name = "standard input" if path == STANDARD_STREAM else str(path)
        self.header: Recording | None = None
        self.ended = self._drained = self._past_header = self._in_wav_header = False
        self._first_at = 0.0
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
        open_readers.add(self)
        if sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):  # A longer pipe rides out our pauses.
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def find_header(self) -> bool:
        """Wait briefly; return whether the samples come next. Any header but WAV's is refused."""
        if self._past_header:
            return True
        self._look_ahead(max(START_BYTES, 2 * len(self._ahead) * self._in_wav_header))
        container = identify(self._ahead)
        if container == "wav":
            self._in_wav_header = True
            self._past_header = self._read_wav_header()
        elif container:
            raise refusal(self.name, container)
        elif self._drained or len(self._ahead) >= START_BYTES:
            self._past_header = True
        elif self._ahead and not may_begin_header(self._ahead):
            self._first_at = self._first_at or time.monotonic()
            self._past_header = time.monotonic() - self._first_at > _SIGNATURE_WAIT_S
        return self._past_header

    def _read_wav_header(self) -> bool:
        stream = io.BytesIO(self._ahead)
        try:
            self.header, size = wav.read_stream(stream.read, Path(self.name))
        except CaptureError:
            if stream.read(1) or self._drained or len(self._ahead) > _MAX_HEADER_BYTES:
                raise
            return False  # The rest of it is still to come.
        self._ahead = stream.read()
        self._begin_chunk(size)
        return True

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

    def _begin_chunk(self, size: int | None, is_data: bool = True) -> None:
        self.chunk_left, self._chunk_is_data, self._chunk_pad = size, is_data, (size or 0) % 2

    def _next_chunk(self) -> bool:
        size = self._chunk_pad + wav.CHUNK.size
        if not self._look_ahead(size):
            return False
        header = self._ahead[self._chunk_pad : size]
        if len(header) == wav.CHUNK.size and wav.is_chunk(header):
            kind, body_bytes = wav.CHUNK.unpack(header)
            self._ahead = self._ahead[size:]
            self._begin_chunk(body_bytes, kind == b"data")
            return body_bytes > 0
        # Samples that go on mean that the size was a placeholder.
        self._begin_chunk(None, self._chunk_is_data and bool(header) and header[:3] != b"ID3")
        return True

    def _ready(self) -> bool:
        return sys.platform == "win32" or is_ready(self._file.fileno(), select.POLLIN)

    def _look_ahead(self, size: int) -> bool:
        """Wait briefly; return whether `size` bytes are in hand, or all that there will be."""
        if len(self._ahead) < size and not self._drained and self._ready():
            more = self._file.read(size - len(self._ahead))
            self._ahead += more or b""
            self._drained = more == b""
        return self._drained or len(self._ahead) >= size

    def _read_some(self, buffer: memoryview) -> int:
        if self._ahead:
            count = min(len(self._ahead), len(buffer))
            buffer[:count], self._ahead = self._ahead[:count], self._ahead[count:]
            return count
        received = 0 if self._drained else self._file.readinto(buffer) if self._ready() else None
        self.ended = received == 0
        return received or 0

    def close(self) -> None:
        open_readers.discard(self)
        self._file.close()
