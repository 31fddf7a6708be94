"""The threads that run a network, and how a run ends."""

import contextlib
import threading
import time
from dataclasses import dataclass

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
_BRIEF_S = 60e-6
_MOST_ERRANDS = 8
# A stall in one corner of a busy graph is looked for after this many jobs.
_JOBS_BETWEEN_STALL_CHECKS = 64


@dataclass
class _Lane:
    """Nodes that share threads: all those that only compute, or a blocking one by itself."""

    nodes: list[Node]
    wakeup: threading.Condition
    threads: int = 1
    sleeping: int = 0
    errands: int = 0

    def ready_node(self) -> Node | None:
        return next((node for node in self.nodes if node.ready()), None)


class Scheduler:
    """One run of a netlist in this process.

    Each thread takes the ready node that is furthest downstream, so that items are used while
    they are still in the cache, and calls it with no lock held. Kernels release the GIL.
    """

    def __init__(
        self,
        netlist: Netlist,
        *,
        chunk: int | None = None,
        threads: int | None = None,
        fusion: bool = True,
    ) -> None:
        threads = threads or min(usable_cores(), 16)
        self._network = Network(netlist, chunk=chunk, threads=threads + 1, fusion=fusion)
        self._blocks = netlist.blocks
        self._lock = threading.Lock()
        self._nodes = list(reversed(self._network.nodes.values()))
        computing = [node for node in self._nodes if not node.block.blocking]
        self._pool = _Lane(computing, threading.Condition(self._lock), threads)
        self._lanes = [self._pool] + [
            _Lane([node], threading.Condition(self._lock))
            for node in self._nodes
            if node.block.blocking
        ]
        self._threads: list[threading.Thread] = []
        self._running: list[Node] = []
        self._closers: set[threading.Thread] = set()
        self._jobs_done = 0
        self._over = threading.Event()
        self._error: BaseException | None = None

    def start(self) -> None:
        for block in self._blocks:
            block.stopping.clear()
            block.aborting.clear()
        try:
            self._network.open()
            for lane in self._lanes:
                for _ in range(lane.threads):
                    thread = threading.Thread(target=self._serve, args=(lane,), daemon=True)
                    thread.start()
                    self._threads.append(thread)
        except BaseException:
            self.abort()
            raise

    def stop(self) -> None:
        """End the sources, and let the items under way drain."""
        for block in self._blocks:
            block.stopping.set()
        with self._lock:
            self._network.stop_sources()
            self._wake_all()

    def abort(self) -> None:
        """End at once: nothing more is flushed, and everything is closed."""
        self._fail(None)
        self._join()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Return whether the run is over, and raise what made it fail."""
        if not self._over.wait(timeout_s):
            return False
        self._join()
        if self._error is not None:
            raise self._error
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
            self._fail(error)
        self._close_idle()

    def _attempt(self, job: Job) -> None:
        try:
            job.node.run(job)
        except BaseException as error:
            with self._lock:
                if self._error is None and not self._over.is_set():
                    self._error = error
            if isinstance(job.node.block, Source):
                self._let_drain()
            self._fail(error)

    def _let_drain(self) -> None:
        """Give what a failed source did deliver a moment to reach the sinks."""
        with self._lock:
            for node in self._nodes:
                node.ending |= isinstance(node.block, Source)
        deadline = time.monotonic() + _DRAIN_GRACE_S
        while time.monotonic() < deadline and not self._over.wait(0.005):
            with self._lock:
                if not any(node.inputs and (node.jobs or node.ready()) for node in self._nodes):
                    return

    def _next_job(self, lane: _Lane, finished: Job | None) -> Job | None:
        with self._lock:
            if finished is not None:
                self._running.remove(finished.node)
                self._commit(finished)
            while not self._over.is_set():
                if node := self._brief_errand(lane) or lane.ready_node():
                    job = node.claim()
                    self._running.append(node)
                    self._wake_ready(pool=node.block.blocking or node.last_seconds > _BRIEF_S)
                    return job
                pool_busy = any(not node.block.blocking for node in self._running)
                if self._wake_ready() or pool_busy or not self._relieve():
                    lane.sleeping += 1
                    lane.wakeup.wait()
                    lane.sleeping -= 1
        return None

    def _brief_errand(self, lane: _Lane) -> Node | None:
        """Let a blocking block's thread do a few jobs that take less time than waking another."""
        node = None
        if lane is not self._pool and lane.errands < _MOST_ERRANDS:
            node = self._pool.ready_node()
        if node is None or node.last_seconds > _BRIEF_S:
            lane.errands = 0
            return None
        lane.errands += 1
        return node

    def _commit(self, job: Job) -> None:
        job.node.commit()
        self._jobs_done += 1
        if job.node.done and all(node.done for node in self._nodes):
            self._over.set()
            self._wake_all()
        elif self._jobs_done % _JOBS_BETWEEN_STALL_CHECKS == 0:
            self._relieve()

    def _relieve(self) -> bool:
        # Only a full queue can be part of a stall, and this test is much the cheaper.
        any_full = any(queue.full for node in self._nodes for queue in node.inputs)
        return any_full and self._network.relieve()

    def _wake_ready(self, *, pool: bool = True) -> bool:
        """Wake the lanes that have work; return whether the computing lane was one."""
        sleeping = [
            lane for lane in self._lanes if lane.sleeping and (pool or lane is not self._pool)
        ]
        lanes = [lane for lane in sleeping if lane.ready_node()]
        for lane in lanes:
            lane.wakeup.notify()
        return any(lane is self._pool for lane in lanes)

    def _wake_all(self) -> None:
        for lane in self._lanes:
            lane.wakeup.notify_all()

    def _fail(self, error: BaseException | None) -> None:
        with self._lock:
            # What goes wrong after the first failure is only its echo.
            if self._error is None and not self._over.is_set():
                self._error = error
            self._over.set()
            self._wake_all()
        for block in self._blocks:
            block.aborting.set()
            block.stopping.set()

    def _join(self) -> None:
        deadline = time.monotonic() + _ABORT_GRACE_S
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join(max(deadline - time.monotonic(), 0))
        self._close_idle()
        # A block that is already closing, and perhaps saving a file, gets much longer.
        for thread in self._threads:
            if thread in self._closers and thread is not threading.current_thread():
                thread.join(_CLOSE_GRACE_S)

    def _close_idle(self) -> None:
        """Close what a failure left open. A block inside a call is closed by its own thread."""
        while True:
            with self._lock:
                idle = (n for n in self._nodes if n.is_open and n not in self._running)
                if (node := next(idle, None)) is None:
                    return
                self._running.append(node)
                self._closers.add(threading.current_thread())
            with contextlib.suppress(Exception):
                node.close()
