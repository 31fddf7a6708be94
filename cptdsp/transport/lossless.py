"""The senders that have one receiver and promise it every item: PUSH and REP."""

import struct
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import zmq

from ..runtime.errors import CptdspWarning
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from . import wire
from .ends import Settings
from .errors import PipeError
from .link import GRACE_S, TICK_S
from .receipts import DONE, FAILED, LEFT, READING, ReceiptReader
from .roster import ENDED_OR_DROPPED, VANISHED
from .senders import Sender

# How long after a connection closes its receipt may still be on the way.
_LAST_WORD_S = 0.5


class ReceiverGone(PipeError):
    """The receiver has disconnected. `on_purpose` is None if it sends no receipts."""

    def __init__(self, message: str, on_purpose: bool | None = None) -> None:
        super().__init__(message)
        self.on_purpose = on_purpose


class LosslessSender(Sender):
    """Watches the one receiver, through its connection and its receipts."""

    require_receipt = False

    def __init__(self, settings: Settings, port: Port, may_wait: Callable[[float], None]) -> None:
        super().__init__(settings, port, may_wait)
        note = self.messages.note
        self._first_sent_at: float | None = None
        self._arrived = False
        self.receipts = ReceiptReader.open(
            self.link.address, note["stream"], bound=settings.bind, keys=settings.keys
        )
        if self.receipts:
            note["receipts"] = self.receipts.link.address.port

    def close(self) -> None:
        super().close()
        if self.receipts:
            self.receipts.link.close()

    def progress(self) -> str:
        sent = self.messages.sent
        if not (self.receipts and self.receipts.state):
            return f"{sent:,} items were sent, and the last of them may be lost"
        return (
            f"it confirmed {self.receipts.items:,} of the {sent:,} items sent; the rest may be lost"
        )

    def look(self) -> None:
        link, receipts = self.link, self.receipts
        link.look()
        # What the link's own thread sees from here on waits for the next look, and its receipts.
        gone, crowded = link.left_at is not None, link.is_crowded
        if receipts:
            self._read_receipts(receipts, time.monotonic() + _LAST_WORD_S * gone)
            # That connection is idle, so on any system it notices a host that has vanished.
            lost = receipts.link.vanished or receipts.link.gone_for(GRACE_S)
            gone = gone or (receipts.state == READING and lost)
        where = f"the receiver on {link.address}"
        if receipts and receipts.state == FAILED:
            raise PipeError(f"{where} failed: {receipts.reason}")
        if receipts and receipts.state == LEFT:
            raise ReceiverGone(
                f"{where} stopped reading after {receipts.items:,} items, and the rest is lost; if "
                "that is meant, set receiver_may_leave=True (--receiver-may-leave)",
                on_purpose=True,
            )
        if crowded and self._state != DONE:
            raise PipeError(
                f"a second receiver connected to {link.address} (or the first came back after its "
                "connection was dropped), and the stream cannot be shared; use the pattern 'pub' "
                "for several receivers"
            )
        if gone and self._state != DONE:
            raise self._loss(where)

    def _loss(self, where: str) -> ReceiverGone:
        way_back = self.receipts.link if self.receipts else None
        if self.link.vanished or (way_back and way_back.vanished):
            return ReceiverGone(f"{where} went away: {self.progress()}. {VANISHED}", False)
        if way_back and way_back.peers:
            text = f"the connection to {where} was dropped: {self.progress()}"
            return ReceiverGone(text, False)
        died = bool(self._state) or self.require_receipt
        return ReceiverGone(
            f"{where} went away: {self.progress()}. {ENDED_OR_DROPPED}", False if died else None
        )

    @property
    def _state(self) -> str:
        return self.receipts.state if self.receipts else ""

    def _read_receipts(self, receipts: ReceiptReader, until: float) -> None:
        before = receipts.items
        receipts.look()
        while receipts.state in ("", READING) and time.monotonic() < until:
            receipts.link.wait(zmq.POLLIN)
            receipts.look()
        self.messages.receiver_is_ours = bool(receipts.state)
        if receipts.items > before:
            self._patience.restart()

    def _put(self, frames: list[Any], *, track: bool = False) -> Any:
        tracker = super()._put(frames, track=track)
        self._first_sent_at = self._first_sent_at or time.monotonic()
        return tracker

    def end(self, tags: Sequence[Tag]) -> None:
        started = time.monotonic()
        try:
            self._end(tags)
        except ReceiverGone as error:
            if self.receipts and error.on_purpose and self.receipts.items == self.messages.sent:
                return
            if error.on_purpose is not None:
                raise
            if self._arrived:
                return
            # A reader that counts its items may close sooner than we can see its queue empty.
            if (self.link.left_at or started) - started > 5 * TICK_S:
                raise
            warnings.warn(
                f"the receiver on {self.link.address} left just as the stream ended, and sends "
                f"no receipts: {self.progress()}",
                CptdspWarning,
                stacklevel=1,
            )

    def _end(self, tags: Sequence[Tag]) -> None:
        raise NotImplementedError

    def _await_arrival(self, tracker: Any) -> None:
        def settled() -> bool:
            left_this_host = self._has_left_this_host(tracker)
            self.look()  # only now, as a queue also empties when its connection breaks
            self._arrived = self._arrived or left_this_host
            if self._state or self.require_receipt:
                return self._state == DONE
            # A receiver of ours would have reported by now.
            silent = time.monotonic() - (self._first_sent_at or 0) > GRACE_S
            return self._arrived and (silent or not self.receipts)

        self._until(settled)


