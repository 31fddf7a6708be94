"""One ZeroMQ socket: opening it, sending and receiving."""

import contextlib
import errno
import os
import sys
from typing import Any

import zmq

from .addresses import Address
from .curve import Keys
from .errors import PipeError
from .gate import Gate
from .roster import Roster
from .wire import MAX_MESSAGE_BYTES

# The longest that any wait goes without a look at the peer and at the order to stop.
TICK_S = 0.05
# How long a healthy peer may take over something that it does at once.
GRACE_S = 2.0
# A chore that falls due this soon is done early if no item waits, so that it will delay none.
SOON_S = 0.02

_OPTIONS: dict[int, Any] = {
    zmq.LINGER: 0,
    zmq.RCVTIMEO: round(1000 * TICK_S),
    zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
    zmq.RECONNECT_IVL: 20,
    zmq.RECONNECT_IVL_MAX: 200,
    # These call the other host while all is idle. On Linux a `SilenceWatch` gives up first.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: 10 if sys.platform == "linux" else 5,
}
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)


class Link(Roster):
    """A socket that is bound or connected, with the roster of its peers.

    Args:
        exclusive: if it binds, let only one peer ever in, and not before `admitting` is set.

    Attributes:
        target: the address, with its host looked up.
    """

    def __init__(
        self,
        kind: int,
        address: Address,
        *,
        bind: bool,
        exclusive: bool = False,
        keys: Keys | None = None,
        options: dict[int, Any] | None = None,
    ) -> None:
        self.target = address.resolved()
        with contextlib.ExitStack() as self._cleanup:
            # A context of its own lets `close` wait for this socket alone.
            self._context = zmq.Context()
            self._cleanup.callback(self._context.term)
            gate = None
            if bind and (exclusive or keys):
                gate = Gate(self._new_socket(zmq.ROUTER), keys, exclusive)
            self.socket = self._new_socket(kind)
            super().__init__(self._new_monitor(), address, bind)
            domain: dict[int, Any] = {zmq.ZAP_DOMAIN: b"cptdsp"} if gate else {}
            self._open(keys, {**_OPTIONS, **domain, **(options or {})})
            if gate or not address.path:
                self._cleanup.enter_context(self.watching(gate))
            self._cleanup = self._cleanup.pop_all()

    def _new_socket(self, kind: int) -> zmq.Socket:
        return self._cleanup.enter_context(self._context.socket(kind))

    def _new_monitor(self) -> zmq.Socket:
        monitor = self._new_socket(zmq.PAIR)
        monitor.rcvhwm = 0  # a full queue of events would halt ZeroMQ's thread
        self.socket.monitor("inproc://events")
        monitor.connect("inproc://events")
        self._cleanup.callback(self.socket.disable_monitor)
        return monitor

    def _open(self, keys: Keys | None, options: dict[int, Any]) -> None:
        target = self.target
        self.socket.ipv6 = target.host.startswith("[")
        try:
            for option, value in options.items():
                self.socket.set(option, value)
            if keys:
                self._secure(keys)
            if self.binds:
                self._listen(target)
            else:
                self.socket.connect(str(target))
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise self.address.in_use() from None
            verb = "bind" if self.binds else "connect to"
            foreign = error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV)
            hint = "; an end that binds needs an address of its own host" if foreign else ""
            raise PipeError(
                f"cannot {verb} {self.address}: {zmq.strerror(error.errno or 0)}{hint}"
            ) from None

    def _secure(self, keys: Keys) -> None:
        self.socket.curve_secretkey = keys.secret
        self.socket.curve_publickey = zmq.curve_public(keys.secret)
        if self.binds:
            self.socket.curve_server = True
        else:
            self.socket.curve_serverkey = keys.peers[0]

    def _listen(self, target: Address) -> None:
        target.check_vacant()
        self.socket.bind(str(target))
        if target.is_file:
            self._cleanup.callback(_remove, os.path.abspath(target.path))
        elif not target.path:
            port = self.socket.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
            self.address = Address(self.address.host, int(port))

    def close(self, linger_s: float = 0) -> None:
        """Close the socket, giving queued messages so long to leave."""
        if linger_s and not self.socket.closed:
            self.socket.linger = round(1000 * linger_s)
        self._cleanup.close()

    def wait(self, event: int, timeout_s: float = TICK_S) -> bool:
        """Wait until the socket can be read (POLLIN) or written (POLLOUT); say whether it can."""
        return bool(zmq.zmq_poll([(self.socket, event)], round(1000 * timeout_s)))

    # pyzmq's multipart calls would do for these two, but cost several times as much.

    def receive(self, *, wait: bool = False) -> list[zmq.Frame] | None:
        """Return the frames of the next message, uncopied, waiting a tick for it if told to."""
        if not (wait or self.wait(zmq.POLLIN, 0)):  # much quicker than the exception
            return None
        try:
            frames = [self.socket.recv(0 if wait else _NOBLOCK, copy=False)]
        except zmq.Again:
            return None
        while frames[-1].more:
            frames.append(self.socket.recv(0, copy=False))
        return frames

    def send(self, frames: list[Any]) -> bool:
        """Queue a message and return True, or else wait a tick for room.

        Room may come from a new peer, so the caller gets to look before it tries again.
        """
        try:
            for frame in frames[:-1]:
                self.socket.send(frame, _MORE | _NOBLOCK)
            self.socket.send(frames[-1], _NOBLOCK, copy=False)
        except zmq.Again:
            self.wait(zmq.POLLOUT)
            return False
        return True


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
