"""The threads that run a network, and how a run ends."""

import contextlib
import heapq
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

from ..cores import usable_cores
from ..model.block import Source
from ..plan.netlist import Netlist
from .network import BlockProfile, Network
from .node import Job, Node

# After a failure, a block that ignores `stopping` is left behind after this long.
_ABORT_GRACE_S = 2.0
_CLOSE_GRACE_S = 30.0
_DRAIN_GRACE_S = 1.0
# For a job this short, no other thread is woken.
_BRIEF_S = 100e-6
_MOST_ERRANDS = 8
# A stall in one corner of a busy graph is looked for after this many jobs.
_JOBS_BETWEEN_STALL_CHECKS = 64


class _Lane:
    """Nodes that share threads: all those that only compute, or a blocking one by itself.

    Args:
        nodes: from the last in the graph to the first.
    """

    def __init__(self, nodes: list[Node], lock: threading.Lock, threads: int = 1) -> None:
        self.nodes, self.threads = nodes, threads
        self.wakeup = threading.Condition(lock)
        self.sleeping = self.errands = 0
        self._places = {node: place for place, node in enumerate(nodes)}
        # A heap of the nodes that may be ready, so that a job's cost does not grow with the graph.
        self._candidates = list(range(len(nodes)))
        self._listed = set(self._candidates)

    def notice(self, nodes: Iterable[Node]) -> None:
        """Take note that something has changed for these nodes."""
        for node in nodes:
            place = self._places.get(node)
            if place is not None and place not in self._listed:
                self._listed.add(place)
                heapq.heappush(self._candidates, place)

    def ready_node(self) -> Node | None:
        if len(self.nodes) == 1:
            return self.nodes[0] if self.nodes[0].ready() else None
        while self._candidates:
            if (node := self.nodes[self._candidates[0]]).ready():
                return node
            self._listed.remove(heapq.heappop(self._candidates))
        return None


