"""One ZeroMQ socket, and what ZeroMQ hides by design: who is at the other end."""

import contextlib
import errno
import logging
import os
import struct
import sys
import time
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from .addresses import Address
from .curve import Keys
from .errors import PipeError
from .wire import MAX_MESSAGE_BYTES

# The longest that any wait goes without a look at the peer and at the order to stop.
TICK_S = 0.05
# How long a healthy peer may take over something that it does at once.
GRACE_S = 2.0

log = logging.getLogger("cptdsp")

_OPTIONS: dict[int, Any] = {
    zmq.LINGER: 0,
    zmq.RCVTIMEO: round(1000 * TICK_S),
    zmq.SNDTIMEO: round(1000 * TICK_S),
    zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
    zmq.RECONNECT_IVL: 20,
    zmq.RECONNECT_IVL_MAX: 200,
    # These notice a host that vanishes. ZeroMQ's own heartbeats queue behind the samples, so
    # they would take a slow reader for a dead one.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: 5,
}
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_MISMATCH = "both ends need the same pattern, and matching CURVE keys or none"


class Link:
    """A socket that is bound or connected, and a count of its peers as of the last `look`.

    Attributes:
        address: where it is, with the port filled in if the system chose it.
        arrivals: how many peers have ever completed the handshake.
        left_at: when a peer last left, by `time.monotonic`; None if none has.
        cut_off: whether this connecting end dropped its peer, as it does on an oversized message.
    """

    def __init__(
        self,
        kind: int,
        address: Address,
        *,
        bind: bool,
        keys: Keys | None = None,
        options: dict[int, Any] | None = None,
    ) -> None:
        self.address = address
        self.arrivals = 0
        self.left_at: float | None = None
        self.cut_off = False
        self._bind = bind
        # File descriptors of connections, before and after their handshake.
        self._greeting: list[int] = []
        self._peers: list[int] = []
        self._refused_at: float | None = None
        self._looked_at = 0.0
        # A context of its own lets `close` wait for this socket alone.
        self._context = zmq.Context()
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(self._context.term)
        try:
            self._open(kind, keys, {**_OPTIONS, **(options or {})})
        except BaseException:
            self.close()
            raise

    def _open(self, kind: int, keys: Keys | None, options: dict[int, Any]) -> None:
        target = self.address.resolved()
        self.socket: zmq.Socket = self._cleanup.enter_context(self._context.socket(kind))
        self._monitor = self._cleanup.enter_context(self._context.socket(zmq.PAIR))
        self._monitor.rcvhwm = 0  # a full queue of events would halt ZeroMQ's thread
        self.socket.monitor("inproc://events")
        self._monitor.connect("inproc://events")
        self._cleanup.callback(self.socket.disable_monitor)
        self.socket.ipv6 = target.host.startswith("[")
        try:
            for option, value in options.items():
                self.socket.set(option, value)
            if keys:
                self._secure(keys)
            if self._bind:
                self._listen(target)
            else:
                self.socket.connect(str(target))
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise self.address.in_use() from None
            verb = "bind" if self._bind else "connect to"
            foreign = error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV)
            hint = "; an end that binds needs an address of its own host" if foreign else ""
            raise PipeError(
                f"cannot {verb} {self.address}: {zmq.strerror(error.errno or 0)}{hint}"
            ) from None

    def _secure(self, keys: Keys) -> None:
        self.socket.curve_secretkey = keys.secret
        self.socket.curve_publickey = zmq.curve_public(keys.secret)
        if not self._bind:
            self.socket.curve_serverkey = keys.peers[0]
            return
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self._context)
        authenticator.configure_curve_callback(credentials_provider=keys)
        authenticator.start()
        self._cleanup.callback(authenticator.stop)
        self.socket.curve_server = True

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

    @property
    def peers(self) -> int:
        return len(self._peers)

    def wait(self, event: int, timeout_s: float = TICK_S) -> bool:
        """Wait until the socket can be read (POLLIN) or written (POLLOUT); say whether it can."""
        return bool(zmq.zmq_poll([(self.socket, event)], round(1000 * timeout_s)))

    # pyzmq's multipart calls would do for these two, but cost several times as much.

    def receive(self, *, wait: bool = False) -> list[zmq.Frame] | None:
        """Return the frames of the next message, uncopied, waiting a tick for it if told to."""
        try:
            frames = [self.socket.recv(0 if wait else _NOBLOCK, copy=False)]
        except zmq.Again:
            return None
        while frames[-1].more:
            frames.append(self.socket.recv(0, copy=False))
        return frames

    def send(self, frames: list[Any]) -> bool:
        """Queue a message, waiting a tick for room; say whether it went."""
        try:
            for frame in frames[:-1]:
                self.socket.send(frame, _MORE)
            self.socket.send(frames[-1], copy=False)
        except zmq.Again:
            return False
        return True

    def look_is_due(self) -> bool:
        return time.monotonic() - self._looked_at > TICK_S

    def look(self) -> None:
        """Catch up with the comings and goings of peers."""
        self._looked_at = now = time.monotonic()
        while self._monitor.poll(0):
            message = recv_monitor_message(self._monitor)
            event, descriptor = message["event"], int(message["value"])
            if event in (zmq.EVENT_ACCEPTED, zmq.EVENT_CONNECTED):
                self._greeting.append(descriptor)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                # The event names no connection. One that has long been mute is the less likely.
                self._peers.append(self._greeting.pop() if self._greeting else -1)
                self.arrivals += 1
                self._refused_at = None
            elif event == zmq.EVENT_DISCONNECTED:
                self._disconnected(descriptor, now)
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.cut_off = False

    def _disconnected(self, descriptor: int, now: float) -> None:
        if descriptor in self._peers:
            self._peers.remove(descriptor)
            self.left_at = now
            # ZeroMQ tries again at once unless it was the one to hang up.
            self.cut_off = not self._bind
        elif descriptor in self._greeting:
            self._greeting.remove(descriptor)
            if self._refused_at is None:
                self._refused_at = now
                if self._bind:
                    log.warning("turned a connection to %s away: %s", self.address, _MISMATCH)

    def check_handshake(self) -> None:
        """Fail if the end that we connect to turns us away. One that binds awaits a better peer."""
        if not self._bind and self._refused_at and time.monotonic() - self._refused_at > GRACE_S:
            raise PipeError(f"the handshake with {self.address} failed: {_MISMATCH}")

    def gone_for(self, seconds: float) -> bool:
        """Whether the last peer left at least so long ago."""
        if self._peers or self.left_at is None:
            return False
        return time.monotonic() - self.left_at >= seconds

    def system_queue_is_empty(self) -> bool:
        """Whether the peers have taken all that ZeroMQ has handed to the operating system.

        Over ipc, a reader that is behind loses those bytes when the writer closes. Only Linux
        tells.
        """
        if sys.platform != "linux":
            return True
        import fcntl
        import termios

        for descriptor in self._peers:
            try:
                if struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0]:
                    return False
            except (OSError, ValueError):  # closed since the last look
                return False
        return True


