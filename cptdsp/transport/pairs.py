"""Pipes of which we make both ends, as between the processes of one flowgraph."""

import dataclasses
import math

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.ports import Port
from .sink import PipeSink
from .source import PipeSource


def pipe_pair(address: str, port: Port) -> tuple[PipeSink, PipeSource]:
    """Return the two ends of a pipe that behaves like a connection within a process.

    The sink ends quietly, and so ends what feeds it, when the source's readers have finished. It
    fails when the source's process dies, even with the last items queued. After `stop` it waits
    for the source without limit.
    """
    sink = _PairedSink(address, queue=4, receiver_may_leave=True, require_receipt=True)
    source = _PairedSource(
        address, np.dtype(port.dtype), shape=port.shape, queue=4, align=1, strict=True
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
