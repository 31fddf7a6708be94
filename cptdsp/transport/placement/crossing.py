"""The two blocks that take a stream from one of our processes to another.

They share a pair of sockets that has no name. Down it goes a notice for each chunk, then the
chunk's tags in the header of `wire`, then its items, unless those lie in shared `memory`. Back come
replies: that a chunk is taken, which makes room for another; that the memory of one is free again;
and that the reader has left.

Neither end reports the other's failure. It waits, as the supervisor knows the cause and aborts all.
"""

import selectors
import socket
import struct
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Block, Sink, Source
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .. import wire
from ..errors import PipeError
from .memory import FILE_BYTES, LEAST_SHARED_BYTES, Borrower, File, SharedPool

# The first item's index, the number of items, their place, and the length of the header.
_NOTICE = struct.Struct("<4q")
_IN_SOCKET, _END = -1, -2
# Any other reply is the index of the first item of a chunk whose memory is free.
_REPLY = struct.Struct("<q")
_TAKEN, _LEFT = -1, -2

_TICK_S = 0.05
MESSAGE_BYTES = 16 << 20
# So many chunks may wait to be taken: a few long ones, or more short ones.
_LONG_WAITING, _SHORT_WAITING = 2, 16


class _Line:
    """One of the two sockets. Each wait on it ends when its block's run is aborted."""

    def __init__(self, connection: socket.socket, block: Block) -> None:
        self._socket, self._aborting = connection, block.aborting
        connection.setblocking(False)
        self._selector = getattr(selectors, "PollSelector", selectors.SelectSelector)()
        self._selector.register(connection, selectors.EVENT_READ)

    def wait(self, timeout_s: float = _TICK_S) -> bool:
        if self._aborting.is_set():
            raise PipeError("the run was aborted")
        return bool(self._selector.select(timeout_s))

    def wait_for_room(self) -> None:
        self._selector.modify(self._socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
        self.wait()
        self._selector.modify(self._socket, selectors.EVENT_READ)

    def send_some(self, data: Any) -> int:
        try:
            return self._socket.send(data)
        except BlockingIOError:
            return 0
        except ConnectionError:
            self._aborting.wait(_TICK_S)
            return 0

    def receive_some(self, room: memoryview) -> int:
        try:
            if count := self._socket.recv_into(room):
                return count
        except BlockingIOError:
            return 0
        except ConnectionError:
            pass
        self._aborting.wait(_TICK_S)
        return 0

    def fill(self, room: memoryview) -> None:
        while room := room[self.receive_some(room) :]:
            self.wait()


class Departure(Sink):
    """Ends quietly, and so ends what feeds it, when the readers of its `Arrival` have finished.

    Args:
        chunk: the most items in a message, for a stream that is paced. Only one then waits.
    """

    blocking = _sends_away = True

    def __init__(self, port: Port, chunk: int | None) -> None:
        self.inputs = (Port("in", port.dtype, shape=port.shape),)
        self.max_chunk = chunk

    def attach(self, connection: socket.socket, pool: SharedPool) -> None:
        self._line, self._pool = _Line(connection, self), pool
        self._sent = 0
        self._waiting: deque[int] = deque()
        # Holding an array keeps the pool from reusing it. The reader may outlast our `close`.
        self._lent: dict[int, Array] = {}
        self._replies, self._filled = bytearray(512 * _REPLY.size), 0

    def work(self, items: Array) -> None:
        port, tags = self.inputs[0], sorted(self.input_tags[0], key=lambda tag: tag.offset)
        most = max(MESSAGE_BYTES // port.item_bytes, 1)
        while len(items) and self._await_room():
            count, own_tags = wire.next_message(self._sent, min(len(items), most), tags)
            chunk, items = np.ascontiguousarray(items[:count]), items[count:]
            if shared := self._pool.share(chunk):
                self._lent[self._sent], place = shared
                self._send(count, place, own_tags)
            else:
                self._send(count, _IN_SOCKET, own_tags, chunk.reshape(-1).view(np.uint8).data)
            self._waiting.append(chunk.nbytes)
            self._sent += count

    def flush(self) -> None:
        self._send(0, _END, self.input_tags[0])

    def _await_room(self) -> bool:
        """Wait until the reader can take another chunk; return False if it has left."""
        self._read_replies()
        while self._is_full() and not self._finish_called:
            if self._line.wait():
                self._read_replies()
        return not self._finish_called

    def _is_full(self) -> bool:
        if self.max_chunk:
            return bool(self._waiting)
        are_short = sum(self._waiting) < _SHORT_WAITING * LEAST_SHARED_BYTES
        return len(self._waiting) >= (_SHORT_WAITING if are_short else _LONG_WAITING)

    def _send(self, count: int, place: int, tags: Sequence[Tag], items: Any = b"") -> None:
        header = wire.encode_header(wire.Header(self._sent, tags)) if tags else b""
        wire.check_size(header)
        notice = _NOTICE.pack(self._sent, count, place, len(header)) + header
        for part in [notice + items] if len(items) < LEAST_SHARED_BYTES else [notice, items]:
            rest = memoryview(part)
            while not self._finish_called and (rest := rest[self._line.send_some(rest) :]):
                self._line.wait_for_room()
                self._read_replies()

    def _read_replies(self) -> None:
        filled = self._filled + self._line.receive_some(memoryview(self._replies)[self._filled :])
        self._filled = filled % _REPLY.size
        whole = filled - self._filled
        for (reply,) in _REPLY.iter_unpack(self._replies[:whole]):
            if reply == _LEFT:
                self.finish()
            elif reply == _TAKEN and self._waiting:
                self._waiting.popleft()
            elif self._lent.pop(reply, None) is None:
                raise PipeError(f"the reply {reply} is about nothing that was sent")
        self._replies[: self._filled] = self._replies[whole:filled]


class Arrival(Source):
    """Gives what its `Departure` sends. Long chunks are views of the writer's own memory."""

    blocking = True

    def __init__(self, port: Port) -> None:
        self.outputs = (Port("out", port.dtype, shape=port.shape),)
        wire.check_item_type(port)

    def attach(self, connection: socket.socket, memory: File | None) -> None:
        self._line = _Line(connection, self)
        self._borrower = memory and Borrower(memory)
        self._received = 0
        self._notice, self._replies = memoryview(bytearray(_NOTICE.size)), bytearray()

    def work(self, steps: int) -> Array | None:
        """Wait for one chunk, and add those short ones that have already come."""
        pieces: list[Array] = []
        while steps > 0 and self._line.wait(0 if pieces else _TICK_S):
            pieces.append(self._read_chunk())
            steps -= len(pieces[-1])
            if self._finish_called or pieces[-1].nbytes >= LEAST_SHARED_BYTES:
                break
        self._reply(*[_TAKEN] * (len(pieces) - self._finish_called))
        return np.concatenate(pieces) if len(pieces) > 1 else next(iter(pieces), None)

    def flush(self) -> None:
        self._reply(_LEFT)
        while self._replies and not self._finish_called:
            self._line.wait_for_room()
            self._reply()

    def _read_chunk(self) -> Array:
        port = self.outputs[0]
        self._line.fill(self._notice)
        first, count, place, header_bytes = _NOTICE.unpack(self._notice)
        size = count * port.item_bytes
        is_shared = self._borrower is not None and 0 <= place <= FILE_BYTES - size
        if not (
            first == self._received
            and 0 <= size <= max(MESSAGE_BYTES, port.item_bytes)
            and 0 <= header_bytes <= wire.MAX_MESSAGE_BYTES
            and (is_shared or place == _IN_SOCKET or (place, count) == (_END, 0))
        ):
            raise PipeError(f"the notice after {self._received:,} items is damaged")
        if header_bytes:
            self._line.fill(header := memoryview(bytearray(header_bytes)))
            for tag in wire.decode_header(header, ours=True)[0].tags:
                self.add_tag(*tag)
        self._received += count
        if place == _END:
            self.finish()
            return port.empty()
        if self._borrower and is_shared:
            data = self._borrower.borrow(first, place, size)
            items = data.view(np.dtype(port.dtype)).reshape(-1, *port.shape)
            return items if items.flags.aligned else items.copy()
        items = self.allocate(count)
        self._line.fill(items.reshape(-1).view(np.uint8).data)
        return items

    def _reply(self, *replies: int) -> None:
        """Never wait here, as the writer may itself be waiting to send."""
        while self._borrower and self._borrower.returned:
            self._replies += _REPLY.pack(self._borrower.returned.popleft())
        self._replies += b"".join(map(_REPLY.pack, replies))
        if self._replies:
            del self._replies[: self._line.send_some(self._replies)]
