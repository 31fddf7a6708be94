"""Sinks that keep, count, hash or drop what they get."""

import hashlib
from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Sink
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag


class VectorSink(Sink):
    """Keeps every item and tag, so its memory grows with the stream.

    >>> sink = VectorSink()
    >>> sink([1, 2]), sink([3])
    (None, None)
    >>> sink.data
    array([1, 2, 3])

    Attributes:
        tags: the tags so far, in the order of their offsets.
    """

    inputs = (Port("in", None),)
    tags: list[Tag] = []  # noqa: RUF012

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._items = self.inputs[0].empty()
        self._length = 0
        self.tags = []

    def work(self, items: Array) -> None:
        length = self._length + len(items)
        if length > len(self._items):
            larger = self.inputs[0].empty(2 * length)
            larger[: self._length] = self.data
            self._items = larger
        self._items[self._length : length] = items
        self._length = length
        self.tags += self.input_tags[0]

    def flush(self) -> None:
        self.tags += self.input_tags[0]

    def close(self) -> None:
        self._items = self.data

    @property
    def data(self) -> Array:
        """The items so far. It may be read while the graph runs."""
        # The length is read first: a newer array holds all that an older length counts.
        length = self._length
        return self._items[:length]


class NullSink(Sink):
    """Drops a stream of any type.

    >>> NullSink()([1.0, 2.0])
    """

    inputs = (Port("in", None),)

    def work(self, items: Array) -> None:
        return None


class Probe(Sink):
    """Counts the items that pass, for a progress bar or a check.

    >>> Probe(print)([4, 5, 6])
    3

    Args:
        callback: called with the count after each chunk, from one of the graph's threads.

    Attributes:
        count: the items so far.
    """

    inputs = (Port("in", None),)
    count = 0

    def __init__(self, callback: Callable[[int], object] | None = None) -> None:
        self._callback = callback
        self.reset()

    def reset(self) -> None:
        self.count = 0

    def work(self, items: Array) -> None:
        self.count += len(items)
        if self._callback is not None:
            self._callback(self.count)


class DigestSink(Sink):
    """Hashes a stream's bytes with SHA-256, to show that two runs gave the same bits.

    >>> sink = DigestSink()
    >>> sink(np.frombuffer(b"abc", np.uint8))
    >>> sink.digest[:16]
    'ba7816bf8f01cfea'

    Attributes:
        digest: the hash so far, in hexadecimal.
    """

    inputs = (Port("in", None),)
    digest = hashlib.sha256().hexdigest()

    def open(self) -> None:
        self._hash = hashlib.sha256()
        self.digest = self._hash.hexdigest()

    def work(self, items: Array) -> None:
        self._hash.update(items.view(np.uint8).data)
        self.digest = self._hash.hexdigest()

    def close(self) -> None:
        # A hash object cannot be copied back from a worker process.
        del self._hash
