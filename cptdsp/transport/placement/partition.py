"""Cutting a netlist into one part for each process, with a pipe for each stream that crosses."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...runtime.engine.network import Network
from ...runtime.errors import WiringError
from ...runtime.model.block import Block
from ...runtime.plan.netlist import Netlist, Stream
from ...runtime.plan.origins import Origins, trace_origins
from .crossing import Arrival, Departure

# The process of the blocks that are not placed. No worker can have this name.
CALLER = ""


@dataclass
class Plan:
    """The blocks of one process, and what they need to know of the graph beyond it.

    Attributes:
        pipe_ends: the blocks that were inserted, which the user never sees.
        origins: where its streams come from, seen through the pipes.
        paced: the blocks at or before one with a `max_chunk`, which wants little in flight.
    """

    process: str
    netlist: Netlist = field(default_factory=lambda: Netlist({}))
    pipe_ends: list[Block] = field(default_factory=list)
    origins: Origins = field(default_factory=lambda: Origins({}, set()))
    paced: set[Block] = field(default_factory=set)

    @property
    def own_blocks(self) -> list[Block]:
        return [block for block in self.netlist.blocks if block not in self.pipe_ends]


class Pipe(NamedTuple):
    """The names of a pipe's two blocks, and the block whose output it carries."""

    sink: str
    source: str
    writer: Block


def partition(netlist: Netlist, processes: dict[Block, str]) -> tuple[dict[str, Plan], list[Pipe]]:
    """Return each process's plan, the caller's first, and the pipes between them."""
    home = {block: processes.get(block, CALLER) for block in netlist.blocks}
    _check_loops(netlist, home)
    origins = trace_origins(netlist)
    whole = Network(netlist, chunk=None, threads=1, fusion=False, origins=origins)
    paced = {node.block: node.max_steps for node in whole.paced}
    plans = {process: Plan(process) for process in (CALLER, *home.values())}
    pipes: list[Pipe] = []
    arrivals: dict[tuple[Stream, str], Stream] = {}

    def add_pipe(stream: Stream, there: Plan) -> Stream:
        here, port = plans[home[stream.block]], stream.port
        readers = [block for block in netlist.readers(stream) if home[block] == there.process]
        limits = [
            paced[reader] * port._room
            for reader in paced.keys() & readers
            for port, feed in zip(reader.inputs, netlist.feeds[reader], strict=True)
            if feed == stream and not port.per
        ]
        sink, source = Departure(port, min(limits, default=None)), Arrival(port)
        route = f"{port.name!r} of {stream.block} to {readers[0]}"
        sink._graph_path, source._graph_path = (
            f"the pipe from {route}",
            f"the end of the pipe from {route}",
        )
        for plan, end, feeds in ((here, sink, [stream]), (there, source, [])):
            plan.netlist.feeds[end] = feeds
            plan.pipe_ends.append(end)
            if paced.keys() & readers:
                plan.paced.add(end)
        there.origins.finite[source] = origins.finite[stream.block]
        pipes.append(Pipe(str(sink), str(source), stream.block))
        return Stream(source, 0)

    for block, streams in netlist.feeds.items():
        plan = plans[home[block]]
        for stream in streams:
            if home[stream.block] != plan.process and (stream, plan.process) not in arrivals:
                arrivals[stream, plan.process] = add_pipe(stream, plan)
        plan.netlist.feeds[block] = [arrivals.get((s, plan.process), s) for s in streams]
        plan.origins.finite[block] = origins.finite[block]
        plan.origins.first_to_stop |= origins.first_to_stop & {block}
        if block in paced:
            plan.paced.add(block)
    for loop in netlist.loops:
        plans[home[loop[0]]].netlist.loops.append(loop)
    for block, index in netlist.closing:
        plans[home[block]].netlist.closing.add((block, index))
    return plans, pipes


def _check_loops(netlist: Netlist, home: dict[Block, str]) -> None:
    for first, *others in netlist.loops:
        if apart := next((block for block in others if home[block] != home[first]), None):
            raise WiringError(
                f"{first} and {apart} are in one loop, so they must be in one process; "
                "place all of the loop's blocks together"
            )
