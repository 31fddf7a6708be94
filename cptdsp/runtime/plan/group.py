"""A group of kernel blocks that stands in a netlist as one block."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from ..model.block import Block
from ..model.compiled import KernelBlock, keeps_order
from ..model.ports import Port, Span
from .netlist import Netlist, Stream, written_by


class Pace(NamedTuple):
    """A member's steps, or a stream's items, for each step or each burst of the group."""

    ticks: int
    per_burst: bool


Paces = dict[Block | Stream, Pace]


class Tap(NamedTuple):
    """A place to read a stream: so many items behind the newest, for the Delays on the way."""

    stream: Stream
    lag: int


class Group(KernelBlock):
    """Blocks that run as one, with the streams that enter and leave them as its ports.

    Attributes:
        members: all of them, in the netlist's order, which is the way that tags go.
        stages: those with a kernel, in running order. A loop's Delays have none: to read a
            Delay's output is to read its input further back.
        lap: for a loop, the most steps that can be taken before the first one's output is needed.
        surplus: for a loop, the steps that each member takes after the last, on the items that
            its Delays still hold.
    """

    def __init__(
        self, netlist: Netlist, order: Sequence[Block], paces: Paces, lap: int | None = None
    ) -> None:
        self.members = sorted(order, key=netlist.rank.__getitem__)
        self.stages = cast(list[KernelBlock], [b for b in order if isinstance(b, KernelBlock)])
        self.paces, self.lap = paces, lap
        self.surplus: dict[Block, int] = {}
        self.reads = {block: netlist.feeds[block] for block in order}
        self.counts = next(filter(None, map(netlist.counts, order)), None)
        read = dict.fromkeys(stream for block in order for stream in self.reads[block])
        self.input_streams = [stream for stream in read if stream.block not in self.reads]
        self.output_streams = [
            stream
            for block in order
            for stream in written_by(block)
            if any(reader not in self.reads for reader in netlist.readers(stream))
        ]
        # Messages about the group's inputs name the first block that reads one.
        first = next((block for block in order if block.inputs), order[0])
        self._graph_path = str(first)
        names = self._input_names(first)
        self.inputs = [self._port(stream, names[stream]) for stream in self.input_streams]
        self.outputs = [self._port(s, f"output {i}") for i, s in enumerate(self.output_streams)]

    @property
    def is_sequential(self) -> bool:
        """Whether it remembers anything but its inputs, so that each call waits for the last."""
        looks_back = (
            stream.block in self.reads
            for block in self.stages
            for stream, history in zip(self.reads[block], block._history_wanted(), strict=True)
            if history or block._history_varies
        )
        return self.lap is not None or any(map(keeps_order, self.stages)) or any(looks_back)

    def tap(self, stream: Stream) -> Tap:
        lag = 0
        while stream.block in self.reads and not isinstance(stream.block, KernelBlock):
            stream, lag = self.reads[stream.block][0], lag + stream.block._leading_zeros
        return Tap(stream, lag)

    def span_of(self, member: Block, span: Span) -> Span:
        """Return a member's part in a call of the group. One with no steps is the last."""
        ticks, per_burst = self.paces[member]
        if per_burst:
            return Span(span.bursts_before * ticks, span.bursts * ticks)
        steps = span.steps * ticks or self.surplus.get(member, 0)
        return Span(span.position * ticks, steps, span.bursts_before, span.bursts)

    def bytes_of(self, stream: Stream) -> int:
        """Return what a stream holds for one step or one burst of the group."""
        return stream.port.item_bytes * self.paces[stream].ticks

    def _input_names(self, first: Block) -> dict[Stream, str]:
        names = {self.counts: "counts"} if self.counts else {}
        for block, streams in self.reads.items():
            for port, stream in zip(block.inputs, streams, strict=True):
                plain = block is first and port.name != "counts"
                names.setdefault(stream, port.name if plain else f"{block}.{port.name}")
        return names

    def _port(self, stream: Stream, name: str) -> Port:
        port, (items, per_burst) = stream.port, self.paces[stream]
        per = "counts" if per_burst else None
        if port.items is None and stream.block in self.reads:
            ratio = port.ratio and port.ratio * items / port.most
            return Port(
                name, port.dtype, shape=port.shape, items=None, per=per, most=items, ratio=ratio
            )
        return Port(name, port.dtype, shape=port.shape, items=items, per=per)
