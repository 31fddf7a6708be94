"""The queue of items and tags in front of each input."""

import math
from collections import deque

import numpy as np

from ..arrays import Array, read_only
from ..model.pool import ArrayPool
from ..model.ports import Port
from ..model.tags import Tag
from .tags import TagQueue

# Copying this much takes about as long as one more call.
_WORTH_A_CALL_BYTES = 256 << 10


class Queue:
    """Chunks of one stream on their way to one reader.

    The chunks are the writer's own arrays, so passing one on, or to several readers, copies
    nothing. Only a read that spans chunks does.

    Attributes:
        limit: the writer pauses while this many items are queued or promised.
        least: what the limit has had to grow to, to get the graph out of a stall.
        latest: the length of the newest chunk.
        promised: items that calls still under way will add.
        ended: the writer has finished.
        abandoned: the reader has finished.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self.length = self.taken = self.promised = self.latest = 0
        self.limit = self.least = port._room
        self.ended = self.abandoned = False
        self._chunks: deque[Array] = deque()
        self._tags = TagQueue()
        self._past, self._past_wanted = port.empty(), 0
        self._pool = ArrayPool()

    @property
    def full(self) -> bool:
        return self.length + self.promised >= self.limit and not self.abandoned

    @property
    def contiguous(self) -> int:
        """How many items can be read without a copy."""
        return len(self._chunks[0]) if self._chunks else 0

    def next_read(self, most: int) -> int:
        """Return how many steps to read: up to a chunk's end, unless that makes the call short."""
        items = self.port.items or 1
        steps, uncopied = min(most, self.length // items), self.contiguous // items
        is_long = uncopied * items * self.port.item_bytes >= _WORTH_A_CALL_BYTES
        return min(steps, uncopied) if is_long or 4 * uncopied >= steps else steps

    def push(self, chunk: Array, tags: list[Tag]) -> None:
        if self.abandoned:
            return
        if length := len(chunk):
            self._chunks.append(chunk)
            self.length += length
            self.latest = length
        if tags:
            self._tags.push(tags)

    def set_limit(self, items: int) -> None:
        self.limit = max(items, self.least)

    def peek(self, length: int) -> Array:
        """Return the next items and leave them queued."""
        if self.contiguous < length:
            joined = self.join(self._pop(length))
            self._chunks.appendleft(joined)
        return self._chunks[0][:length]

    def take(self, length: int) -> tuple[list[Array], list[Tag]]:
        """Remove the next items and their tags. `join` the pieces once no lock is held."""
        is_one_chunk = length and length == len(self._chunks[0])
        pieces = [self._chunks.popleft()] if is_one_chunk else self._pop(length)
        self.length -= length
        self.taken += length
        return pieces, self._tags.take(self.taken) if self._tags else []

    def lead_with_past(self, pieces: list[Array], history: int) -> None:
        """Put up to `history` earlier items in front of what was taken, for each take in turn.

        Once asked for, as many are kept for good.
        """
        if kept := max(self._past_wanted, history):
            pieces.insert(0, self._past)
            self._past = np.concatenate([piece[-kept:] for piece in pieces])[-kept:]
            self._past_wanted = kept

    def join(self, pieces: list[Array]) -> Array:
        if len(pieces) == 1:
            return read_only(pieces[0])
        joined = self._pool.take(self.port, sum(map(len, pieces)))
        return read_only(np.concatenate(pieces, out=joined) if pieces else joined)

    def abandon(self) -> list[Tag]:
        """Drop what is queued, now and later. If the stream has ended, return its last tags."""
        tags, whole = self._tags.take(math.inf), self.ended and self.length < self.port._room
        self.abandoned = True
        self._chunks.clear()
        self.length = 0
        return tags if whole else []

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
