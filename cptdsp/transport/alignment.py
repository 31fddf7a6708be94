"""Keeps a received stream in whole slots when parts of it are missing."""

from collections.abc import Sequence

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.tags import Tag, excerpt, rate_of

# These say something of their own item, which need not be true of a later one.
_PLACED = ("rx_time", "tx_time", "annotation")


class Aligner:
    """Turns pieces of the sender's stream into the receiver's, and tags each gap.

    Slots are counted from the sender's first item. A slot that a gap touches is dropped whole, so
    the last, unfinished slot is held back until its remainder comes. The tag of a dropped item
    moves to the next one that is kept: a time as it reads there, and an annotation with what is
    left of its span. What cannot be made true there is dropped.

    Attributes:
        expected: the sender's index of the item that should come next.
        delivered: items returned so far.
        lost: items that never came, or were dropped with their slot.
        tags: the tags of returned items, in the receiver's indices, for the caller to take away.
    """

    def __init__(self, slot: int) -> None:
        self.expected = self.delivered = self.lost = 0
        self.tags: list[Tag] = []
        self._slot = slot
        self._held: Array | None = None
        # In the sender's indices.
        self._held_tags: list[Tag] = []
        self._gap: int | None = None
        # As of the last item returned.
        self._rate: float | None = None

    def jump_to(self, offset: int, *, restarted: bool = False, rate: float | None = None) -> None:
        """Continue at a later index, or at any index of a stream that has begun again.

        Args:
            rate: the sample rate there, if the sender has said.
        """
        held = 0 if self._held is None else len(self._held)
        missing = offset if restarted else offset - self.expected
        self._held, self.expected = None, offset
        tags = self._held_tags
        if restarted:
            self._rate = None
            stale = (*_PLACED, "rx_rate")
            self._held_tags = [tag._replace(offset=offset) for tag in tags if tag.key not in stale]
        elif rate not in (None, self._rate_after(tags)):  # it changed on one of the lost items
            self._held_tags = [tag for tag in tags if tag.key != "rx_time"]
        self._lose(held + missing)

    def take(self, items: Array, tags: Sequence[Tag]) -> Array:
        """Accept the items from `expected` on, and return those that can be passed on."""
        self.expected += len(items)
        self._held_tags += tags
        if self._slot == 1 and self._gap is None and not self._held_tags:
            self.delivered += len(items)
            return items
        if self._held is not None:
            items = np.concatenate([self._held, items])
        elif self._gap is not None:
            broken = min(len(items), (len(items) - self.expected) % self._slot)
            items = items[broken:]
            self._lose(broken)
        whole = len(items) - len(items) % self._slot
        self._held = items[whole:] if whole < len(items) else None
        if whole:
            self._release(self.expected - len(items), whole)
        return items[:whole]

    def finish(self) -> Array | None:
        """Return the unfinished slot at the stream's end, and release every tag."""
        held, self._held = self._held, None
        count = 0 if held is None else len(held)
        self._release(self.expected - count, count, everything=True)
        return held

    def _lose(self, count: int) -> None:
        self.lost += count
        self._gap = (self._gap or 0) + count

    def _release(self, first: int, count: int, everything: bool = False) -> None:
        if self._gap is not None:
            self.tags.append(Tag(self.delivered, "gap", self._gap))
            self._gap = None
        tags = self._moved_to(first, self._held_tags)
        due = [tag for tag in tags if everything or tag.offset < first + count]
        self._held_tags = [] if everything else [t for t in tags if t.offset >= first + count]
        self.tags += [tag._replace(offset=self.delivered + tag.offset - first) for tag in due]
        self._rate = self._rate_after(due)
        self.delivered += count

    def _moved_to(self, first: int, tags: list[Tag]) -> list[Tag]:
        """Return the tags, with those of the dropped items before `first` put on that item."""
        if all(tag.offset >= first for tag in tags):
            return tags
        early = sorted((tag for tag in tags if tag.offset <= first), key=lambda tag: tag.offset)
        moved = [tag for tag in early if tag.key not in _PLACED]
        moved += [tag for tag in excerpt(early, first, rate=self._rate) if tag.key in _PLACED]
        rest = [tag for tag in tags if tag.offset > first]
        return [tag._replace(offset=first) for tag in moved] + rest

    def _rate_after(self, tags: list[Tag]) -> float | None:
        stated = {tag.offset: rate for tag in tags if (rate := rate_of(tag))}
        return stated[max(stated)] if stated else self._rate
