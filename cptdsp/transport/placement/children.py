"""The worker processes as their parent sees them."""

import contextlib
import os
import queue
import subprocess
import sys
import threading
from typing import Any

from .channel import GREETING, Channel
from .partition import Plan
from .pickling import Codec

# A worker that prints faster than we can show it is held back after this many messages.
_MOST_UNREAD = 256
# A fresh interpreter, which never imports the user's script. Ctrl-C is the parent's to handle.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = sys.argv[2:]; from {__package__}.worker import main; main()"
)

# The child that an event is from, if any, and its kind and details.
Event = tuple["Child | None", tuple[Any, ...]]


class Child:
    """One worker. Two threads serve its pipes, so that no caller ever waits on it.

    Attributes:
        owed: the number of answers that it has yet to give.
        heard: whether it has got as far as sending anything.
        gone: whether its end has been noticed.
    """

    def __init__(
        self, plan: Plan, events: "queue.SimpleQueue[Event]", group: int | None, inherits: list[int]
    ) -> None:
        self.plan, self.codec = plan, Codec()
        self.owed = 0
        self.heard = self.gone = False
        self._events = events
        self._room = threading.Semaphore(_MOST_UNREAD)
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        label = ascii(plan.process)  # only for `ps` to show
        self.process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, label, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=group,
            pass_fds=inherits if os.name == "posix" else (),
        )
        assert self.process.stdout and self.process.stdin
        self._channel = Channel(self.process.stdout, self.process.stdin)
        for serve in (self._write, self._read):
            threading.Thread(target=serve, daemon=True).start()

    def tell(self, request: str, *arguments: Any) -> None:
        self._outbox.put(self.codec.dumps((request, False, arguments)))

    def ask(self, request: str, *arguments: Any) -> None:
        """Make a request whose answer will come as an event."""
        self.owed += 1
        self._outbox.put(self.codec.dumps((request, True, arguments)))

    def open_message(self, data: bytes) -> Any:
        """Return what one of its events holds, and make room for another."""
        self.heard = True
        self._room.release()
        return self.codec.loads(data)

    def end(self, grace_s: float = 0) -> int:
        """Let it exit, kill it if it has not done so in time, and return its status."""
        self._outbox.put(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(grace_s)
        self.process.kill()
        self.gone = True
        return self.process.wait()

    def _write(self) -> None:
        with contextlib.suppress(OSError), self._channel.outgoing:
            while data := self._outbox.get():
                self._channel.send(data)

    def _read(self) -> None:
        with contextlib.suppress(EOFError, OSError), self._channel.incoming as incoming:
            while incoming.readline() not in (GREETING, b""):
                pass
            while True:
                while not (self._room.acquire(timeout=0.1) or self.gone):
                    pass
                self._events.put((self, ("message", self._channel.receive())))
        self._events.put((self, ("gone",)))
