"""A text file that grows by rows, and ends on a whole one however the program ends."""

import contextlib
import io
import os
import stat
import subprocess
import sys

from ...captures.outputs import Output, write_all

# A kill cuts a write short at a page's end, and only another process can undo that. This one is
# told each size at which the file is whole, and returns to the last when the telling stops.
_GUARD = """
import os, sys
for size in sys.stdin.buffer: pass
os.ftruncate(1, int(size))
"""


class RowFile:
    """Rows go to a draft of `output` until `publish`, and from then on to the file itself."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._file: io.FileIO | None = None
        self._guard: subprocess.Popen[bytes] | None = None
        self._size = 0
        self._is_regular = self._is_published = False

    @property
    def would_replace(self) -> bool:
        """Whether an old file is still there, and has something to lose."""
        path = self._output.path
        return not self._is_published and path.is_file() and path.stat().st_size > 0

    def append(self, rows: bytes) -> None:
        if self._file is None:
            self._file = self._output.draft()
            self._is_regular = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        if self._is_published and self._is_regular:
            self._tell_guard(self._file)
        try:
            write_all(self._file, rows)
        except BaseException:
            if self._is_regular:
                self._size += rows.rfind(b"\n", 0, self._file.tell() - self._size) + 1
                self._file.truncate(self._file.seek(self._size))
            raise
        self._size += len(rows)
        if self._guard is not None:
            self._tell_guard(self._file)

    def publish(self) -> None:
        """Put the rows in the old file's place, if there are any."""
        if self._file is not None and self._size and not self._is_published:
            if self.would_replace:
                os.fsync(self._file.fileno())
            self._output.commit()
            self._is_published = True

    def close(self) -> None:
        if self._guard is not None:
            with self._guard:
                self._guard.kill()
        self._output.close()

    def _tell_guard(self, file: io.FileIO) -> None:
        with contextlib.suppress(OSError):  # The rows are worth more than their guard.
            self._guard = self._guard or subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _GUARD],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            assert self._guard.stdin is not None
            self._guard.stdin.write(b"%d\n" % self._size)
