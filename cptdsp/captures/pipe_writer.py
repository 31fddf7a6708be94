"""Writing to a named pipe, a device or standard output, in a way that a run's end can cut short."""

import contextlib
import errno
import io
import os
import select
import stat
import sys
import threading
import time
from pathlib import Path
from typing import Any

from .paths import STANDARD_STREAM

_WAIT_S = 0.05
# Once the graph is told to stop, a reader that takes nothing for this long has stalled.
_PATIENCE_S = 1.0


class Stalled(OSError):
    """The run is ending, and the pipe takes nothing."""


class PipeWriter(io.RawIOBase):
    """Waits for a reader, and for room, until `aborting` or soon after `stopping`."""

    def __init__(self, path: Path, stopping: threading.Event, aborting: threading.Event) -> None:
        self._path, self._stopping, self._aborting = path, stopping, aborting
        self._name = "standard output" if path == STANDARD_STREAM else str(path)
        self._descriptor: int | None = None
        self._most_bytes: int | None = None
        self._written = 0
        self._progress_at = time.monotonic()

    def write(self, data: Any) -> int:
        """Write what fits within a short wait, which may be nothing."""
        if self._descriptor is None and not self._open():
            self._give_up_if_ending("had no reader")
            time.sleep(_WAIT_S)
            return 0
        assert self._descriptor is not None
        count = 0
        if sys.platform == "win32" or is_ready(self._descriptor, select.POLLOUT):
            with contextlib.suppress(BlockingIOError):
                count = os.write(self._descriptor, data[: self._most_bytes])
        if count:
            self._written, self._progress_at = self._written + count, time.monotonic()
        else:
            self._give_up_if_ending("was not being read")
        return count

    def tell(self) -> int:
        return self._written

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)
        super().close()

    def _open(self) -> bool:
        if self._path == STANDARD_STREAM:
            sys.stdout.flush()
            self._descriptor = self._open_standard_output()
            return True
        try:
            self._descriptor = os.open(self._path, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0))
        except OSError as error:
            if error.errno != errno.ENXIO or not self._path.is_fifo():
                raise
        return self._descriptor is not None

    def _open_standard_output(self) -> int:
        """Other programs share standard output, so it must not itself be made non-blocking."""
        mode = os.fstat(1).st_mode
        if sys.platform == "linux" and stat.S_ISFIFO(mode):
            with contextlib.suppress(OSError):
                return os.open("/proc/self/fd/1", os.O_WRONLY | os.O_NONBLOCK)
        if sys.platform != "win32" and not stat.S_ISREG(mode):
            self._most_bytes = select.PIPE_BUF  # A pipe that is ready takes this much at once.
        return os.dup(1)

    def _give_up_if_ending(self, state: str) -> None:
        idle_s = time.monotonic() - self._progress_at
        if self._aborting.is_set() or (self._stopping.is_set() and idle_s > _PATIENCE_S):
            raise Stalled(f"{self._name} {state}")


def is_ready(descriptor: int, event: int) -> bool:
    """Wait briefly for `event`, or for the other end to leave."""
    poll = select.poll()
    poll.register(descriptor, event)
    return bool(poll.poll(1000 * _WAIT_S))