class Pusher(LosslessSender):
    """PUSH, which sends whenever its queue has room."""

    kind = zmq.PUSH
    # Without this, an end that connects queues for a peer that is not there.
    options: ClassVar[dict[int, Any]] = {zmq.IMMEDIATE: 1}

    def _room(self, offered: int) -> int:
        self._open_stream()
        return offered

    def _end(self, tags: Sequence[Tag]) -> None:
        self.look()
        self._open_stream()
        self._await_arrival(self._put(self.messages.end(tags), track=True))


class Replier(LosslessSender):
    """REP, which sends one message for each request."""

    kind = zmq.REP
    _understands_marks = False
    _marks_sent = 0

    def _request(self) -> int | None:
        """Return how many items the next request wants, if one comes within a tick."""
        frames = self.link.receive(wait=True)
        if frames is None:
            return None
        request = frames[0].bytes
        self._understands_marks = request[4:] == wire.REQUEST_SUFFIX
        if self._understands_marks and self._marks_sent < len(marks := self.messages.opening()):
            self._put(marks[self._marks_sent])
            self._marks_sent += 1
            return None
        return struct.unpack_from("<I", request)[0] if len(request) >= 4 else 2**32

    def _room(self, offered: int) -> int:
        wanted = None

        def asked() -> bool:
            nonlocal wanted
            wanted = self._request()
            return wanted is not None

        self._until(asked)
        return min(offered, wanted or 0)

    def _end(self, tags: Sequence[Tag]) -> None:
        # Another program has asked for all that it got, and need not ask again.
        self._arrived = not self._understands_marks
        patient = self._understands_marks or self.require_receipt or not self.messages.sent
        deadline, asked = time.monotonic() + GRACE_S, False

        def asked_or_idle() -> bool:
            nonlocal asked
            asked = self._request() is not None
            idle = time.monotonic() > deadline and self.link.system_queue_is_empty()
            return asked or (idle and not patient)

        self._until(asked_or_idle)
        if not asked:
            self.look()  # a queue also empties when its connection breaks
        self._arrived = True
        if asked and (self._settings.tags or self._understands_marks):
            self._await_arrival(self._put(self.messages.end(tags), track=True))
