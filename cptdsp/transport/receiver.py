"""The receiving side of every pattern: checks each message, and watches the sender."""

import contextlib
import struct
import time
from typing import Any, NamedTuple

import numpy as np
import zmq

from ..runtime.arrays import Array
from ..runtime.model.ports import Port
from . import wire
from .ends import Settings
from .errors import PipeError, printable
from .link import GRACE_S, SOON_S, TICK_S
from .patience import Patience
from .receipts import DONE, READING, ReceiptWriter
from .roster import log

_KINDS = {"push": zmq.PULL, "pub": zmq.SUB, "req": zmq.REQ}
_RECEIPT_INTERVAL_S = 0.25


class Message(NamedTuple):
    """Items and their header. Without tags, the header's offset is just the count so far."""

    header: wire.Header
    items: Array


def _keep_freed_memory() -> None:
    """Spare ZeroMQ the page faults of fresh memory for each long message.

    glibc returns freed memory to the system at once, until it has seen a larger block freed; it
    then keeps up to twice that size.
    """
    np.empty(30 << 20, np.uint8)


class Receiver:
    """Reads one pipe.

    Attributes:
        received: the number of items so far.
        sender_is_ours: whether the sender has shown that it will mark its end.
    """

    def __init__(self, settings: Settings, port: Port) -> None:
        subscription: dict[int, Any] = {}
        if settings.pattern == "pub":
            subscription[zmq.SUBSCRIBE] = settings.key
        self.link = settings.open(_KINDS[settings.pattern], subscription)
        _keep_freed_memory()
        self.received = 0
        self.sender_is_ours = False
        self._settings, self._port, self._type = settings, port, wire.type_name(port)
        self._patience = Patience(self.link, "sender", settings.timeout_s)
        self._receipts: ReceiptWriter | None = None
        self._receipt_due, self._confirmed = 0.0, 0
        self._senders_met = 0
        self._expects_first = True
        self._marks: list[int] = []
        self._key: bytes | None = None
        wanted = max(wire.MESSAGE_BYTES // port.item_bytes, 1)
        self._request = struct.pack("<I", wanted) + wire.REQUEST_SUFFIX
        self._must_ask = settings.pattern == "req"

    def read(self, *, wait: bool) -> Message | None:
        """Return the next message, waiting a tick for it if told to."""
        self.link.admitting = True  # not sooner: what this end is sent, it must answer for
        self._ask()
        if self.link.look_is_due(SOON_S * wait):
            self._look()
        if wait and self.received > self._confirmed:
            self._confirm(SOON_S)
        if self._must_ask:  # a REQ that has bound has nobody to ask yet
            frames = None
            self.link.wait(zmq.POLLOUT, TICK_S * wait)
        else:
            frames = self.link.receive(wait=wait)
        if frames is None:
            if wait:
                self._nothing_came()
            return None
        if not self._settings.tags:
            self._look()  # only a new connection shows a restart, however quick it was
        self._must_ask = self._settings.pattern == "req"
        self._expects_first = False
        message = self._parse(frames)
        if self._must_ask and not message.header.note.get("end"):
            self._ask()
        if len(message.items):
            self._senders_met = self._senders_met or 1  # it has opened its stream, if it ever will
            self.received += len(message.items)
            self._patience.restart()
        self._confirm()
        return message

    def _confirm(self, within_s: float = 0) -> None:
        if self._receipts and time.monotonic() + within_s > self._receipt_due:
            self._receipt_due = time.monotonic() + _RECEIPT_INTERVAL_S
            self._confirmed = self.received
            self._receipts.send(READING, self.received)

    def sender_is_gone(self) -> bool:
        """Whether the sender has disconnected, and all that it sent has been read."""
        link = self.link
        gone = link.gone_for(GRACE_S / 8)
        # A request goes with its connection, so no later one will bring the reply.
        if self._settings.pattern == "req" and link.left_at is not None:
            gone = time.monotonic() - link.left_at >= GRACE_S / 8
        return gone and not link.wait(zmq.POLLIN, 0)

    def sender_is_alive(self) -> bool:
        """Whether it still listens for receipts, whatever has become of the pipe itself."""
        return self._receipts is not None and self._receipts.is_connected()

    def report(self, state: str, reason: str = "") -> None:
        """Send the last receipt."""
        if state != DONE:
            self._meet_unread_sender()
        if self._receipts:
            receipts, self._receipts = self._receipts, None
            receipts.send(state, self.received, reason)
            receipts.close()

    def acknowledge_end(self) -> None:
        """Let the sender know that its whole stream is here."""
        if self._receipts:
            self._receipts.send(DONE, self.received)
        # Without a receipt, it can only watch its queue empty, so let it be the first to hang up.
        deadline = time.monotonic() + GRACE_S * (self._settings.pattern != "pub")
        while time.monotonic() < deadline and not (self._receipts and self._receipts.is_heard()):
            self.link.look()
            if not self.link.peers:
                break
            time.sleep(0.001)
        self.report(DONE)

    def close(self) -> None:
        self.report(READING)
        self.link.close()

    def _meet_unread_sender(self) -> None:
        """Look through the queue for a sender that would otherwise take our silence for success."""
        self.link.look()
        if self._settings.pattern != "push" or self.link.arrivals <= self._senders_met:
            return
        deadline = time.monotonic() + 2 * TICK_S
        while self.link.arrivals > self._senders_met and time.monotonic() < deadline:
            if frames := self.link.receive(wait=True):
                with contextlib.suppress(PipeError):
                    self._parse(frames)
        self._senders_met = self.link.arrivals

    def _nothing_came(self) -> None:
        hint = "; are the keys the same?" if self._settings.key and not self.received else ""
        self._patience.check(f"{self.received:,} items had come{hint}")
        if self._expects_first and self.link.peers and self._patience.waited_s > GRACE_S:
            self._expects_first = False
            log.info("connected on %s, and waiting for the first items%s", self.link.address, hint)

    def _ask(self) -> None:
        if self._must_ask and self.link.wait(zmq.POLLOUT, 0):
            self.link.socket.send(self._request, zmq.NOBLOCK)
            self._must_ask = False

    def _look(self) -> None:
        self.link.look()
        if self.link.is_crowded:
            raise PipeError(
                f"a second sender connected to {self.link.address} (or the first came back after "
                "its connection was dropped), and two streams cannot be mixed; give each an "
                "address of its own"
            )

    def _parse(self, frames: list[zmq.Frame]) -> Message:
        if self._settings.key:
            self._check_key(frames.pop(0).bytes, more=bool(frames))
        if len(frames) > 1 and not any(len(frame) for frame in frames):
            return self._mark(len(frames))
        if len(frames) == 2 and self._receipts and self._settings.tags:
            return Message(
                wire.decode_header(frames[0].buffer, ours=True)[0], self._items(frames[1].buffer)
            )
        if any(len(frame) for frame in frames[1:]) or (len(frames) > 1 and self._keyless):
            key = printable(frames[0].buffer[:40].tobytes().decode(errors="replace"))
            hint = f"; if {key!r} is the sender's key, set it here too (--key)"
            raise PipeError(f"a message has {len(frames)} frames, not one" + hint * self._keyless)
        data = frames[0].buffer
        header, start = wire.Header(self.received), 0
        if self._settings.tags:
            header, start = wire.decode_header(data, ours=self.sender_is_ours)
            self._read_note(header.note)
        elif not self.received and not self.sender_is_ours:
            self._refuse_header(data)
        return Message(header, self._items(data[start:]))

    @property
    def _keyless(self) -> bool:
        return self._settings.pattern == "pub" and not self._settings.key

    def _check_key(self, key: bytes, *, more: bool) -> None:
        if not more:
            raise PipeError("the sender's messages have no key frame; set no key here")
        # ZeroMQ matches keys by prefix.
        if self._key not in (None, key):
            raise PipeError(
                f"the key matches two streams, {self._key!r:.60} and {key!r:.60}; give it in full"
            )
        self._key = key

    def _mark(self, frames: int) -> Message:
        is_end = frames == len(wire.END_MARK)
        if not is_end:
            self._marks.append(frames)
        theirs = ""
        complete = len(self._marks) == (1 if self._settings.pattern == "pub" else 3)
        if complete:
            theirs, receipts = wire.decode_marks(self._marks)
            self._marks = []
            self._meet(receipts, "")
        if self._settings.tags and (complete or is_end):
            raise wire.missing_header()
        if theirs and theirs != str(np.dtype(self._port.dtype)):
            raise self._wrong_type(theirs)
        return Message(wire.Header(self.received, note={"end": is_end}), self._port.empty())

    def _read_note(self, note: dict[str, Any]) -> None:
        if note:
            self._meet(note.get("receipts"), note.get("stream", ""))
        if self._settings.tags and note.get("type", self._type) != self._type:
            raise self._wrong_type(printable(note["type"]))

    def _meet(self, port: int | None, stream: str) -> None:
        """Take note that the sender is ours, and of where it wants its receipts."""
        is_new = not (stream and self._receipts and self._receipts.stream == stream)
        if is_new and port is not None and 0 <= port < 65536:
            if self._receipts:
                self._receipts.close()
            self._senders_met += 1
            bound, keys = self._settings.bind, self._settings.keys
            self._receipts = ReceiptWriter(self.link.address, port, stream, bound=bound, keys=keys)
        self.sender_is_ours = True

    def _wrong_type(self, theirs: str) -> PipeError:
        return PipeError(
            f"the sender's items are {theirs}, but the receiver expects {self._type}; "
            "give both ends the same type"
        )

    def _refuse_header(self, data: memoryview) -> None:
        try:
            header, _ = wire.decode_header(data)
        except PipeError:
            return
        self._read_note(header.note)
        raise PipeError(
            "the sender's messages have a tag header; set tags=True (drop --no-tags) here, or "
            "turn tags off at the sender"
        )

    def _items(self, data: memoryview) -> Array:
        port = self._port
        if len(data) % port.item_bytes:
            raise PipeError(
                f"a message of {len(data):,} bytes is not whole items of {self._type} "
                f"({port.item_bytes} bytes each), after {self.received:,} good items; check the "
                "item type at both ends"
            )
        items = np.frombuffer(data, port.dtype).reshape(-1, *port.shape)
        return items if items.flags.aligned else items.copy()
