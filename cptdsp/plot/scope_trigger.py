"""Picking the stretch of a stream that a triggered scope shows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.model.parameters import one_of, real
from ..runtime.model.tags import Tag

_PARTS: dict[str, Callable[[Array], Array]] = {
    "real": np.real,
    "imag": np.imag,
    "magnitude": np.abs,
}


class Sweep(NamedTuple):
    """The items around the trigger at `offset`, from `first` on, with a column for each trace."""

    offset: int
    first: int
    items: Array


@kernel
def _fire(events: Array, armed_from: int, length: int) -> tuple[int, int]:
    """Return the last two events that begin a sweep, or −1; those during a sweep do not."""
    before = last = -1
    for event in events:
        if event >= armed_from:
            before, last, armed_from = last, event, event + length
    return before, last


class Trigger:
    """Looks at every item, so that which sweep is shown does not depend on the chunks.

    Attributes:
        sweep: the newest whole sweep, or while there is none, the first so far.
    """

    def __init__(self, on: float | str, edge: str, part: str, lead: float, length: int) -> None:
        if on == "":
            raise ParameterError("trigger must be a level, or the key of a tag")
        self._on = on if isinstance(on, str) else real("trigger", on)
        self._is_rising = one_of("trigger_edge", edge, ("rising", "falling")) == "rising"
        self._part = one_of("trigger_on", part, _PARTS)
        lead = real("pretrigger", lead, at_least=0, below=1)
        self._before = min(round(lead * length), length - 1)
        self._after = length - self._before
        self.reset()

    def reset(self) -> None:
        self.sweep: Sweep | None = None
        self._previous = np.array([np.nan])
        self._armed_from = 0
        self._pending: int | None = None

    def find(self, items: Array, tags: Sequence[Tag], position: int) -> int | None:
        """Take the first trace's next items; return the offset of a sweep that should be shown."""
        end, offsets = position + len(items), [] if self._pending is None else [self._pending]
        events = self._events(items, tags, position)
        offsets += [int(n) for n in _fire(events, self._armed_from, self._after) if n >= 0]
        if not offsets:
            return None
        self._armed_from = offsets[-1] + self._after
        self._pending = offsets.pop() if self._armed_from > end else None
        if offsets:
            return offsets[-1]
        return self._pending if not self.sweep or self.sweep.offset == self._pending else None

    def span(self, offset: int) -> tuple[int, int]:
        return max(offset - self._before, 0), offset + self._after

    def _events(self, items: Array, tags: Sequence[Tag], position: int) -> Array:
        if isinstance(self._on, str):
            return np.array(sorted(tag.offset for tag in tags if tag.key == self._on), np.int64)
        values = _PARTS[self._part](items if items.dtype.kind in "fc" else items.astype(float))
        is_past, is_short = (
            (np.greater_equal, np.less) if self._is_rising else (np.less_equal, np.greater)
        )
        crossing = is_past(values, self._on)
        crossing[1:] &= is_short(values[:-1], self._on)
        crossing[:1] &= is_short(self._previous, self._on)
        self._previous = values[-1:].copy()
        return np.flatnonzero(crossing).astype(np.int64) + position
