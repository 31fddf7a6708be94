"""Pipes of which we make both ends, as between the processes of one flowgraph."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.ports import Port
from .sink import PipeSink
from .source import PipeSource

_SOCKET_BYTES = 1 << 18


def pipe_pair(address: str, port: Port, chunk: int | None = None) -> tuple[PipeSink, PipeSource]:
    """Return the two ends of a pipe that behaves like a connection within a process.

    The sink ends quietly, and so ends what feeds it, when the source's readers have finished. It
    fails when the source's process dies, even with the last items queued. After `stop` it waits
    for the source without limit.

    Args:
        chunk: the most items in a message, for a stream that is paced.
    """
    # A socket's buffer holds seconds of a slow stream, so there each message must be asked for.
    is_slow = chunk is not None and chunk * port.item_bytes < _SOCKET_BYTES
    shared: dict[str, Any] = {"pattern": "req" if is_slow else "push", "queue": 4}
    sink = _PairedSink(address, receiver_may_leave=True, require_receipt=True, **shared)
    sink.max_chunk = chunk
    source = _PairedSource(
        address, np.dtype(port.dtype), shape=port.shape, align=1, strict=True, **shared
    )
    for end in (sink, source):
        end._settings = dataclasses.replace(end._settings, quiet=True)
    return sink, source


class _PairedSink(PipeSink):
    _stalled_s = math.inf


class _PairedSource(PipeSource):
    def flush(self) -> Array | None:
        # The way back is named in the first message, so even leaving must wait for that.
        receiver = self._receiver or self._connect()
        while not (receiver.sender_is_ours or receiver.sender_is_gone() or self.aborting.is_set()):
            receiver.read(wait=True)
        return super().flush()
