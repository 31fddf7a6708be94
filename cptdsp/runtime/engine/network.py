"""The nodes of a graph, joined by queues that are sized from its rates and grow out of stalls."""

import graphlib
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...interactive.tables import Rows
from ..errors import StallError
from ..model.block import Block
from ..model.compiled import KernelBlock, is_compiled
from ..model.ports import Span
from ..plan.group import Group
from ..plan.grouping import fuse
from ..plan.netlist import Netlist, Stream
from ..plan.origins import Origins, trace_origins
from .deferring import DeferringRunner, defers_work
from .fusion import GroupRunner
from .node import Node
from .pacing import Pacing, Ramp
from .queues import Queue
from .runners import KernelRunner, LoopDelayRunner, Runner

MAX_QUEUE_BYTES = 512 << 20
# What a call moves through its busiest port. Long calls hide the scheduler's cost, so a graph gets
# the longest with which all its queues together stay within the budget.
CHUNK_BYTES, _LONGEST_CHUNK_BYTES, _QUEUE_BUDGET_BYTES = 1 << 20, 4 << 20, 72 << 20
# What one chunk may grow to through all the interpolators after it.
_MOST_SWOLLEN_BYTES = 32 << 20
# With calls this short, Python between the blocks costs more than a second thread gains.
_SHORT_CHUNK = 4096


class BlockProfile(NamedTuple):
    """What one block has done so far.

    Attributes:
        items: the items that it has written to its first output, or read if it has none.
        seconds: the time inside it, over all threads. A blocking block's includes its waiting.
        share: its part, from 0 to 1, of all blocks' seconds.
    """

    name: str
    items: int
    seconds: float
    share: float


def with_shares(rows: list[BlockProfile]) -> list[BlockProfile]:
    total = sum(row.seconds for row in rows) or 1.0
    return Rows(row._replace(share=row.seconds / total) for row in rows)


