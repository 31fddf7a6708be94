"""A lock on a file's name, which leaves nothing on the disk and ends with its process.

The file itself cannot carry the lock, as it may not exist yet and is replaced by renaming. So one
byte of its folder does, chosen by the name. A folder takes only shared locks, so each writer sets
one and then looks for another's. Linux has such locks; elsewhere only this process is kept out.
"""

import contextlib
import hashlib
import os
import struct
import sys
import threading
import time
import weakref
from pathlib import Path

if sys.platform == "linux":
    import fcntl

_FLOCK = struct.Struct("hhqqi4x")
_TRIES = 4
_held: "weakref.WeakValueDictionary[Path, NameLock]" = weakref.WeakValueDictionary()
_taking = threading.Lock()


class NameLock:
    """Holds `path`, which has no links in it, until `release`. Raises BlockingIOError if taken."""

    _folder: int | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        digest = hashlib.sha256(os.fsencode(path.name)).digest()
        self._byte = int.from_bytes(digest[:7])
        with _taking:
            if path in _held or not self._take():
                self.release()
                raise BlockingIOError
            _held[path] = self

    def _take(self) -> bool:
        if sys.platform != "linux":
            return True
        try:
            self._folder = os.open(self._path.parent, os.O_RDONLY)
            for _ in range(_TRIES):
                self._ask(fcntl.F_OFD_SETLK, fcntl.F_RDLCK)
                if self._ask(fcntl.F_OFD_GETLK, fcntl.F_WRLCK) == fcntl.F_UNLCK:
                    return True
                # Two who came at the same moment see each other, and one should win.
                self._ask(fcntl.F_OFD_SETLK, fcntl.F_UNLCK)
                time.sleep(os.urandom(1)[0] / 25_000)
        except OSError:  # A folder that we may not list, or a file system without locks.
            return True
        return False

    def _ask(self, command: int, kind: int) -> int:
        assert self._folder is not None
        request = _FLOCK.pack(kind, os.SEEK_SET, self._byte, 1, 0)
        return _FLOCK.unpack(fcntl.fcntl(self._folder, command, request))[0]

    def release(self) -> None:
        if _held.get(self._path) is self:
            del _held[self._path]
        folder, self._folder = self._folder, None
        if folder is not None:
            with contextlib.suppress(OSError):
                os.close(folder)

    __del__ = release


def _release_in_child() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent's end."""
    global _taking
    _taking = threading.Lock()
    for lock in list(_held.values()):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)
