"""Getting the bytes of samples from a file, straight into the caller's memory.

Files are read, not mapped: a mapping grows the resident set, and kills the process if the file
shrinks.
"""

import bisect
import contextlib
import itertools
import weakref
from pathlib import Path
from typing import Any

from .archives import DAMAGE, Member, Unpacked, damaged
from .errors import CaptureError
from .recording import Recording

# Each has `files`, which must not be replaced meanwhile.
open_readers: "weakref.WeakSet[Any]" = weakref.WeakSet()


def files_being_read() -> list[Path]:
    return [file for reader in list(open_readers) for file in reader.files]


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
        open_readers.add(self)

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
        if isinstance(self._storage, Member | Unpacked):
            return damaged(self._name, error)
        return CaptureError(f"cannot read {self._name}: {getattr(error, 'strerror', error)}")

    def close(self) -> None:
        open_readers.discard(self)
        self._stack.close()
