"""What a run holds of the system's: its pipes' sockets and memory, and a janitor."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...runtime.model.block import Block
from . import janitor, memory
from .partition import Pipe


class Handles(NamedTuple):
    """What one end of a pipe works with. Neither has a name, so a worker must inherit them."""

    connection: socket.socket
    memory: memory.File | None

    def descriptors(self) -> list[int]:
        return [each.fileno() for each in self if each]

    def for_process(self, pid: int) -> tuple[Any, int | None]:
        """Return what `inherited` takes in that process."""
        share = getattr(self.connection, "share", None)  # Windows' way to hand a socket on
        line = share(pid) if share else self.connection.fileno()
        return line, self.memory.fileno() if self.memory else None

    @classmethod
    def inherited(cls, line: Any, file: int | None) -> "Handles":
        if isinstance(line, bytes):
            return cls(vars(socket)["fromshare"](line), None)
        # Several ends may use one file, and the programs that a block starts get none of this.
        for descriptor in filter(None, (line, file)):
            os.set_inheritable(descriptor, False)
        opened = os.fdopen(file, "r+b", buffering=0, closefd=False) if file else None
        return cls(socket.socket(fileno=line), opened)


class Site:
    """Holds all until the run is over, so that no end ever sees its pipe close.

    Attributes:
        group: the process group for the workers, where the system has such groups.
    """

    def __init__(self) -> None:
        self.group: int | None = None
        self._cleanup = contextlib.ExitStack()

    def open(self, pipes: Iterable[Pipe]) -> dict[str, Handles]:
        """Return the handles of each end, by its name."""
        if os.name == "posix":
            self._start_janitor()
        handles: dict[str, Handles] = {}
        files: dict[Block, memory.File | None] = {}
        with contextlib.ExitStack() as placeholders:
            # If a standard stream is closed, its number must not go to what a worker inherits.
            for _ in range(3):
                placeholders.enter_context(open(os.devnull))
            for sink, source, writer in pipes:
                if writer not in files:
                    file = memory.new_file()
                    files[writer] = file and self._cleanup.enter_context(file)
                for end, connection in zip((sink, source), socket.socketpair(), strict=True):
                    handles[end] = Handles(self._cleanup.enter_context(connection), files[writer])
        return handles

    def _start_janitor(self) -> None:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", janitor.__file__, str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        self.group = process.pid

    def close(self) -> None:
        self._cleanup.close()
