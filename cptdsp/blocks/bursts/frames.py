"""Frames of varying length, which travel as a stream with an annotation over each."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import BlockError, CptdspWarning, ParameterError
from ...runtime.model.block import Sink
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.ports import Port, as_items
from ...runtime.model.tags import SPAN, Tag, span_of
from ._backlog import Backlog

START = "cptdsp:start"


class Frame(NamedTuple):
    """An annotation's items, the offset of the first of them, and its fields."""

    items: Array
    offset: int
    fields: dict[str, Any]


class FrameSink(Sink):
    """Cuts out the items under each `annotation` tag, and hands them to the script.

    The tags may come from a `BurstDetector`, a `Deframer`, a SigMF file or any block that calls
    `self.add_tag(offset, "annotation", {"core:sample_count": length})`. A frame has `items`,
    `offset` and `fields`. Frames may overlap, and come in the order of their starts. One that the
    stream's end cuts off has fewer items than its `core:sample_count`. The input has any type.

    >>> from cptdsp.testing import run_block
    >>> sink, tag = FrameSink(), (2, "annotation", {"core:sample_count": 3})
    >>> _ = run_block(sink, np.arange(10, 20), tags=[tag])
    >>> sink.frames
    [Frame(items=array([12, 13, 14]), offset=2, fields={'core:sample_count': 3})]

    Args:
        callback: called with each frame once it is whole, from one of the graph's threads. It
            runs where the sink does, so leave the sink unplaced; other blocks may be anywhere.
        keep: whether to fill `frames`. Turn it off for a run without end.

    Attributes:
        frames: the frames so far.
    """

    inputs = (Port("in", None),)
    frames: list[Frame] = []  # noqa: RUF012

    def __init__(
        self, callback: Callable[[Frame], object] | None = None, *, keep: bool = True
    ) -> None:
        if not (callback is None or callable(callback)):
            raise ParameterError(f"FrameSink callback must be a function, not {callback!r:.40}")
        self._callback, self._keep = callback, keep
        self.reset()

    def reset(self) -> None:
        self.frames = []
        self._backlog = Backlog(self.inputs[0])
        self._waiting: deque[tuple[Tag, int]] = deque()
        self._spanless = 0

    def work(self, items: Array) -> None:
        self._backlog.append(items)
        self._deliver(self._backlog.end)

    def flush(self) -> None:
        self._deliver(np.inf)
        if self._spanless:
            text = f"{self}: {self._spanless:,} annotations state no {SPAN}, and so gave no frame"
            warnings.warn(text, CptdspWarning, stacklevel=1)

    def _deliver(self, up_to: float) -> None:
        waiting, backlog = self._waiting, self._backlog
        for tag in self.input_tags[0]:
            if (span := span_of(tag)) is not None:
                waiting.append((tag, tag.offset + span))
            elif tag.key == "annotation":
                self._spanless += 1
        while waiting and waiting[0][1] <= up_to:
            tag, stop = waiting.popleft()
            frame = Frame(backlog.between(tag.offset, stop), tag.offset, dict(tag.value))
            if self._keep:
                self.frames.append(frame)
            if self._callback is not None:
                self._callback(frame)
        backlog.forget(waiting[0][0].offset if waiting else backlog.end)


class Deframer(KernelBlock):
    """The base of your own block that finds frames in a stream, for a `FrameSink`.

    Write a `kernel` as for any `KernelBlock`, with `State` and `history`, but give it no output:
    it returns a list of the frames that end in its input. Or write `frames(self, x)` in Python,
    which returns or yields them. A frame is an array or bytes, or a pair of that and either a
    dict of fields or the input's offset at which it began, which becomes the field `cptdsp:start`.

    Ports: declare `in`. `out` is uint8, unless you declare `Port("out", dtype, items=None)`. It
    gives the frames back to back, each under an `annotation`. The input's tags end here.

    >>> from cptdsp import kernel
    >>> class Counted(Deframer):  # up to 3 bytes, and then their number plus 100
    ...     inputs = [Port("in", np.uint8, history=3)]
    ...
    ...     @kernel
    ...     def kernel(position, x):
    ...         return [x[n - (x[n] - 100) : n] for n in range(3, len(x)) if 100 < x[n] <= 103]
    >>> from cptdsp import Flowgraph, blocks
    >>> graph, sink = Flowgraph(), FrameSink()
    >>> graph.connect(blocks.VectorSource([9, 1, 2, 102, 3, 101], np.uint8), Counted(), sink)
    >>> graph.run()
    >>> [bytes(frame.items).hex() for frame in sink.frames]
    ['0102', '03']
    """

    outputs: Sequence[Port] = (Port("out", np.uint8, items=None),)
    moves_own_tags = True

    @staticmethod
    def kernel(position: int, *arguments: Any) -> Iterable[Any]:
        raise BlockError("a Deframer needs a kernel, or a method frames(self, x)")

    def frames(self, *inputs: Array) -> Iterable[Any]:
        """Return or yield the frames that end in this chunk."""
        return self.kernel(self.position, *self._bind_kernel().arguments, *inputs)

    def work(self, *inputs: Array) -> Array:
        port, found = self.outputs[0], self.frames(*inputs)
        if found is None or isinstance(found, np.ndarray | bytes):
            raise BlockError("it must give a list of frames, which may be empty")
        parts = [port.empty()]
        for frame in found:
            items, about = frame if isinstance(frame, tuple) else (frame, {})
            if isinstance(items, bytes | bytearray):
                items = np.frombuffer(items, np.uint8)
            # Copied at once, as a generator may fill the same buffer again.
            parts.append(as_items(np.array(items), port, "a frame"))
            fields = about if isinstance(about, Mapping) else {START: int(about)}
            self.add_tag(self._sent, "annotation", {**fields, SPAN: len(parts[-1])})
            self._sent += len(parts[-1])
        return np.concatenate(parts)

    def _forget_run(self) -> None:
        # Not in `reset`, which is the subclass's to write.
        super()._forget_run()
        vars(self)["_sent"] = 0

    _sent: int
