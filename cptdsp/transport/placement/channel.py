"""Messages over the anonymous pipes between a parent and its own child.

These pipes have no name that anyone else could open, and are the only source of the pickles that
we load. Samples and tags take a `crossing`, where nothing is ever unpickled.
"""

import struct
import threading
from typing import IO

# A worker's first line. Whatever Python printed while starting up comes before it.
GREETING = b"cptdsp worker\n"
_LENGTH = struct.Struct("<Q")


class Channel:
    """One side's pair of pipes. Any thread may send; only one may receive."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.incoming, self.outgoing = incoming, outgoing
        self._sending = threading.Lock()

    def send(self, data: bytes) -> None:
        with self._sending:
            self.outgoing.write(_LENGTH.pack(len(data)))
            self.outgoing.write(data)
            self.outgoing.flush()

    def receive(self) -> bytes:
        """Wait for the next message. Raise EOFError if the other side has gone."""
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
        return self._read(length)

    def _read(self, length: int) -> bytes:
        data = self.incoming.read(length)
        if len(data) < length:
            raise EOFError
        return data
