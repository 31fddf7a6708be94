"""A stream that comes from a Python iterable, and one that goes to a `for` loop."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import BlockError, ParameterError
from ...runtime.model.block import Sink, Source
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port, as_items
from .._samples import checked_rate

_SPELL_S = 0.05


class IterableSource(Source):
    """Streams what a list, a generator or any other iterable gives: arrays, or single items.

    It reads at most a chunk ahead, in a thread of its own, so the iterable may be endless and may
    wait for its data. Each array is copied. What was read before `stop` is still delivered. If the
    iterable is waiting when the run ends, that thread stays until the wait is over.

    >>> IterableSource((np.arange(n) for n in (2, 3)), np.float32)(5)
    array([0., 1., 0., 1., 2.], dtype=float32)

    Args:
        chunks: each run iterates it anew, so a generator carries on where the last run left it.
        dtype: the stream's type. Data is cast to it, but never loses a fraction or imaginary part.
        shape: of one item, for a stream of vectors.
        sample_rate: in Hz, to be stated downstream.
    """

    blocking = True

    def __init__(
        self,
        chunks: Iterable[ArrayLike],
        dtype: DTypeLike = np.complex64,
        *,
        shape: tuple[int, ...] = (),
        sample_rate: float | None = None,
    ) -> None:
        if not (isinstance(chunks, Iterable) or hasattr(chunks, "__getitem__")):
            mend = "; call it first" * callable(chunks)
            raise ParameterError(f"IterableSource needs an iterable, not {chunks!r:.60}{mend}")
        shape = tuple(whole("IterableSource shape", n, 1) for n in np.atleast_1d(shape).tolist())
        is_one_chunk = isinstance(chunks, np.ndarray) and chunks.shape[1:] == shape
        self._chunks: Any = [chunks] if is_one_chunk else chunks
        self._reader: _Reader | None = None
        rate = checked_rate("IterableSource", sample_rate)
        self.outputs = [Port("out", dtype, shape=shape, sample_rate=rate)]

    def open(self) -> None:
        iterator = iter(self._chunks)
        if self._reader is None or self._reader.iterator is not iterator:
            self._reader = _Reader(iterator, self.outputs[0])
        elif self._reader.is_spent:
            raise BlockError("an earlier run used up its iterator; make a new one, or give a list")

    def work(self, steps: int) -> Array:
        assert self._reader is not None
        items = self._reader.read(steps)
        if self._reader.is_spent:
            self.finish()
        return items

    def flush(self) -> Array:
        assert self._reader is not None
        return self._reader.rest()

    def close(self) -> None:
        assert self._reader is not None
        self._reader.pause()
        if self._reader.iterator is not self._chunks:
            self._reader = None


class _Reader:
    """Gathers items in a thread that lives only while some are wanted.

    Nothing can interrupt an iterator that waits, so the graph must never be the one to call it.
    """

    def __init__(self, iterator: Iterator[Any], port: Port) -> None:
        self.iterator, self._port = iterator, port
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        # Arrays, and lists of single items, which are much quicker to convert together.
        self._gathered: list[Any] = []
        self._length = self._wanted = 0
        self._is_gathering = False
        self._end: BaseException | None = None
        self.is_spent = False

    def read(self, most: int) -> Array:
        """Return what has come, after a short wait if that is nothing."""
        with self._changed:
            self._wanted = most
            if not (self._is_gathering or self._end):
                self._is_gathering = True
                self._thread = threading.Thread(target=self._gather, daemon=True)
                self._thread.start()
            self._changed.wait_for(lambda: self._length or self._end, _SPELL_S)
            if self._end and not self._length:
                self.is_spent = True
                if not isinstance(self._end, StopIteration):
                    raise self._end
            return self._take()

    def pause(self) -> None:
        self._wanted = 0
        if self._thread is not None:
            self._thread.join(_SPELL_S)

    def rest(self) -> Array:
        self.pause()
        with self._changed:
            return self._take()

    def _take(self) -> Array:
        gathered, self._gathered, self._length = self._gathered, [], 0
        parts = [self._typed(part) for part in gathered] or [self._port.empty()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _typed(self, data: Any) -> Array:
        return as_items(data, self._port, "the stream", ParameterError)

    def _gather(self) -> None:
        while self._goes_on():
            try:
                self._add(next(self.iterator))
            except BaseException as end:
                with self._changed:
                    self._end = end
                    self._changed.notify()

    def _goes_on(self) -> bool:
        with self._changed:
            self._is_gathering = self._length < self._wanted and not self._end
            return self._is_gathering

    def _add(self, data: Any) -> None:
        if isinstance(data, bytes | bytearray | memoryview):
            raise ParameterError("it was given bytes; say what they hold, with np.frombuffer")
        array = None
        if not isinstance(data, int | float | complex | np.number):
            array = np.array(data)
            array = self._typed(array[None] if array.shape == self._port.shape else array)
        with self._changed:
            if array is not None:
                self._gathered += [array] * bool(len(array))
            elif self._gathered and isinstance(self._gathered[-1], list):
                self._gathered[-1].append(data)
            else:
                self._gathered.append([data])
            self._length += 1 if array is None else len(array)
            self._changed.notify()


class Outlet(Sink):
    """Hands a stream to the thread that iterates `Flowgraph.chunks`, one chunk at a time."""

    inputs = (Port("in", None),)
    blocking = True

    def __init__(self, size: int | None) -> None:
        self.max_chunk = size
        self._changed = threading.Condition()
        self._waiting: deque[Array] = deque()
        self._is_closed = False

    def work(self, items: Array) -> None:
        with self._changed:
            self._waiting.append(items)
            self._changed.notify()
            # After `stop`, the loop may itself be waiting for the run to end.
            while len(self._waiting) > 1 and not self.stopping.is_set():
                self._changed.wait(_SPELL_S)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def __iter__(self) -> Iterator[Array]:  # type: ignore[override]
        """Yield copies, which the loop may keep or change, of `max_chunk` items if that is set."""
        size, length = self.max_chunk, 0
        held: list[Array] = []
        for items in self._arrivals():
            held.append(items)
            length += len(items)
            if length >= (size or 1):
                chunk, rest = np.split(np.concatenate(held), [size or length])
                held, length = [rest], len(rest)
                yield chunk
        if length:
            yield np.concatenate(held)

    def _arrivals(self) -> Iterator[Array]:
        while True:
            with self._changed:
                while not (self._waiting or self._is_closed or self.aborting.is_set()):
                    self._changed.wait(_SPELL_S)
                if not self._waiting:
                    return
                items = self._waiting.popleft()
                self._changed.notify()
            yield items
