"""The queue of items and tags in front of each input."""

import bisect
from collections import deque
from operator import attrgetter

import numpy as np

from ..arrays import Array, read_only
from ..model.pool import ArrayPool
from ..model.ports import Port
from ..model.tags import Tag

_OFFSET = attrgetter("offset")


class Queue:
    """Chunks of one stream on their way to one reader.

    The chunks are the writer's own arrays, so passing one on, or to several readers, copies
    nothing. Only a read that spans chunks does.

    Attributes:
        limit: the writer pauses while this many items are queued or promised.
        promised: items that calls still under way will add.
        ended: the writer has finished.
        abandoned: the reader has finished.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self.length = self.taken = self.promised = 0
        self.limit = 1
        self.ended = self.abandoned = False
        self._chunks: deque[Array] = deque()
        self._tags: list[Tag] = []
        self._history = np.zeros((port.history, *port.shape), port.dtype)
        self._pool = ArrayPool()

    @property
    def full(self) -> bool:
        return self.length + self.promised >= self.limit and not self.abandoned

    @property
    def contiguous(self) -> int:
        """How many items can be read without a copy."""
        return len(self._chunks[0]) if self._chunks else 0

    def push(self, chunk: Array, tags: list[Tag]) -> None:
        if self.abandoned:
            return
        if len(chunk):
            self._chunks.append(chunk)
            self.length += len(chunk)
        for tag in tags:
            bisect.insort(self._tags, tag, key=_OFFSET)

    def peek(self, length: int) -> Array:
        """Return the next items and leave them queued."""
        if self.contiguous < length:
            joined = self.join(self._pop(length))
            self._chunks.appendleft(joined)
        return self._chunks[0][:length]

    def take(self, length: int) -> tuple[list[Array], list[Tag]]:
        """Remove the next items and their tags. `join` the pieces once no lock is held."""
        pieces = self._pop(length)
        self.length -= length
        self.taken += length
        if kept := self.port.history:
            pieces.insert(0, self._history)
            self._history = np.concatenate([piece[-kept:] for piece in pieces])[-kept:]
        if not self._tags:
            return pieces, []
        due = bisect.bisect_left(self._tags, self.taken, key=_OFFSET)
        tags, self._tags = self._tags[:due], self._tags[due:]
        return pieces, tags

    def join(self, pieces: list[Array]) -> Array:
        if len(pieces) == 1:
            return read_only(pieces[0])
        joined = self._pool.take(self.port, sum(map(len, pieces)))
        return read_only(np.concatenate(pieces, out=joined) if pieces else joined)

    def abandon(self) -> list[Tag]:
        """Drop what is queued, now and later. If the stream has ended, return its last tags."""
        tags = self._tags if self.ended and self.length < (self.port.items or 1) else []
        self.abandoned = True
        self._chunks.clear()
        self._tags = []
        self.length = 0
        return tags

    def _pop(self, length: int) -> list[Array]:
        pieces = []
        while length:
            chunk = self._chunks.popleft()
            if len(chunk) > length:
                self._chunks.appendleft(chunk[length:])
                chunk = chunk[:length]
            pieces.append(chunk)
            length -= len(chunk)
        return pieces
