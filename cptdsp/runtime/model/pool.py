"""Reuse of output arrays, which saves the page faults of a fresh allocation per chunk."""

import sys
import threading

import numpy as np

from ..arrays import CACHE_LINE, Array, aligned
from .ports import Port

_SMALL_BYTES = 4096
_MOST_KEPT = 24


def _references(arrays: list[Array], index: int) -> int:
    return sys.getrefcount(arrays[index])


_UNUSED = _references([np.empty(0)], 0)


def unused(arrays: list[Array], index: int) -> bool:
    """Whether nothing but the list refers to one of its arrays."""
    return _references(arrays, index) == _UNUSED


class ArrayPool:
    """Hands out arrays, and takes each back by itself once the last view of it is gone.

    Every NumPy view refers to its base, so the base's reference count says whether a queue, a
    block or ZeroMQ still reads it. Nobody has to release anything.
    """

    def __init__(self) -> None:
        self._storage: list[Array] = []
        self._lock = threading.Lock()

    def take(self, port: Port, length: int) -> Array:
        size = length * port.item_bytes
        if size <= _SMALL_BYTES:
            return port.empty(length)
        return self._room(size).view(np.dtype(port.dtype)).reshape(-1, *port.shape)

    def _room(self, size: int) -> Array:
        return aligned(self._free(size + CACHE_LINE), size)

    def _free(self, size: int) -> Array:
        with self._lock:
            for index in range(len(self._storage)):
                fits = size <= len(self._storage[index]) <= 4 * size
                if fits and unused(self._storage, index):
                    return self._storage[index]
            # The slack lets the next chunk, which may be a little longer, fit too.
            fresh = np.empty(size + size // 8, np.uint8)
            self._storage = [*self._storage[1 - _MOST_KEPT :], fresh]
            return fresh
