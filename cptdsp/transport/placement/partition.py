"""Cutting a netlist into one part for each process, with a pipe for each stream that crosses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...runtime.engine.network import Network
from ...runtime.model.block import Block
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.ports import Port
from ...runtime.plan.netlist import Netlist, Stream
from ..pairs import pipe_pair

# The process of the blocks that are not placed. No worker can have this name.
CALLER = ""


@dataclass
class Plan:
    """The blocks of one process, and what they need to know of the graph beyond it.

    Attributes:
        pipe_ends: the blocks that were inserted, which the user never sees.
        finite_origins: for each source or pipe, the names of the sources of known length that
            its items come from.
        first_to_stop: the sources that `stop` ends; all else ends as the streams drain.
        paced: the blocks at or before one with a `max_chunk`, which wants little in flight.
    """

    process: str
    netlist: Netlist = field(default_factory=lambda: Netlist({}))
    pipe_ends: list[Block] = field(default_factory=list)
    finite_origins: dict[Block, set[str]] = field(default_factory=dict)
    first_to_stop: list[Block] = field(default_factory=list)
    paced: set[Block] = field(default_factory=set)

    @property
    def own_blocks(self) -> list[Block]:
        return [block for block in self.netlist.blocks if block not in self.pipe_ends]


class Pipe(NamedTuple):
    """The names of a pipe's two blocks."""

    sink: str
    source: str


def partition(
    netlist: Netlist, processes: dict[Block, str], new_address: Callable[[], str]
) -> tuple[dict[str, Plan], list[Pipe]]:
    """Return each process's plan, the caller's first, and the pipes between them."""
    whole = _WholeGraph(netlist)
    home = {block: processes.get(block, CALLER) for block in netlist.blocks}
    plans = {process: Plan(process) for process in (CALLER, *home.values())}
    pipes: list[Pipe] = []
    arrivals: dict[tuple[Stream, str], Stream] = {}

    def add_pipe(stream: Stream, there: Plan) -> Stream:
        here, port = plans[home[stream.block]], stream.port
        sink, source = pipe_pair(new_address(), port)
        sink.inputs = (Port("in", port.dtype, shape=port.shape),)
        readers = [block for block in netlist.readers(stream) if home[block] == there.process]
        sink.max_chunk = whole.most_items(stream, readers)
        route = f"{port.name!r} of {stream.block} to {readers[0]}"
        sink._graph_path, source._graph_path = (
            f"the pipe from {route}",
            f"the end of the pipe from {route}",
        )
        for plan, end, feeds in ((here, sink, [stream]), (there, source, [])):
            plan.netlist.feeds[end] = feeds
            plan.pipe_ends.append(end)
            if whole.paced.intersection(readers):
                plan.paced.add(end)
        there.finite_origins[source] = whole.finite_origins(stream.block)
        pipes.append(Pipe(str(sink), str(source)))
        return Stream(source, 0)

    for block, streams in netlist.feeds.items():
        plan = plans[home[block]]
        for stream in streams:
            if home[stream.block] != plan.process and (stream, plan.process) not in arrivals:
                arrivals[stream, plan.process] = add_pipe(stream, plan)
        plan.netlist.feeds[block] = [arrivals.get((s, plan.process), s) for s in streams]
        if block in whole.paced:
            plan.paced.add(block)
        if not streams:
            plan.finite_origins[block] = whole.finite_origins(block)
            if whole.must_be_stopped(block):
                plan.first_to_stop.append(block)
    return plans, pipes


class _WholeGraph:
    """The facts that a scheduler works out for itself when it sees every block."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist
        # This also gives each source its `granule`.
        self._nodes = Network(netlist, chunk=None, threads=1, fusion=False).nodes
        self._sources: dict[Block, set[Block]] = {}
        readers: dict[Block, list[Block]] = {block: [] for block in netlist.blocks}
        for block, streams in netlist.feeds.items():
            origins = [self._sources[stream.block] for stream in streams]
            self._sources[block] = set().union(*origins) if streams else {block}
            for stream in streams:
                readers[stream.block].append(block)
        self.paced: set[Block] = set()
        self._ends_with_real_sources: set[Block] = set()
        for block in reversed(netlist.blocks):
            if block.max_chunk or self.paced.intersection(readers[block]):
                self.paced.add(block)
            real = any(not isinstance(source, KernelBlock) for source in self._sources[block])
            if real or (readers[block] and self._ends_with_real_sources.issuperset(readers[block])):
                self._ends_with_real_sources.add(block)

    def finite_origins(self, block: Block) -> set[str]:
        return {str(s) for s in self._sources[block] if getattr(s, "length", None) is not None}

    def must_be_stopped(self, source: Block) -> bool:
        """An endless source, such as noise, runs on while it partners the items of a real one."""
        return not (isinstance(source, KernelBlock) and source in self._ends_with_real_sources)

    def most_items(self, stream: Stream, readers: list[Block]) -> int | None:
        """Return the longest chunk that suits a `max_chunk` downstream, if there is one."""
        limits = [
            self._nodes[reader].max_steps * (port.items or 1)
            for reader in self.paced.intersection(readers)
            for port, feed in zip(reader.inputs, self._netlist.feeds[reader], strict=True)
            if feed == stream and not port.per
        ]
        return min(limits, default=None)
