"""The nodes of a graph, joined by queues that are sized from its rates and grow out of stalls."""

import graphlib
import itertools
import math
from typing import NamedTuple

from ..errors import StallError
from ..model.block import Block, Source
from ..model.compiled import KernelBlock
from ..plan.netlist import Netlist, Stream
from ..plan.rates import Rates
from .fusion import FusedBlock
from .grouping import fuse
from .node import Node
from .queues import Queue

MAX_QUEUE_BYTES = 512 << 20
# What a call moves through its busiest port. Long calls hide the scheduler's cost, so a graph gets
# the longest with which all its queues together stay within the budget.
CHUNK_BYTES, _LONGEST_CHUNK_BYTES, _QUEUE_BUDGET_BYTES = 1 << 20, 4 << 20, 72 << 20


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
    return [row._replace(share=row.seconds / total) for row in rows]


class Network:
    """All that a run needs but threads. Nothing here takes a lock."""

    def __init__(
        self, netlist: Netlist, *, chunk: int | None, threads: int, fusion: bool = True
    ) -> None:
        rates = Rates(netlist, netlist.blocks)
        for source in netlist.blocks:
            if isinstance(source, Source):
                source.granule = rates.granule(Stream(source, 0))
        self._netlist = fuse(netlist) if fusion else netlist
        streams = sum(len(block.outputs) for block in self._netlist.blocks)
        affordable = _QUEUE_BUDGET_BYTES // (threads * max(streams, 1)) // CHUNK_BYTES * CHUNK_BYTES
        chunk_bytes = min(max(affordable, CHUNK_BYTES), _LONGEST_CHUNK_BYTES)
        self.nodes = {block: Node(block, chunk, chunk_bytes) for block in self._netlist.blocks}
        self._writer: dict[Queue, Node] = {}
        self._reader: dict[Queue, Node] = {}
        self._sources: dict[Block, set[Block]] = {}
        for block, node in self.nodes.items():
            self._attach(block, node)
        self._size_queues(threads, chunk_bytes)

    def _attach(self, block: Block, node: Node) -> None:
        streams = self._netlist.feeds[block]
        for queue, stream in zip(node.inputs, streams, strict=True):
            writer = self.nodes[stream.block]
            writer.outputs[stream.output].append(queue)
            writer.readers.append(queue)
            self._writer[queue], self._reader[queue] = writer, node
        origins = [self._sources[stream.block] for stream in streams]
        self._sources[block] = set().union(*origins) if streams else {block}
        node.finite_sources = [
            {source for source in sources if getattr(source, "length", None) is not None}
            for sources in origins
        ]

    def _size_queues(self, threads: int, chunk_bytes: int) -> None:
        """Leave room for a chunk a thread, and make chunks small upstream of a block that asks."""
        paced: set[Node] = set()
        for node in reversed(self.nodes.values()):
            ports = list(zip(node.block.outputs, node.outputs, strict=True))
            caps = [node.block.max_chunk] if node.block.max_chunk else []
            caps += [
                math.ceil(self._reader[queue].max_steps * (queue.port.items or 1) / port.items)
                for port, queues in ports
                for queue in queues
                if self._reader[queue] in paced and port.items and not (port.per or queue.port.per)
            ]
            if caps:
                paced.add(node)
                node.max_steps = min(node.max_steps, *caps)
            for port, queues in ports:
                ticks = node.max_bursts if port.per else node.max_steps
                chunk = ticks * port.items if port.items else chunk_bytes // port.item_bytes
                for queue in queues:
                    queue.limit = max(threads * chunk, queue.port.items or 1)

    def open(self) -> None:
        for node in self.nodes.values():
            node.open()

    def stop_sources(self) -> None:
        """End the sources. An endless one runs on while it partners the items of a real one."""

        def real(block: Block) -> bool:
            return any(not isinstance(source, KernelBlock) for source in self._sources[block])

        for block, node in self.nodes.items():
            node.quiet = True
            partnered = all(real(self._reader[queue].block) for queue in node.readers)
            node.stopped = not node.inputs and (real(block) or not partnered)

    def relieve(self) -> bool:
        """If some nodes wait for each other in a circle, widen the tightest queue among them.

        That happens where a fork rejoins and one side holds items back. Growing only then, and
        only there (Parks's rule), keeps memory as small as the graph allows.
        """
        waits = {
            node: {self._writer[queue]: queue for queue in node.lacking() if not queue.ended}
            | {self._reader[queue]: queue for queue in node.readers if queue.full}
            for node in self.nodes.values()
            if not (node.jobs or node.ending or node.ready())
        }
        try:
            graphlib.TopologicalSorter(waits).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1]
            queues = [waits[node][other] for other, node in itertools.pairwise(circle)]
            self.widen([queue for queue in queues if queue.full])
            return True
        return False

    def widen(self, queues: list[Queue]) -> None:
        """Double the smallest of some full queues, or raise if it is at the limit."""
        queue = min(queues, key=lambda queue: queue.limit * queue.port.item_bytes)
        most = MAX_QUEUE_BYTES // queue.port.item_bytes
        if queue.limit >= most:
            reader = self._reader[queue]
            waiting = " and ".join(repr(other.port.name) for other in reader.lacking()) or "room"
            raise StallError(
                f"the flowgraph has stalled: {reader.block} waits for {waiting} while "
                f"{MAX_QUEUE_BYTES >> 20} MiB are queued at its input {queue.port.name!r}; "
                "one side of a fork gives far fewer items than the other"
            )
        queue.limit = min(2 * max(queue.limit, queue.length), most)

    def profile(self) -> list[BlockProfile]:
        rows = []
        for block, node in self.nodes.items():
            if isinstance(block, FusedBlock):
                parts = block.profile(node.position, node.bursts, node.seconds)
            else:
                items = node.written[0] if node.written else node.inputs[0].taken
                parts = [(block, items, node.seconds)]
            rows += [BlockProfile(str(part), items, seconds, 0.0) for part, items, seconds in parts]
        return with_shares(rows)