class Patience:
    """Times each wait for a peer: says what it is waiting for, and gives up after `timeout_s`."""

    _QUIET_S = 0.3

    def __init__(self, link: Link, peer: str, timeout_s: float | None, quiet: bool) -> None:
        self._link, self._peer, self._timeout_s, self._quiet = link, peer, timeout_s, quiet
        self.restart()

    def restart(self) -> None:
        self._started = time.monotonic()
        self._said = self._quiet

    @property
    def waited_s(self) -> float:
        return time.monotonic() - self._started

    def check(self, progress: str) -> None:
        """Call this on each turn of the wait; `progress` tells the user how far the stream got."""
        link = self._link
        link.check_handshake()
        if not self._said and not link.peers and self.waited_s > self._QUIET_S:
            self._said = True
            log.info("waiting for a %s on %s", self._peer, link.address)
        if self._timeout_s is None or self.waited_s <= self._timeout_s:
            return
        if link.arrivals:
            raise PipeError(
                f"timed out after {self._timeout_s:g} s waiting for the {self._peer} on "
                f"{link.address}; {progress}"
            )
        raise PipeError(
            f"timed out after {self._timeout_s:g} s: no {self._peer} on {link.address}. Start the "
            f"other end; exactly one end binds, and {_MISMATCH}"
        )


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
