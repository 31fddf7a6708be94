"""The sending side of each pattern: when a message may go, and when the stream has arrived."""

import time
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import zmq

from ..runtime.arrays import Array
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from .ends import Settings
from .link import SOON_S, TICK_S
from .messages import MessageMaker
from .patience import Patience
from .roster import log

# Short, as the end of a run waits for it.
_TAIL_TICK_S = 0.002


class Sender:
    """What every pattern does.

    Args:
        may_wait: called on each turn of a wait, with the seconds since anything moved. It raises
            to end the wait.
    """

    kind: ClassVar[int]
    options: ClassVar[dict[int, Any]] = {}
    peer = "receiver"

    def __init__(self, settings: Settings, port: Port, may_wait: Callable[[float], None]) -> None:
        self.link = settings.open(self.kind, self.options)
        self.link.admitting = True
        self.messages = MessageMaker(settings, port)
        self._settings, self._may_wait = settings, may_wait
        self._patience = Patience(self.link, self.peer, settings.timeout_s)
        self._opened = False

    def send(self, items: Array, tags: Sequence[Tag]) -> None:
        """Queue items, waiting for room. The tags have the stream's indices."""
        pending = sorted(tags, key=lambda tag: tag.offset)
        while len(items):
            if self.link.look_is_due():
                self.look()
            frames, count = self.messages.wrap(items[: self._room(len(items))], pending)
            self._put(frames)
            items = items[count:]
        if self.link.look_is_due(SOON_S):
            self.look()

    def end(self, tags: Sequence[Tag]) -> None:
        """Mark the end of the stream, and wait until it has arrived."""
        raise NotImplementedError

    def close(self) -> None:
        self.link.close()

    def look(self) -> None:
        """Catch up with the peers, and raise if the stream cannot go on."""
        self.link.look()

    def progress(self) -> str:
        return f"{self.messages.sent:,} items were sent"

    def _room(self, offered: int) -> int:
        """Wait until a message may go, and return the most items that it may hold."""
        raise NotImplementedError

    def _put(self, frames: list[Any], *, track: bool = False) -> Any:
        """Queue a message. If tracked, return what tells when ZeroMQ has let go of it."""
        if track:
            frames = [*frames[:-1], zmq.Frame(frames[-1], track=True, copy=False)]
        self._until(lambda: self.link.send(frames))
        return frames[-1].tracker if track else None

    def _open_stream(self) -> None:
        if not self._opened:
            self._opened = True
            for message in self.messages.opening():
                self._put(message)

    def _until(self, ready: Callable[[], object]) -> None:
        """Wait for `ready`, which itself takes a tick at most."""
        self._patience.restart()
        while not ready():
            self.look()
            self._patience.check(self.progress())
            self._may_wait(self._patience.waited_s)

    def _has_left_this_host(self, tracker: Any) -> bool:
        time.sleep(_TAIL_TICK_S)
        return tracker.done and self.link.system_queue_is_empty()


class Publisher(Sender):
    """PUB, which waits for its first subscribers, and for nobody after that."""

    # To a subscriber, XPUB is a PUB. It also tells us of each subscription.
    kind = zmq.XPUB
    options: ClassVar[dict[int, Any]] = {zmq.XPUB_VERBOSE: 1}
    peer = "subscriber"
    subscribers_wanted = 1
    _STALLED_S = 10.0

    def look(self) -> None:
        super().look()
        while frames := self.link.receive():
            subscribes, prefix = frames[0].bytes[:1] == b"\1", frames[0].bytes[1:]
            if subscribes and self._settings.key.startswith(prefix):
                self.subscribers_wanted -= 1
            elif subscribes:
                log.warning(
                    "a subscriber on %s wants the key %r and will get nothing; the key here is %r",
                    self.link.address,
                    prefix[:60].decode(errors="replace"),
                    self._settings.key.decode(),
                )

    def _room(self, offered: int) -> int:
        if self.subscribers_wanted > 0:
            self._until(lambda: not self.link.wait(zmq.POLLIN) and self.subscribers_wanted <= 0)
        self._open_stream()
        return offered

    def end(self, tags: Sequence[Tag]) -> None:
        self._room(0)
        deadline = time.monotonic() + min(self._settings.timeout_s or 1e9, self._STALLED_S)
        # A full queue drops the mark like any message, so it is repeated as the queues empty.
        for _ in range(3):
            tracker = self._put(self.messages.end(tags), track=True)
            time.sleep(TICK_S)
            self.look()
            while not self._has_left_this_host(tracker):
                self.look()
                if time.monotonic() > deadline:
                    log.warning("a stalled subscriber on %s misses the end", self.link.address)
                    return
                self._may_wait(time.monotonic() - deadline + self._STALLED_S)
            if not self.link.peers:
                return
