"""Receipts: the way back from a receiver to its sender, which PUSH/PULL lacks.

A sender cannot otherwise tell a receiver that read the last item and closed from one that was
killed with the last items queued. So it listens on a second socket, and names it as the stream
opens. Our receiver connects and reports how far it has read, then how its reading ended. GNU Radio
ignores that and sends nothing. A receipt is a PMT dict: version, stream, state, items, and
for a failure the reason.
"""

import time
from typing import Any

import zmq

from . import pmt
from .addresses import LOOPBACK, Address
from .curve import Keys
from .errors import PipeError, printable
from .link import GRACE_S, Link
from .wire import NOTE_VERSION

READING, DONE, LEFT, FAILED = "reading", "done", "left", "failed"
_MAX_BYTES = 4096


def _beside(pipe: Address, bound: bool, port: int) -> Address:
    """Return the receipts' address: beside the socket file, or on the sender's interface."""
    if pipe.path:
        return Address(path=pipe.path + ".ack")
    return Address(pipe.host if bound else LOOPBACK, port)


class ReceiptReader:
    """The sender's side.

    Attributes:
        state: what the receiver last reported; "" if nothing, as from GNU Radio.
        items: how many items it had then.
    """

    def __init__(self, link: Link, stream: str) -> None:
        self.link = link
        self.state, self.items, self.reason = "", 0, ""
        self._stream = stream

    @classmethod
    def open(
        cls, pipe: Address, stream: str, *, bound: bool, keys: Keys | None
    ) -> "ReceiptReader | None":
        """Listen, unless that would open a port to the network that the user has not asked for."""
        if not bound and not pipe.is_local:
            return None
        options: dict[int, Any] = {zmq.MAXMSGSIZE: _MAX_BYTES, zmq.RCVHWM: 1000}
        try:
            link = Link(zmq.PULL, _beside(pipe, bound, 0), bind=True, keys=keys, options=options)
        except PipeError:  # the socket file's folder is not ours to write in
            return None
        return cls(link, stream)

    def look(self) -> None:
        self.link.look()
        while frames := self.link.receive():
            try:
                receipt = pmt.decode(frames[0].bytes)
            except pmt.PMTError:
                continue
            match receipt:
                case {"stream": str(stream), "state": str(state), "items": int(items)}:
                    if stream == self._stream and self.state in ("", READING):
                        self.state, self.items = state, items
                        self.reason = printable(receipt.get("reason", ""))


class ReceiptWriter:
    """The receiver's side. It connects to no host but the one that the user named."""

    def __init__(
        self, pipe: Address, port: int, stream: str, *, bound: bool, keys: Keys | None
    ) -> None:
        self.stream = stream
        self._link = Link(zmq.PUSH, _beside(pipe, not bound, port), bind=False, keys=keys)
        self._opened = time.monotonic()

    def send(self, state: str, items: int, reason: str = "") -> None:
        receipt = {"stream": self.stream, "state": state, "items": items, "reason": reason[:250]}
        try:
            self._link.socket.send(pmt.encode({"version": NOTE_VERSION, **receipt}), zmq.NOBLOCK)
        except zmq.Again:  # the sender has turned us away, and will go on without receipts
            return

    def is_heard(self) -> bool:
        self._link.look()
        return self._link.arrivals > 0

    def is_connected(self) -> bool:
        self._link.look()
        return self._link.peers > 0

    def close(self) -> None:
        """Let the last receipt leave, unless nobody is there to take it."""
        connecting = not self.is_heard() and time.monotonic() - self._opened < GRACE_S
        self._link.close(GRACE_S if self._link.peers or connecting else 0)
