"""Memory that one block writes its output into, and that other processes read it from.

It is a file with no name, which the workers inherit. So nobody else can open it, and the system
takes it back with the last process that has it, however that one ends.
"""

import contextlib
import mmap
import os
import sys
import weakref
from collections import deque
from typing import IO

import numpy as np

from ...runtime.arrays import Array, address
from ...runtime.model.pool import ArrayPool, unused

# Only the part that is used takes any memory.
FILE_BYTES = 256 << 20
# Fewer bytes than this cross sooner by the socket.
LEAST_SHARED_BYTES = 16 << 10
_MOST_PIECES_OF_A_SIZE = 48
# A reader that holds so much is keeping its input, and gets copies from then on.
_MOST_VIEWS, _MOST_VIEWED_BYTES = 16, FILE_BYTES // 4

File = IO[bytes]


def new_file() -> File | None:
    """Return None where the system has no such memory to give."""
    if sys.platform != "linux" or not hasattr(os, "memfd_create"):
        return None
    with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
        file = cleanup.enter_context(open(os.memfd_create("cptdsp"), "r+b", buffering=0))
        file.truncate(FILE_BYTES)
        cleanup.pop_all()
        return file
    return None


def _mapped(file: File | None, access: int) -> mmap.mmap | None:
    with contextlib.suppress(OSError):
        return mmap.mmap(file.fileno(), FILE_BYTES, access=access) if file else None
    return None


class SharedPool(ArrayPool):
    """A pool whose long arrays lie in the file, as far as that has room."""

    def __init__(self, file: File | None) -> None:
        super().__init__()
        self._file, self._map = file, _mapped(file, mmap.ACCESS_WRITE)
        self._start = address(np.frombuffer(self._map, np.uint8)) if self._map else 0
        self._used = 0
        self._pieces: dict[int, list[Array]] = {}

    def share(self, items: Array) -> tuple[Array, int] | None:
        """Return the items in the file, copied only if they are not there yet, and their place.

        They stay as they are for as long as the returned array is held.
        """
        if items.nbytes < LEAST_SHARED_BYTES:
            return None
        if self._start <= (start := address(items)) < self._start + self._used:
            return items, start - self._start
        if (piece := self._piece(items.nbytes)) is None:
            return None
        copy = piece[: items.nbytes].view(items.dtype).reshape(items.shape)
        copy[:] = items
        return copy, address(copy) - self._start

    def _room(self, size: int) -> Array:
        piece = self._piece(size) if size >= LEAST_SHARED_BYTES else None
        return super()._room(size) if piece is None else piece[:size]

    def _piece(self, size: int) -> Array | None:
        size = max(1 << (size - 1).bit_length(), mmap.PAGESIZE)
        with self._lock:
            pieces = self._pieces.setdefault(size, [])
            for index in range(len(pieces)):
                if unused(pieces, index):
                    return pieces[index]
            is_full = self._used + size > FILE_BYTES or len(pieces) >= _MOST_PIECES_OF_A_SIZE
            if is_full or not (self._file and self._map):
                return None
            try:
                # A shortage must show here: at the first write it would be a SIGBUS.
                os.posix_fallocate(self._file.fileno(), self._used, size)
            except OSError:
                return None
            pieces.append(np.frombuffer(self._map, np.uint8, size, self._used))
            self._used += size
            return pieces[-1]


class Borrower:
    """Reads arrays from the file, and notices when the last view of each is gone.

    Attributes:
        returned: the numbers of the loans that are over, for the caller to take away.
    """

    def __init__(self, file: File) -> None:
        self.returned: deque[int] = deque()
        self._file, self._map = file, _mapped(file, mmap.ACCESS_READ)
        self._views: dict[int, tuple[int, weakref.ref[Array]]] = {}

    def borrow(self, loan: int, place: int, size: int) -> Array:
        held = [size for size, _ in list(self._views.values())]
        if not self._map or len(held) >= _MOST_VIEWS or sum(held) >= _MOST_VIEWED_BYTES:
            copy = np.frombuffer(os.pread(self._file.fileno(), size, place), np.uint8)
            self.returned.append(loan)
            return copy
        # Each view of this array refers to it, and keeps it alive.
        data = np.frombuffer(self._map, np.uint8, size, place)
        self._views[loan] = size, weakref.ref(data, lambda _: self._give_back(loan))
        return data

    def _give_back(self, loan: int) -> None:
        del self._views[loan]
        self.returned.append(loan)
