"""Blocks that cut, delay and pace a stream of any type, and leave its items as they are."""

import time
from collections import deque

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, cut_at, excerpt

# Tags that would be untrue on any other item.
_OF_THEIR_PLACE = ("rx_rate", "rx_freq", "rx_time", "gap", "annotation")


class _AnyType(Block):
    inputs = (Port("in", None),)
    outputs = (Port("out", None),)


class Head(_AnyType):
    """Passes the first `items` items and then ends the stream, and with it an endless source.

    >>> Head(2)([5, 6, 7])
    array([5, 6])
    """

    items: int

    def __init__(self, items: int) -> None:
        self.items = whole("Head items", items)

    def work(self, x: Array) -> Array:
        wanted = self.items - self.position
        if len(x) >= wanted:
            self.finish()
        return x[:wanted]

    def move_tag(self, tag: Tag, moved: Tag) -> Tag:
        return cut_at(moved, self.items)


class Skip(_AnyType):
    """Drops the first `items` items: y[n] = x[n + items].

    y[0] gets the rate, frequency and time that hold there, and what is left of an annotation that
    reaches it. Any other tag of a dropped item moves to y[0] as it is.

    >>> Skip(2)([5, 6, 7])
    array([7])
    """

    items: int
    moves_own_tags = True

    def __init__(self, items: int) -> None:
        self.items = whole("Skip items", items)

    def reset(self) -> None:
        self._early: list[Tag] = []
        self._first_rate = self.inputs[0].sample_rate

    def work(self, x: Array) -> Array:
        self._move_tags(begun=self.position + len(x) > self.items)
        return x[max(self.items - self.position, 0) :]

    def flush(self) -> None:
        self._move_tags(begun=True)

    def _move_tags(self, *, begun: bool) -> None:
        self._early += self.input_tags[0]
        if begun:
            tags, self._early = self._early, []
            for offset, key, value in tags:
                if offset < self.items and key not in _OF_THEIR_PLACE:
                    self.add_tag(0, key, value)
            for tag in excerpt(tags, self.items, rate=self._first_rate):
                self.add_tag(*tag)


class Delay(_AnyType):
    """Puts `items` zeros in front: y[n] = x[n − items]. The rest comes out when the stream ends.

    It is also what lets blocks be wired in a loop.

    >>> Delay(2)([5, 6, 7])
    array([0, 0, 5])
    """

    items: int

    def __init__(self, items: int) -> None:
        self.items = self._leading_zeros = whole("Delay items", items, 0, 1 << 30)

    def reset(self) -> None:
        port = self.outputs[0]
        self._held = deque([np.zeros((self.items, *port.shape), port.dtype)])

    def work(self, x: Array) -> Array:
        self._held.append(x)
        out = self.allocate(len(x))
        filled = 0
        while filled < len(out):
            oldest, room = self._held.popleft(), len(out) - filled
            if len(oldest) > room:
                self._held.appendleft(oldest[room:])
            out[filled : filled + len(oldest)] = oldest[:room]
            filled += len(oldest)
        return out

    def flush(self) -> Array:
        return np.concatenate([self.outputs[0].empty(), *self._held])

    def close(self) -> None:
        self._held.clear()

    def move_tag(self, tag: Tag, moved: Tag) -> Tag:
        # The zeros are at the stream's rate and frequency too. In a loop they have already left.
        if tag.offset == 0 and tag.key in ("rx_rate", "rx_freq") and not self._is_in_loop:
            return tag
        return tag._replace(offset=tag.offset + self.items)


class Throttle(_AnyType):
    """Holds a stream to `rate` items a second by the clock, as a radio would.

    >>> Throttle(1e6)([5, 6, 7])
    array([5, 6, 7])
    """

    rate = Parameter(float, "items/s", above=0)
    blocking = True

    _CALLS_PER_SECOND = 100
    # After a longer hold-up the stream resumes at its rate, and does not rush to catch up.
    _MOST_LAG_S = 0.25

    def __init__(self, rate: float) -> None:
        self.rate = rate

    @property
    def max_chunk(self) -> int:  # type: ignore[override]
        return max(round(self.rate / self._CALLS_PER_SECOND), 1)

    def work(self, x: Array) -> Array:
        now = time.monotonic()
        start: float = max(self._due, now - self._MOST_LAG_S) if self.position else now
        self._due: float = start + len(x) / self.rate
        self.stopping.wait(self._due - now)
        return x
