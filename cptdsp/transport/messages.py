"""Cuts a stream into messages and wraps them for the wire."""

import numbers
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.pool import ArrayPool
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from . import wire
from .ends import Settings

# From this size on, a message is worth aligning, and sending without a copy.
LONG_BYTES = 1 << 16
_BYTES = Port("bytes", np.uint8)


class MessageMaker:
    """Makes the frames of each message of one stream.

    Attributes:
        sent: the number of items wrapped so far.
        note: what the first message says about the stream.
        receiver_is_ours: set once a receipt has shown it. The items of a long message then go
            uncopied, in a frame of their own.
    """

    def __init__(self, settings: Settings, port: Port) -> None:
        self.sent = 0
        self.receiver_is_ours = False
        stream = secrets.token_hex(8) if settings.tags else ""
        self.note: dict[str, Any] = {"type": wire.type_name(port), "stream": stream}
        self._settings, self._port = settings, port
        self._key = [settings.key] if settings.key else []
        self._most = max(wire.MESSAGE_BYTES // port.item_bytes, 1)
        self._pool = ArrayPool()

    def opening(self) -> list[list[Any]]:
        """Return the messages that go before the first item."""
        if self._settings.tags:
            return []
        marks = wire.encode_marks(self._port, self.note.get("receipts"))
        return [[*self._key, *mark] for mark in marks[2 * (self._settings.pattern == "pub") :]]

    def wrap(self, items: Array, tags: list[Tag]) -> tuple[list[Any], int]:
        """Return a message of the first items, and their number. Their tags leave the list."""
        count, taken = wire.next_message(self.sent, min(len(items), self._most), tags)
        items = items[:count]
        frames: list[Any] = [
            items.tobytes()
            if items.nbytes < LONG_BYTES
            else np.ascontiguousarray(items).reshape(-1).view(np.uint8)
        ]
        if self._settings.tags and self.receiver_is_ours and len(frames[0]) >= LONG_BYTES:
            frames.insert(0, wire.encode_header(wire.Header(self.sent, taken)))
        elif self._settings.tags:
            frames = [self._behind_header(frames[0], taken)]
        self.sent += count
        return self._checked(*frames), count

    def end(self, tags: Sequence[Tag]) -> list[Any]:
        """Return the last message, with the tags that fell past the last item."""
        if not self._settings.tags:
            return [*self._key, *wire.END_MARK]
        header = wire.Header(self.sent, tags, {**self.note, "end": True})
        return self._checked(wire.encode_header(header))

    def _behind_header(self, payload: Array | bytes, tags: list[Tag]) -> Array | bytes:
        note: dict[str, Any] = {}
        # Any message may be a subscriber's first.
        if not self.sent or self._settings.pattern == "pub":
            note = self.note
        elif len(payload) >= LONG_BYTES:
            note = {"version": wire.NOTE_VERSION}  # for its padding
        header = wire.encode_header(wire.Header(self.sent, tags, note))
        for tag in tags:
            if tag.key in ("rx_rate", "rx_freq") and isinstance(tag.value, numbers.Real):
                self.note.setdefault("latest", {})[tag.key] = float(tag.value)
        # GNU Radio needs the header in the items' own frame, which costs a copy.
        if isinstance(payload, bytes):
            return header + payload
        frame = self._pool.take(_BYTES, len(header) + len(payload))
        frame[: len(header)] = np.frombuffer(header, np.uint8)
        frame[len(header) :] = payload
        return frame

    def _checked(self, *frames: Any) -> list[Any]:
        wire.check_size(*frames)
        return [*self._key, *frames]