class Scheduler:
    """One run of a netlist in this process.

    Each thread takes the ready node that is furthest downstream, so that items are used while
    they are still in the cache, and calls it with no lock held. Kernels release the GIL.

    Args:
        options: for the `Network`.

    Attributes:
        error: what made the run fail.
    """

    def __init__(
        self,
        netlist: Netlist,
        *,
        chunk: int | None = None,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        threads = threads or min(usable_cores(), 16)
        self._network = network = Network(netlist, chunk=chunk, threads=threads, **options)
        self._blocks = netlist.blocks
        self._lock = threading.Lock()
        self._nodes = list(reversed(network.nodes.values()))
        self._pool = _Lane([n for n in self._nodes if not n.block.blocking], self._lock, threads)
        self._lanes = [
            self._pool,
            *(_Lane([n], self._lock) for n in self._nodes if n.block.blocking),
        ]
        self._writers = {n: {network.writer[queue] for queue in n.inputs} for n in self._nodes}
        self._readers = {n: {network.reader[queue] for queue in n.readers} for n in self._nodes}
        self._threads: list[threading.Thread] = []
        self._running: list[Node] = []
        self._closers: set[threading.Thread] = set()
        self._unfinished = len(self._nodes)
        self._jobs_until_check = 0
        self._over = threading.Event()
        self.error: BaseException | None = None

    @property
    def is_over(self) -> bool:
        return self._over.is_set()

    def start(self) -> None:
        self.open()
        self.release()

    def open(self) -> None:
        """Reset and open the blocks. No item moves until `release`."""
        for block in self._blocks:
            block.stopping.clear()
            block.aborting.clear()
        with self._aborting_on_error():
            self._network.open()

    def release(self) -> None:
        with self._aborting_on_error():
            for lane in self._lanes:
                for _ in range(lane.threads):
                    thread = threading.Thread(target=self._serve, args=(lane,), daemon=True)
                    # Listed first: Ctrl-C can come in `start`, with the thread already in a block.
                    self._threads.append(thread)
                    thread.start()

    @contextlib.contextmanager
    def _aborting_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.abort()
            raise

    @contextlib.contextmanager
    def paused(self, *, changing: bool = True) -> Iterator[Network]:
        """Lend out the network, with no job being claimed or committed meanwhile."""
        with self._lock:
            yield self._network
            if changing:
                self._pool.notice(self._nodes)
                self._wake_all()

    def stop(self) -> None:
        """End the sources, and let the items under way drain."""
        for block in self._blocks:
            block.stopping.set()
        with self.paused() as network:
            network.stop_sources()

    def abort(self) -> None:
        """End at once: nothing more is flushed, and everything is closed."""
        if not self.is_over:
            self.fail(None)
        self._join()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Return whether the run is over, and raise what made it fail."""
        if not self._over.wait(timeout_s):
            return False
        self._join()
        if self.error is not None:
            raise self.error
        return True

    def profile(self) -> list[BlockProfile]:
        with self._lock:
            return self._network.profile()

    def _serve(self, lane: _Lane) -> None:
        job = None
        try:
            while job := self._next_job(lane, job):
                self._attempt(job)
        except BaseException as error:
            self.fail(error)
        self._close_idle()

    def _attempt(self, job: Job) -> None:
        try:
            job.node.run(job)
        except BaseException as error:
            with self._lock:
                if self.error is None and not self._over.is_set():
                    self.error = error
            if isinstance(job.node.block, Source):
                self._let_drain(job.node)
            self.fail(error)

    def _let_drain(self, failed: Node) -> None:
        """Give what a failed source did deliver a moment to reach the sinks."""
        # Items in a pipe are out of sight, and may come back in through a blocking source.
        has_pipes = any(block._sends_away for block in self._blocks)
        with self._lock:
            for node in self._nodes:
                reads_on = has_pipes and node.block.blocking and node is not failed
                node.ending |= isinstance(node.block, Source) and not reads_on
        deadline = time.monotonic() + _DRAIN_GRACE_S
        while time.monotonic() < deadline and not self._over.wait(0.005):
            with self._lock:
                if not (has_pipes or any(n.inputs and (n.jobs or n.ready()) for n in self._nodes)):
                    return

    def _next_job(self, lane: _Lane, finished: Job | None) -> Job | None:
        is_pool = lane is self._pool
        with self._lock:
            if finished is not None:
                self._running.remove(finished.node)
                self._commit(finished)
            while not self._over.is_set():
                node = (
                    lane.ready_node() if is_pool else self._brief_errand(lane) or lane.ready_node()
                )
                if node and is_pool and self._running and self._is_better_left(node):
                    self._sleep(lane)
                elif node:
                    self._network.pacing.before_claim(node)
                    job = node.claim()
                    self._pool.notice(self._writers[node])
                    self._running.append(node)
                    is_long = node.block.blocking or node.last_seconds > _BRIEF_S
                    if is_long or len(self._lanes) > 1:
                        self._wake_ready(pool=is_long)
                    return job
                elif self._wake_ready() or self._pool_is_busy() or not self._unstick():
                    self._sleep(lane)
        return None

    def _sleep(self, lane: _Lane) -> None:
        lane.sleeping += 1
        lane.wakeup.wait()
        lane.sleeping -= 1

    def _pool_is_busy(self) -> bool:
        return any(not node.block.blocking for node in self._running)

    def _is_better_left(self, node: Node) -> bool:
        """Whether a thread at brief work should do this too, as two would only trade the GIL."""
        return node.last_seconds <= _BRIEF_S and any(
            other.last_seconds <= _BRIEF_S and not other.block.blocking for other in self._running
        )

    def _brief_errand(self, lane: _Lane) -> Node | None:
        """Let a blocking block's thread do a few jobs that take less time than waking another."""
        node = self._pool.ready_node() if lane.errands < _MOST_ERRANDS else None
        if node is None or node.last_seconds > _BRIEF_S:
            lane.errands = 0
            return None
        lane.errands += 1
        return node

    def _commit(self, job: Job) -> None:
        node = job.node
        node.commit()
        self._pool.notice((node, *self._readers[node], *self._network.pacing.sources))
        self._unfinished -= not job.span.steps
        self._jobs_until_check -= 1
        if not self._unfinished:
            self._over.set()
            self._wake_all()
        elif self._jobs_until_check <= 0:
            self._jobs_until_check = max(_JOBS_BETWEEN_STALL_CHECKS, 4 * len(self._nodes))
            self._network.relieve()
            # A block can also be finished from outside, which no neighbour would notice.
            self._pool.notice(self._nodes)

    def _unstick(self) -> bool:
        """With nothing to compute, see whether the queues or the pacing are the reason."""
        changed = self._network.pacing.when_idle() or self._network.relieve()
        if changed:
            self._pool.notice(self._nodes)
        return changed

    def _wake_ready(self, *, pool: bool = True) -> bool:
        """Wake the lanes that have work; return whether the computing lane was one."""
        woke_pool = False
        for lane in self._lanes:
            if lane.sleeping and (pool or lane is not self._pool) and lane.ready_node():
                lane.wakeup.notify()
                woke_pool |= lane is self._pool
        return woke_pool

    def _wake_all(self) -> None:
        for lane in self._lanes:
            lane.wakeup.notify_all()

    def fail(self, error: BaseException | None) -> None:
        """Begin to abort, without waiting for the threads."""
        with self._lock:
            # What goes wrong after the first failure is only its echo.
            if self.error is None and not self._over.is_set():
                self.error = error
            self._over.set()
            self._wake_all()
        for block in self._blocks:
            block.aborting.set()
            block.stopping.set()

    def _join(self) -> None:
        deadline = time.monotonic() + _ABORT_GRACE_S
        for thread in self._threads:
            if thread.is_alive() and thread is not threading.current_thread():
                thread.join(max(deadline - time.monotonic(), 0))
        self._close_idle()
        # A block that is already closing, and perhaps saving a file, gets much longer.
        for thread in self._threads:
            if thread in self._closers and thread is not threading.current_thread():
                thread.join(_CLOSE_GRACE_S)

    def _close_idle(self) -> None:
        """Close what a failure left open. A block inside a call is closed by its own thread."""
        for node in self._nodes:
            with self._lock:
                if not node.is_open or node in self._running:
                    continue
                self._running.append(node)
                self._closers.add(threading.current_thread())
            with contextlib.suppress(Exception):
                node.close()
            with self._lock:
                self._running.remove(node)
