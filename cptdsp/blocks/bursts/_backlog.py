"""The recent part of a stream, for blocks that cut pieces out of it."""

import bisect

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.ports import Port


class Backlog:
    """Holds chunks as they came, and copies only what is asked for. Offsets are absolute."""

    def __init__(self, port: Port) -> None:
        self._nothing = port.empty()
        self._chunks: list[Array] = []
        self._starts: list[int] = []
        self.end = 0

    def append(self, items: Array) -> None:
        self._chunks.append(items)
        self._starts.append(self.end)
        self.end += len(items)

    def between(self, start: int, stop: int) -> Array:
        """Return a copy of the items from `start` up to `stop`, or to the end if that is sooner."""
        within = slice(self._holder(start), bisect.bisect_left(self._starts, stop))
        held = zip(self._chunks[within], self._starts[within], strict=True)
        parts = [chunk[max(start - first, 0) : stop - first] for chunk, first in held]
        return np.concatenate([self._nothing, *parts])

    def forget(self, before: int) -> None:
        spent = len(self._chunks) if before >= self.end else self._holder(before)
        del self._chunks[:spent], self._starts[:spent]

    def _holder(self, offset: int) -> int:
        return max(bisect.bisect_right(self._starts, offset) - 1, 0)
