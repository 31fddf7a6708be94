"""Decides who may complete a handshake with an end that binds, by ZeroMQ's protocol ZAP.

A connection carries no message until it is let in, so a peer that is kept out can neither take a
part of a stream nor leave its own in a queue that nobody will read.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import zmq
from zmq.utils import z85

from .curve import Keys

# ZAP's status codes, which the peer is told.
ADMITTED, UNTRUSTED, TAKEN = 200, 400, 500
# ZAP does not show a peer's pattern, but one with the wrong pattern drops out within this time.
_REFUSAL_DELAY_S = 0.25
_HANDSHAKE_S = 1.0


class _Request(NamedTuple):
    frames: list[bytes]
    came_at: float


class Gate:
    """Lets in the peers whose keys are trusted: all of them, or only the first if `exclusive`.

    Attributes:
        waiting: the requests that have no answer yet.
    """

    def __init__(self, socket: zmq.Socket, keys: Keys | None, exclusive: bool) -> None:
        socket.linger = 0
        socket.bind("inproc://zeromq.zap.01")
        self.socket, self._keys, self._exclusive = socket, keys, exclusive
        self.waiting: list[_Request] = []
        self._admitted_at = -math.inf

    def take_requests(self, first_has_left: Callable[[], bool]) -> None:
        """Read what has come.

        One that comes after the first has left may be early for the next run on this address. It
        gets no answer, and so calls again when this end has closed.
        """
        while self.socket.poll(0):
            request = self.socket.recv_multipart()
            if self._keys and z85.encode(request[-1]) not in self._keys.peers:
                self._answer(request, UNTRUSTED)
            elif not self._exclusive:
                self._answer(request, ADMITTED)
            elif not first_has_left():
                self.waiting.append(_Request(request, time.monotonic()))

    def admit_one(self, handshakes: int) -> None:
        """Let one in, unless the last may be among the `handshakes` that are still going on."""
        now = time.monotonic()
        last_failed = handshakes <= len(self.waiting) or now - self._admitted_at > _HANDSHAKE_S
        if self.waiting and last_failed:
            self._admitted_at = now
            self._answer(self.waiting.pop().frames, ADMITTED)

    def refuse(self, delay_s: float = _REFUSAL_DELAY_S) -> None:
        while self.waiting and time.monotonic() - self.waiting[0].came_at >= delay_s:
            self._answer(self.waiting.pop(0).frames, TAKEN)

    def _answer(self, request: list[bytes], status: int) -> None:
        # The route, a delimiter, ZAP's version and the request's id go back as they came.
        self.socket.send_multipart([*request[:4], b"%d" % status, b"", b"", b""])
