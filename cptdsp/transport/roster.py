"""What ZeroMQ hides by design: who is at the other end of a socket."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from . import connections
from .addresses import Address
from .gate import TAKEN, Gate

log = logging.getLogger("cptdsp")

MISMATCH = "both ends need the same pattern, and matching CURVE keys or none"
ENDED_OR_DROPPED = "Its program ended, or the connection was dropped"
VANISHED = f"The connection was dropped, as its host was silent for {connections.SILENCE_S} s"
_LOOK_INTERVAL_S = 0.05
_WATCH_MS, _HANDSHAKE_WATCH_MS = 100, 5
_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH,
)


class Roster:
    """A socket's peers as of the last `look` or later, from the events of its monitor.

    Attributes:
        address: the socket's, with the port filled in if the system chose it.
        admitting: whether an exclusive gate may let its one peer in yet.
        arrivals: how many peers have ever completed the handshake.
        left_at: when a peer last left, by `time.monotonic`; None if none has.
        refused_at: when a handshake last failed; None if one has succeeded since.
        cut_off: whether this connecting end dropped its peer, as it does on an oversized message.
        vanished: whether the last peer's host fell silent.
        one_too_many: whether a gate has turned a second peer away: this end's gate if it binds,
            and otherwise the other's.
    """

    def __init__(self, monitor: zmq.Socket, address: Address, binds: bool) -> None:
        self.address, self.binds = address, binds
        self.admitting = self.cut_off = self.vanished = self.one_too_many = False
        self.arrivals = 0
        self.left_at: float | None = None
        self.refused_at: float | None = None
        self._monitor = monitor
        self._looked_at = 0.0
        # File descriptors of connections, before and after their handshake.
        self._greeting: list[int] = []
        self._peers: list[int] = []
        self._handshake_failed = False
        self._silence = connections.SilenceWatch()
        self._lock = threading.RLock()

    @property
    def peers(self) -> int:
        return len(self._peers)

    @property
    def handshakes(self) -> int:
        return len(self._greeting)

    @property
    def is_crowded(self) -> bool:
        """Whether a second peer has come while the first was there."""
        return self.peers > 1 or (self.binds and self.one_too_many)

    def gone_for(self, seconds: float) -> bool:
        """Whether the last peer left at least so long ago."""
        with self._lock:
            if self._peers or self.left_at is None:
                return False
            return time.monotonic() - self.left_at >= seconds

    def system_queue_is_empty(self) -> bool:
        """Whether the peers have taken all that ZeroMQ has handed to the operating system.

        Over ipc, a reader that is behind loses those bytes when the writer closes.
        """
        with self._lock:
            return connections.all_sent(self._peers)

    def look_is_due(self, within_s: float = 0) -> bool:
        return time.monotonic() + within_s - self._looked_at > _LOOK_INTERVAL_S

    def look(self) -> None:
        """Catch up with the comings and goings of peers."""
        self._looked_at = time.monotonic()
        self._read_events()

    @contextlib.contextmanager
    def watching(self, gate: Gate | None) -> Iterator[None]:
        """Keep the gate and notice a vanished host in a thread, however busy this end is."""
        bell, rope = socket.socketpair()
        thread = threading.Thread(target=self._watch, args=(gate, bell), daemon=True)
        with bell, rope:
            thread.start()
            try:
                yield
            finally:
                rope.send(b"\0")
                thread.join()
                if gate and gate.waiting and self.arrivals:  # or they would wait for ever
                    gate.refuse(delay_s=0)
                    time.sleep(_WATCH_MS / 1000)

    def _watch(self, gate: Gate | None, bell: socket.socket) -> None:
        poller = zmq.Poller()
        for source in (bell, gate.socket) if gate else (bell,):
            poller.register(source, zmq.POLLIN)
        while bell.fileno() not in dict(
            poller.poll(_HANDSHAKE_WATCH_MS if gate and gate.waiting else _WATCH_MS)
        ):
            with self._lock:
                if gate:
                    self._keep(gate)
                if not self.address.path:
                    self._read_events()
                    self.vanished |= any([*map(self._silence.hang_up_if_silent, self._peers)])

    def _keep(self, gate: Gate) -> None:
        gate.take_requests(self._one_has_left)
        self._read_events()
        if self.arrivals:
            gate.refuse()
        elif self.admitting:
            gate.admit_one(self.handshakes)

    def _one_has_left(self) -> bool:
        self._read_events()
        return self.left_at is not None

    def _read_events(self) -> None:
        with self._lock:
            while zmq.zmq_poll([(self._monitor, zmq.POLLIN)], 0):
                message = recv_monitor_message(self._monitor)
                self._note(message["event"], int(message["value"]))

    def _note(self, event: int, value: int) -> None:
        if event in (zmq.EVENT_ACCEPTED, zmq.EVENT_CONNECTED):
            self._greeting.append(value)
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            # The event names no connection. One that has long been mute is the less likely.
            self._peers.append(self._greeting.pop() if self._greeting else -1)
            self.arrivals += 1
            self.refused_at, self.vanished = None, False
        elif event in _FAILURES:
            self._handshake_failed = True
            self.one_too_many |= event == zmq.EVENT_HANDSHAKE_FAILED_AUTH and value == TAKEN
        elif event == zmq.EVENT_DISCONNECTED:
            self._disconnected(value)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self.cut_off = False

    def _disconnected(self, descriptor: int) -> None:
        self._silence.forget(descriptor)
        failed, self._handshake_failed = self._handshake_failed, False
        if failed and descriptor in self._peers and self._greeting:  # we had guessed wrongly
            self._peers[self._peers.index(descriptor)] = self._greeting.pop()
            self._greeting.append(descriptor)
        if descriptor in self._peers:
            self._peers.remove(descriptor)
            self.left_at = time.monotonic()
            # ZeroMQ tries again at once unless it was the one to hang up.
            self.cut_off = not self.binds
        elif descriptor in self._greeting:
            self._greeting.remove(descriptor)
            # Once a pipe has had its peer, a refusal need not mean a mismatch.
            if self.binds and self.refused_at is None and not self.arrivals:
                log.warning("turned a connection to %s away: %s", self.address, MISMATCH)
            self.refused_at = time.monotonic()
