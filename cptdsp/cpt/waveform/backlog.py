"""The receiver's store of samples."""

import numpy as np

from ...runtime.arrays import Array, read_only


class Backlog:
    """The samples that are still needed. Chunks are joined only when a window spans them."""

    def __init__(self) -> None:
        self._chunks: list[Array] = []
        self._first = self.end = 0

    def append(self, x: Array) -> None:
        self._chunks.append(x)
        self.end += len(x)

    def window(self, first: int, stop: int) -> Array:
        """Return the samples from `first` to `stop` or the end, and forget all earlier ones."""
        chunks, self._first, skip = self._chunks, first, first - self._first
        while skip >= len(chunks[0]) and len(chunks) > 1:
            skip -= len(chunks.pop(0))
        chunks[0] = chunks[0][skip:]
        if len(chunks[0]) < stop - first and len(chunks) > 1:
            chunks[:] = [np.concatenate(chunks)]
        return read_only(chunks[0][: stop - first])
