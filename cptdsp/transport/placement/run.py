"""The supervisor of a run over several processes."""

import atexit
import functools
import math
import queue
import threading
import time
from typing import Any

from ...runtime.engine.network import BlockProfile, with_shares
from ...runtime.model.block import Block
from ...runtime.model.pool import ArrayPool
from ...runtime.plan.netlist import Netlist
from . import pickling, relay
from .children import Child, Event
from .failures import death
from .part import Part, Status
from .partition import CALLER, partition
from .resources import Site
from .stalls import Activity, StallFinder

# Each look costs every process about a millisecond. One that has news asks for an earlier look.
_POLL_S, _SOONEST_S = 0.1, 0.02
# A queue that has to grow does so in steps, so one stall is soon followed by the next.
_QUICK_POLL_S, _QUICK_FOR_S = 0.002, 0.25
# After a failure, a worker that has not closed its blocks by then is killed.
_ABORT_GRACE_S = 3.0
_EXIT_GRACE_S = 0.5


class _Halt(Exception):
    """The run has failed or been aborted."""


class PlacedRun:
    """One run of a netlist, with some of its blocks in worker processes.

    The caller's thread prepares the run; from `start`'s return on, one thread supervises it.

    Args:
        processes: the name of the process of each block that does not stay in this one.
        chunk, threads: as for `Flowgraph.run`, in each process.
    """

    def __init__(
        self,
        netlist: Netlist,
        processes: dict[Block, str],
        *,
        chunk: int | None = None,
        threads: int | None = None,
    ) -> None:
        self._netlist, self._processes = netlist, processes
        self._options = {"chunk": chunk, "threads": threads}
        self._site = Site()
        self._local: Part | None = None
        self._children: list[Child] = []
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._statuses: dict[str, Status] = {}
        self._failures: list[BaseException] = []
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        self._relaying = threading.local()
        self._stopping = self._stopped = self._opened = self._has_news = False
        self._abort_by = math.inf
        self._over = threading.Event()

    def start(self) -> None:
        """Start the workers and open every block; only then let the items move."""
        atexit.register(self.abort)
        try:
            self._launch()
            self._await_answers()
            self._opened = True
            for child in self._children:
                child.ask("start")
            self._await_answers()
            self._part.start()
            self._tell_all("release")
            self._supervisor.start()
        except _Halt:
            self._wind_up()
            self.wait()
        except BaseException:
            self._begin_abort()
            if self._supervisor.ident is None:
                self._wind_up()
            self._over.wait()
            raise

    def stop(self) -> None:
        """End the sources, and let the items under way drain."""
        self._stopping = True
        self._events.put((None, ()))

    def abort(self) -> None:
        """End at once: nothing more is flushed, everything is closed, and no worker is left."""
        self._begin_abort()
        if self._supervisor.ident not in (None, threading.get_ident()):
            self._over.wait(2 * _ABORT_GRACE_S)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Return whether the run is over, and raise what made it fail."""
        if not self._over.wait(timeout_s):
            return False
        if self._failures:
            raise self._failures[0]
        return True

    def profile(self) -> list[BlockProfile]:
        rows = {row.name: row for status in list(self._statuses.values()) for row in status.profile}
        return with_shares([rows[name] for name in map(str, self._netlist.blocks) if name in rows])

    # Before the run.

    def _launch(self) -> None:
        plans, self._pipes = partition(self._netlist, self._processes)
        handles = self._site.open(self._pipes)
        self._local = Part(plans.pop(CALLER), handles, self._note_news, **self._options)
        parcels = [pickling.pack(plan, self._netlist.blocks) for plan in plans.values()]
        for plan, (parcel, codec) in zip(plans.values(), parcels, strict=True):
            own = {name: handles[name] for name in map(str, plan.pipe_ends)}
            inherits = [number for each in own.values() for number in each.descriptors()]
            child = Child(plan, self._events, self._site.group, inherits)
            self._children.append(child)
            ends = {name: each.for_process(child.process.pid) for name, each in own.items()}
            child.ask("load", parcel, ends, relay.log_levels(), self._options)
            child.codec = codec
        for block in self._netlist.blocks:
            block._on_parameter_change = functools.partial(self._forward_change, block)

    @property
    def _part(self) -> Part:
        assert self._local is not None
        return self._local

    # During it.

    def _supervise(self) -> None:
        try:
            self._watch()
        except _Halt:
            pass
        except BaseException as error:
            self._fail(error)
        self._wind_up()

    def _watch(self) -> None:
        stalls, quick_until = StallFinder(self._pipes), 0.0
        while True:
            # No stream may be cut short until every process has heard that this is meant.
            if stop_now := self._stopping and not self._stopped:
                self._tell_all("expect_stop")
            view = self._look()
            if all(status.done for status in self._statuses.values()):
                return
            if stop_now:
                self._stopped = True
                self._tell_all("stop")
            for sink, source, _ in self._pipes:
                if view[source].ending and not view[sink].ending:
                    self._tell_owner(sink, "end_pipe", sink)
            if tight := stalls.queue_to_widen(view):
                self._tell_owner(tight[0], "widen", *tight)
                quick_until = time.monotonic() + _QUICK_FOR_S
            quick = stalls.suspicious or time.monotonic() < quick_until
            self._pause(_QUICK_POLL_S if quick else _POLL_S)

    def _pause(self, seconds: float) -> None:
        started = time.monotonic()
        while self._stopped == self._stopping:
            until = started + (min(seconds, _SOONEST_S) if self._has_news else seconds)
            if (left := until - time.monotonic()) <= 0:
                return
            self._handle_event(left)
            self._check_going()

    def _note_news(self) -> None:
        self._has_news = True
        self._events.put((None, ()))

    def _look(self) -> dict[str, Activity]:
        """Get each process's status, and return what every block is doing."""
        self._has_news = False
        for child in self._children:
            child.ask("status")
        self._statuses[CALLER] = self._part.status()
        self._await_answers()
        return {n: a for status in self._statuses.values() for n, a in status.activity.items()}

    def _await_answers(self) -> None:
        self._check_going()
        while any(child.owed for child in self._children):
            self._handle_event(_POLL_S)
            self._check_going()

    def _check_going(self) -> None:
        if any(status.failed for status in self._statuses.values()):
            self._begin_abort()
        if self._abort_by < math.inf:
            raise _Halt

    def _tell_all(self, request: str) -> None:
        for child in self._children:
            child.tell(request)
        getattr(self._part, request)()

    def _tell_owner(self, block: str, request: str, *arguments: Any) -> None:
        for child in self._children:
            if block in self._statuses[child.plan.process].activity:
                child.tell(request, *arguments)
                return
        getattr(self._part, request)(*arguments)

    def _handle_event(self, timeout_s: float) -> None:
        try:
            child, event = self._events.get(timeout=timeout_s)
        except queue.Empty:
            # A process that a block has forked keeps a dead worker's pipe open.
            dead = (c for c in self._children if not c.gone and c.process.poll() is not None)
            child, event = next(dead, None), ("gone",)
        if child is None:
            return
        try:
            if event[0] == "message":
                self._handle_message(child, *child.open_message(event[1]))
            elif not child.gone:
                self._fail(death(child.plan, child.end(_EXIT_GRACE_S)))
        except Exception as error:
            self._fail(error)

    def _handle_message(self, child: Child, kind: str, *details: Any) -> None:
        process = child.plan.process
        if kind == "answer":
            child.owed -= 1
            if details[0] is not None:
                self._statuses[process] = details[0]
        elif kind == "news":
            self._has_news = True
        elif kind == "failure":
            self._fail(details[0].arrived_from(process))
        elif kind == "states":
            pickling.restore_states(details[0], child.codec)
        elif kind == "change":
            self._relaying.origin = child
            try:
                setattr(*details)
            finally:
                self._relaying.origin = None
        else:
            relay.replay(process, *details)

    def _forward_change(self, block: Block, name: str, value: Any) -> None:
        """Pass a new value to each worker that has the block, or a copy, and did not set it."""
        for child in self._children:
            if child.codec.knows(block) and child is not getattr(self._relaying, "origin", None):
                child.tell("assign", block, name, value)

    # At its end.

    def _fail(self, failure: BaseException) -> None:
        self._failures.append(failure)
        self._begin_abort()

    def _begin_abort(self) -> None:
        if self._abort_by == math.inf:
            self._abort_by = time.monotonic() + _ABORT_GRACE_S
            self._events.put((None, ()))

    def _wind_up(self) -> None:
        try:
            if self._opened:
                self._collect()
        finally:
            for child in self._children:
                child.end(_EXIT_GRACE_S if child.heard and not child.owed else 0)
            for block in self._netlist.blocks:
                block._on_parameter_change = None
                block._output_pool = ArrayPool()  # in place of a shared one
            self._local = None  # and with it our hold on the shared memory
            self._site.close()
            atexit.unregister(self.abort)
            self._over.set()

    def _collect(self) -> None:
        """Close every block, and bring back the errors and the state."""
        for child in self._children:
            child.tell("halt")
            child.ask("finish")
        if error := self._part.halt():
            self._fail(error)
        self._part.abort()
        self._statuses[CALLER] = self._part.status()
        while any(child.owed and not child.gone for child in self._children):
            if time.monotonic() > self._abort_by:
                break
            self._handle_event(_POLL_S)
