"""The scheduler of one process, with the controls that the supervisor needs."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from ...runtime.engine.network import BlockProfile, Network
from ...runtime.engine.node import Node
from ...runtime.engine.scheduler import Scheduler
from ...runtime.model.block import Block
from ...runtime.model.compiled import is_compiled
from .crossing import MESSAGE_BYTES, Arrival, Departure
from .memory import SharedPool
from .partition import Plan
from .resources import Handles
from .stalls import STARVED, Activity

_LEAST_QUEUE_BYTES = 16 << 10
# What has crossed may swell in the next block, which should still take it whole.
_LONGER, _LONGER_AFTER_PIPE = 2, 4


class Status(NamedTuple):
    """One process at one moment. Blocks go by their names."""

    done: bool
    failed: bool
    activity: dict[str, Activity]
    profile: list[BlockProfile]


class Part:
    """Runs a plan. `start` only opens the blocks; no item moves until `release`."""

    def __init__(
        self,
        plan: Plan,
        handles: dict[str, Handles],
        when_over: Callable[[], None],
        *,
        chunk: int | None,
        threads: int | None,
    ) -> None:
        self._plan, self._when_over = plan, when_over
        self._attach_pipes(handles)
        self._scheduler = Scheduler(
            plan.netlist, chunk=chunk, threads=threads, origins=plan.origins
        )
        self._pipe_names = {str(end) for end in plan.pipe_ends}
        with self._scheduler.paused() as network:
            self._named = {str(block): node for block, node in network.nodes.items()}
            self._keep_messages_long(network)
            if not chunk and plan.pipe_ends:
                self._lengthen_compiled_calls(network)

    def _attach_pipes(self, handles: dict[str, Handles]) -> None:
        """Have each block whose output leaves write it straight into shared memory."""
        pools: dict[Block, SharedPool] = {}
        for end in self._plan.pipe_ends:
            connection, memory = handles[str(end)]
            if isinstance(end, Arrival):
                end.attach(connection, memory)
            elif isinstance(end, Departure):
                writer = self._plan.netlist.feeds[end][0].block
                if writer not in pools:
                    writer._output_pool = pools[writer] = SharedPool(memory)
                end.attach(connection, pools[writer])

    def _keep_messages_long(self, network: Network) -> None:
        """A small `chunk` is meant for the user's blocks. Let many of them share a message."""
        for block, node in network.nodes.items():
            if self._is_paced(node):
                continue
            for queue in node.inputs:
                queue.set_limit(max(queue.limit, _LEAST_QUEUE_BYTES // queue.port.item_bytes))
            if block in self._plan.pipe_ends:
                (port,) = (*block.inputs, *block.outputs)
                node.longest = node.max_steps = max(MESSAGE_BYTES // port.item_bytes, 1)

    def _lengthen_compiled_calls(self, network: Network) -> None:
        """Each chunk costs two more calls at every pipe, so make fewer, and cut none in pieces."""
        after_pipes: set[Node] = set()
        for block, node in network.nodes.items():
            writers = (network.writer[queue] for queue in node.inputs)
            if isinstance(block, Arrival) or not after_pipes.isdisjoint(writers):
                after_pipes.add(node)
            if all(map(is_compiled, node.runner.members)) and not self._is_paced(node):
                factor = _LONGER_AFTER_PIPE if node in after_pipes else _LONGER
                node.longest = node.max_steps = factor * node.longest
                node.max_bursts *= factor
                for queue in node.readers:
                    queue.set_limit(_LONGER * queue.limit)

    def _is_paced(self, node: Node) -> bool:
        return not self._plan.paced.isdisjoint(node.runner.members)

    def start(self) -> None:
        self._scheduler.open()

    def release(self) -> None:
        self._scheduler.release()
        threading.Thread(target=self._report_end, daemon=True).start()

    def _report_end(self) -> None:
        self._scheduler._over.wait()
        self._when_over()

    def expect_stop(self) -> None:
        with self._scheduler.paused() as network:
            network.expect_stop()

    def stop(self) -> None:
        """End the true sources. The pipes go on until they are empty."""
        with self._scheduler.paused() as network:
            network.stop_sources()
        for block in self._plan.own_blocks:
            block.stopping.set()

    def end_pipe(self, sink: str) -> None:
        """End a pipe that has lost its readers. Its sink would notice only with its next item."""
        with self._scheduler.paused():
            self._named[sink].stopped = True

    def widen(self, writer: str, reader: str) -> None:
        """Grow the full queue between two blocks, or fail if it is at the limit."""
        try:
            with self._scheduler.paused() as network:
                written = self._named[writer].readers
                if full := [q for q in self._named[reader].inputs if q.full and q in written]:
                    network.widen(full)
        except Exception as error:
            self._scheduler.fail(error)

    def halt(self) -> BaseException | None:
        """Begin to abort, unless the run is over, and return what had gone wrong by then."""
        if not self._scheduler.is_over:
            self._scheduler.fail(None)
        return self._scheduler.error

    def abort(self) -> None:
        self._scheduler.abort()

    def status(self) -> Status:
        scheduler = self._scheduler
        with scheduler.paused(changing=False) as network:
            done = all(node.done for node in self._named.values())
            failed = scheduler.is_over and scheduler.error is not None
            activity = {name: self._activity(network, node) for name, node in self._named.items()}
            profile = [row for row in network.profile() if row.name not in self._pipe_names]
        return Status(done, failed, activity, profile)

    def _activity(self, network: Network, node: Node) -> Activity:
        waits = {
            str(other.block): STARVED
            if queue in node.inputs
            else queue.limit * queue.port.item_bytes
            for other, queue in network.waits(node).items()
        }
        moved = sum(queue.taken for queue in node.inputs) + sum(node.written)
        # After a failure the sources are marked as ending too, but that must not look clean.
        return Activity(moved, node.ending and self._scheduler.error is None, waits)
