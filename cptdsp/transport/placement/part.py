"""The scheduler of one process, with the controls that the supervisor needs."""

from typing import NamedTuple

from ...runtime.engine.network import CHUNK_BYTES, BlockProfile, Network
from ...runtime.engine.node import Node
from ...runtime.engine.scheduler import Scheduler
from .partition import Plan
from .stalls import STARVED, Activity

_LEAST_QUEUE_BYTES = 16 << 10


class Status(NamedTuple):
    """One process at one moment. Blocks go by their names."""

    done: bool
    failed: bool
    activity: dict[str, Activity]
    profile: list[BlockProfile]


class Part:
    """Runs a plan. `start` only opens the blocks; no item moves until `release`."""

    def __init__(self, plan: Plan, *, chunk: int | None, threads: int | None) -> None:
        self._plan = plan
        self._scheduler = Scheduler(
            plan.netlist, chunk=chunk, threads=threads, origins=plan.origins
        )
        self._pipe_names = {str(end) for end in plan.pipe_ends}
        with self._scheduler.paused() as network:
            self._named = {str(block): node for block, node in network.nodes.items()}
            self._keep_messages_long(network)

    def _keep_messages_long(self, network: Network) -> None:
        """A small `chunk` is meant for the user's blocks. Let many of them share a message."""
        for block, node in network.nodes.items():
            if self._plan.paced.intersection(node.runner.members):
                continue
            for queue in node.inputs:
                queue.set_limit(max(queue.limit, _LEAST_QUEUE_BYTES // queue.port.item_bytes))
            if block in self._plan.pipe_ends:
                (port,) = (*block.inputs, *block.outputs)
                node.longest = node.max_steps = max(CHUNK_BYTES // port.item_bytes, 1)

    def start(self) -> None:
        self._scheduler.open()

    def release(self) -> None:
        self._scheduler.release()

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

    def is_echo(self, error: BaseException) -> bool:
        """Whether an inserted pipe raised it, as it does when the other process fails."""
        return getattr(error, "block", None) in self._pipe_names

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
