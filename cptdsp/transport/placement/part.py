"""The scheduler of one process, with the controls that the supervisor needs."""

import threading
from typing import Any, NamedTuple

from ...runtime.engine.network import CHUNK_BYTES, BlockProfile
from ...runtime.engine.node import Node
from ...runtime.engine.scheduler import Scheduler
from ...runtime.model.block import Source
from .partition import Plan
from .stalls import STARVED, Activity

_LEAST_QUEUE_BYTES = 16 << 10


class Status(NamedTuple):
    """One process at one moment. Blocks go by their names."""

    done: bool
    failed: bool
    activity: dict[str, Activity]
    profile: list[BlockProfile]


class Part(Scheduler):
    """Runs a plan. `start` only opens the blocks; no item moves until `release`."""

    def __init__(self, plan: Plan, *, chunk: int | None, threads: int | None) -> None:
        granules = {b: b.granule for b in plan.own_blocks if isinstance(b, Source)}
        super().__init__(plan.netlist, chunk=chunk, threads=threads)
        for source, granule in granules.items():
            source.granule = granule
        self._plan = plan
        self._released = threading.Event()
        self._named = {str(node.block): node for node in self._nodes}
        self._pipe_names = {str(end) for end in plan.pipe_ends}
        self._trace_finite_sources()
        self._keep_messages_long()

    def _keep_messages_long(self) -> None:
        """A small `chunk` is meant for the user's blocks. Let many of them share a message."""
        for node in self._nodes:
            block = node.block
            if self._plan.paced.intersection(getattr(block, "members", [block])):
                continue
            for queue in node.inputs:
                queue.limit = max(queue.limit, _LEAST_QUEUE_BYTES // queue.port.item_bytes)
            if block in self._plan.pipe_ends:
                (port,) = (*block.inputs, *block.outputs)
                node.max_steps = max(CHUNK_BYTES // port.item_bytes, 1)

    def _trace_finite_sources(self) -> None:
        """Look through the pipes, so that an input that is too long is still warned of."""
        origins: dict[Node, set[Any]] = {}
        for node in reversed(self._nodes):
            node.finite_sources = [origins[self._network._writer[queue]] for queue in node.inputs]
            own = self._plan.finite_origins.get(node.block, set())
            origins[node] = own.union(*node.finite_sources)

    def release(self) -> None:
        self._released.set()

    def _serve(self, lane: Any) -> None:
        self._released.wait()
        super()._serve(lane)

    def expect_stop(self) -> None:
        """From now on, a stream that ends in the middle of a step is no cause for a warning."""
        with self._lock:
            for node in self._nodes:
                node.quiet = True

    def stop(self) -> None:
        """End the true sources. The pipes go on until they are empty."""
        with self._lock:
            for node in self._nodes:
                members = getattr(node.block, "members", [node.block])
                if not node.inputs and any(each in self._plan.first_to_stop for each in members):
                    node.stopped = True
            self._wake_all()
        for block in self._plan.own_blocks:
            block.stopping.set()

    def end_pipe(self, sink: str) -> None:
        """End a pipe that has lost its readers. Its sink would notice only with its next item."""
        with self._lock:
            self._named[sink].stopped = True
            self._wake_all()

    def widen(self, writer: str, reader: str) -> None:
        """Grow the full queue between two blocks, or fail if it is at the limit."""
        try:
            with self._lock:
                written = self._named[writer].readers
                if full := [q for q in self._named[reader].inputs if q.full and q in written]:
                    self._network.widen(full)
                    self._wake_all()
        except Exception as error:
            self._fail(error)

    def halt(self) -> BaseException | None:
        """Begin to abort, unless the run is over, and return what had gone wrong by then."""
        if not self._over.is_set():
            self._fail(None)
        self.release()
        return self._error

    def abort(self) -> None:
        self.halt()
        self._join()

    def is_echo(self, error: BaseException) -> bool:
        """Whether an inserted pipe raised it, as it does when the other process fails."""
        return getattr(error, "block", None) in self._pipe_names

    def status(self) -> Status:
        with self._lock:
            done = all(node.done for node in self._nodes)
            failed = self._over.is_set() and self._error is not None
            activity = {name: self._activity(node) for name, node in self._named.items()}
        profile = [row for row in self.profile() if row.name not in self._pipe_names]
        return Status(done, failed, activity, profile)

    def _activity(self, node: Node) -> Activity:
        waits = {}
        if not (node.jobs or node.ending or node.ready()):
            for queue in node.lacking():
                if not queue.ended:
                    waits[str(self._network._writer[queue].block)] = STARVED
            for queue in node.readers:
                if queue.full:
                    size = queue.limit * queue.port.item_bytes
                    waits[str(self._network._reader[queue].block)] = size
        moved = sum(queue.taken for queue in node.inputs) + sum(node.written)
        # After a failure the sources are marked as ending too, but that must not look clean.
        return Activity(moved, node.ending and self._error is None, waits)