class Network:
    """All that a run needs but threads. Nothing here takes a lock.

    Args:
        origins: needed if the netlist is only a part of a graph.
        stoppable: the run may be stopped at any time, so little work should be under way.

    Attributes:
        writer, reader: the nodes at the two ends of each queue.
    """

    def __init__(
        self,
        netlist: Netlist,
        *,
        chunk: int | None,
        threads: int,
        fusion: bool = True,
        origins: Origins | None = None,
        stoppable: bool = False,
    ) -> None:
        self._origins = origins or trace_origins(netlist)
        sequential = threads == 1 or (chunk or math.inf) <= _SHORT_CHUNK
        fused = fuse(netlist, sequential=sequential) if fusion else netlist
        # A chunk for each thread, and one that waits.
        chunks = threads + 1
        streams = sum(len(block.outputs) for block in fused.blocks)
        affordable = _QUEUE_BUDGET_BYTES // (chunks * max(streams, 1)) // CHUNK_BYTES * CHUNK_BYTES
        chunk_bytes = min(max(affordable, CHUNK_BYTES), _LONGEST_CHUNK_BYTES)
        self.nodes = {b: Node(_runner(b, netlist), chunk, chunk_bytes) for b in fused.blocks}
        self.writer: dict[Queue, Node] = {}
        self.reader: dict[Queue, Node] = {}
        for block, node in self.nodes.items():
            self._attach(node, fused.feeds[block], netlist)
        for loop in fused.loops:
            inside = {self.nodes[block] for block in loop}
            ways_out = [q for n in inside for q in n.readers if self.reader[q] not in inside]
            for node in inside:
                node.ways_out = ways_out
        self.has_loops = bool(fused.loops)
        self._size_queues(chunks, chunk, chunk_bytes)
        nodes = list(self.nodes.values())
        pacing = Pacing(nodes, self.writer, self.reader, chunks)
        self.paced = pacing.on_demand
        self.pacing = Ramp(nodes) if stoppable and not pacing.sources else pacing

    def _attach(self, node: Node, streams: list[Stream], plain: Netlist) -> None:
        for queue, stream in zip(node.inputs, streams, strict=True):
            writer = self.nodes[stream.block]
            writer.outputs[stream.output].append(queue)
            writer.readers.append(queue)
            self.writer[queue], self.reader[queue] = writer, node
        feeds: Sequence[Stream | None]
        if isinstance(group := node.block, Group):
            forward = {s for block in group.members for s in plain.forward_feeds(block)}
            feeds = [stream if stream in forward else None for stream in group.input_streams]
        else:
            feeds = plain.forward_feeds(node.block)
        node.is_first = not any(feeds)
        node.finite_sources = [self._origins.finite[s.block] if s else 0 for s in feeds]

    def _size_queues(self, chunks: int, chunk: int | None, chunk_bytes: int) -> None:
        # The bytes that one step of a node swells to, in the widest stream after it.
        swell: dict[Node, float] = {}
        for node in reversed(self.nodes.values()):
            swell[node] = 1.0
            for port, queues in zip(node.block.outputs, node.outputs, strict=True):
                for queue in queues:
                    after = swell.get(self.reader[queue], 0) / queue.port._room
                    swollen = (port.items or port.ratio or 1) * max(port.item_bytes, after)
                    swell[node] = min(max(swell[node], swollen), 1e18)
            if not chunk:
                most = max(int(_MOST_SWOLLEN_BYTES / swell[node]), 1)
                node.longest = node.max_steps = min(node.longest, most)
            for port, queues in zip(node.block.outputs, node.outputs, strict=True):
                ticks = node.max_bursts if port.per else node.longest
                items = ticks * (port.items or port.ratio or 0) or chunk_bytes // port.item_bytes
                for queue in queues:
                    queue.set_limit(chunks * math.ceil(items))

    def open(self) -> None:
        for node in sorted(self.nodes.values(), key=lambda node: node.block._turn_to_open):
            node.open()

    def expect_stop(self) -> None:
        """From now on, a stream that ends in the middle of a step is no cause for a warning."""
        for node in self.nodes.values():
            node.quiet = True

    def stop_sources(self) -> None:
        self.expect_stop()
        for node in self.nodes.values():
            begins = node.is_first or node.block._is_in_loop
            if begins and not self._origins.first_to_stop.isdisjoint(node.runner.members):
                node.stopped = True

    def waits(self, node: Node) -> dict[Node, Queue]:
        """Return the nodes that must move before this one can, each with the queue between."""
        if node.jobs or node.ending or node.ready():
            return {}
        starved = {self.writer[queue]: queue for queue in node.lacking() if not queue.ended}
        return starved | {self.reader[queue]: queue for queue in node.readers if queue.full}

    def relieve(self) -> bool:
        """If some nodes wait for each other in a circle, widen the tightest queue among them.

        That happens where a fork rejoins and one side holds items back. Growing only then, and
        only there (Parks's rule), keeps memory as small as the graph allows.
        """
        nodes = self.nodes.values()
        # Outside a loop only a full queue can be part of a stall, and that test is the cheaper.
        if not (self.has_loops or any(queue.full for queue in self.reader)):
            return False
        waits = {node: self.waits(node) for node in nodes}
        try:
            graphlib.TopologicalSorter(waits).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1]
            queues = [waits[node][other] for other, node in itertools.pairwise(circle)]
            if not any(queue.full for queue in queues):
                raise StallError(self._starved(queues)) from None
            self.widen([queue for queue in queues if queue.full])
            return True
        return False

    def _starved(self, loop: list[Queue]) -> str:
        queue = max(loop, key=lambda queue: (queue.length, queue.port._room))
        names = [str(self.reader[each].block) for each in (*loop, loop[0])]
        return (
            f"the loop {' → '.join(names)} has run dry: {self.reader[queue].block} has "
            f"{queue.length} of the {self.reader[queue].need(queue)} items that a step takes; "
            "lengthen the loop's Delay, to cover all that its blocks take at once or hold back"
        )

    def widen(self, queues: list[Queue]) -> None:
        """Double the smallest of some full queues, or raise if it is at the limit."""
        queue = min(queues, key=lambda queue: queue.limit * queue.port.item_bytes)
        most = MAX_QUEUE_BYTES // queue.port.item_bytes
        if queue.limit >= most:
            reader = self.reader[queue]
            waiting = " and ".join(repr(other.port.name) for other in reader.lacking()) or "room"
            raise StallError(
                f"the flowgraph has stalled: {reader.block} waits for {waiting} while "
                f"{MAX_QUEUE_BYTES >> 20} MiB are queued at its input {queue.port.name!r}; "
                "one side of a fork gives far fewer items than the other"
            )
        queue.limit = queue.least = min(2 * max(queue.limit, queue.length), most)

    def profile(self) -> list[BlockProfile]:
        rows = []
        for block, node in self.nodes.items():
            if isinstance(node.runner, GroupRunner):
                parts = node.runner.profile(Span(0, node.position, 0, node.bursts), node.seconds)
            else:
                items = node.written[0] if node.written else node.inputs[0].taken
                parts = [(block, items, node.seconds)]
            rows += [BlockProfile(str(part), items, seconds, 0.0) for part, items, seconds in parts]
        return with_shares(rows)


def _runner(block: Block, netlist: Netlist) -> Runner:
    if isinstance(block, Group):
        return GroupRunner(block, {member: _runner(member, netlist) for member in block.members})
    closing = [index for index, stream in enumerate(netlist.forward_feeds(block)) if not stream]
    if isinstance(block, KernelBlock) and is_compiled(block):
        return KernelRunner(block, closing)
    if defers_work(block):
        return DeferringRunner(block, closing)
    return (LoopDelayRunner if block._leading_zeros and block._is_in_loop else Runner)(
        block, closing
    )
