"""One block in a running graph: when it can run, on which items, and where they go."""

import functools
import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter, or_
from typing import Any

from ..arrays import Array
from ..errors import BlockError, CptdspWarning
from ..model.compiled import is_compiled
from ..model.ports import Span, count_input
from ..model.tags import Tag
from ..plan.group import Group
from ..plan.netlist import Stream
from .calls import blame
from .deferring import DeferringRunner
from .queues import Queue
from .runners import Runner
from .tiles import steps_within

# All streams of one call of a group together. This keeps it to milliseconds, so a stop is prompt.
_GROUP_CALL_BYTES = 64 << 20
_HAS_ENDED = attrgetter("ended")


@dataclass(slots=True)
class Job:
    """One call of a block. With no steps, it is the last one: flush and close."""

    node: "Node"
    span: Span
    pieces: list[list[Array]]
    input_tags: list[list[Tag]]
    counts: Array | None = None
    complaints: Sequence[str] = ()
    prepared: Any = None
    outputs: list[Array] | None = None
    output_tags: Sequence[list[Tag]] = ()
    seconds: float = 0.0


class Node:
    """A block with its queues.

    `claim` and `commit` touch the queues, and need the scheduler's lock; `run`, between them,
    does not. A parallel runner may have several jobs under way, which are committed in order.

    Attributes:
        finite_sources: for each input, a bit for each source of known length that it comes from.
        is_first: nothing feeds it, unless round a loop.
        longest: the most steps that a call may ever take; `max_steps` is the most for now.
        ways_out: in a loop, the queues by which items leave it.
        held: says whether a source is to wait, though there is room for its items.
        stopped: the node is to end now, as a source does when the graph is told to stop.
        quiet: the graph was told to stop, so items left over are no cause for a warning.
    """

    def __init__(self, runner: Runner, chunk: int | None, chunk_bytes: int) -> None:
        self.runner, self.block = runner, runner.block
        block = runner.block
        self.inputs = [Queue(port) for port in block.inputs]
        self.outputs: list[list[Queue]] = [[] for _ in block.outputs]
        self.readers: list[Queue] = []
        self.ways_out: list[Queue] = []
        self.finite_sources = [0] * len(block.inputs)
        self.written = [0] * len(block.outputs)
        self.position = self.bursts = 0
        self.seconds, self.last_seconds = 0.0, math.inf
        self.jobs: deque[Job] = deque()
        self.held: Callable[[Node], bool] | None = None
        self.ending = self.done = self.is_open = self.stopped = self.quiet = False
        self.is_first = self._is_due_to_end = self._has_history = False
        self._unprepared: deque[Job] = deque()
        self._preparing = threading.Lock()
        # A source that is not compiled may give more or less than was asked of it.
        self._sets_own_pace = not (block.inputs or is_compiled(block))
        index = count_input(block.inputs, block.outputs)
        if isinstance(block, Group) and block.counts:
            # The counts matter even where no `per` stream enters or leaves the group.
            index = block.input_streams.index(block.counts)
        self._counts = None if index is None else self.inputs[index]
        self.longest, self.max_bursts = self._limits(chunk, chunk_bytes)
        self.max_steps = self.longest

    def _limits(self, chunk: int | None, chunk_bytes: int) -> tuple[int, int]:
        block, limits = self.block, []
        for per_burst in (False, True):
            ports = [p for p in (*block.inputs, *block.outputs) if bool(p.per) == per_burst]
            widest = max((p.item_bytes * max(p._room, p.ratio or 0) for p in ports), default=1)
            ticks = int(chunk_bytes // widest)
            if isinstance(block, Group):
                inside = [s for s, pace in block.paces.items() if pace.per_burst == per_burst]
                total = sum(block.bytes_of(s) for s in inside if isinstance(s, Stream))
                ticks = min(ticks, _GROUP_CALL_BYTES // max(total, 1))
            limits.append(max(ticks, 1))
        steps, bursts = limits
        # Even a huge `chunk` must leave memory bounded.
        return (min(chunk, 4 * steps) if chunk else steps), bursts

    def open(self) -> None:
        self.runner.open()
        self.is_open = True
        if first := self.runner.first_items():
            self._pass_on(*first)

    def close(self) -> None:
        was_open, self.is_open = self.is_open, False
        if was_open:
            self.runner.close()

    # When it can run.

    def need(self, queue: Queue) -> int:
        """Return how many items the next step takes from a queue."""
        items = queue.port.items or 1
        if queue.port.per and self._counts:
            return items * int(self._counts.peek(1)[0]) if self._counts.length else 0
        return items

    def lacking(self) -> list[Queue]:
        lacking = []
        for queue in self.inputs:
            if queue.length < (self.need(queue) if queue.port.per else queue.port._room):
                lacking.append(queue)
        return lacking

    def ready(self) -> bool:
        if self.ending or (self.jobs and not self.runner.parallel):
            return False
        lacking = self.lacking()
        self._is_due_to_end = self._unwanted() or (bool(lacking) and self._has_run_out(lacking))
        if self._is_due_to_end:
            return not self.jobs
        if lacking:
            return False
        for queue in self.readers:
            if queue.full:
                return False
        return not (self.held and self.held(self))

    def _has_run_out(self, lacking: list[Queue]) -> bool:
        # Another finite input must first show whether it is longer, so that we can say so.
        return any(map(_HAS_ENDED, lacking)) and all(
            queue.ended or queue.length for queue in self._independent_of(lacking)
        )

    def _unwanted(self) -> bool:
        if self.stopped or self.block._finish_called or self.position == self.block._steps_in_all:
            return True
        for queues in (self.readers, self.ways_out):
            if queues and queues[0].abandoned and all(queue.abandoned for queue in queues):
                return True
        return False

    def _independent_of(self, lacking: list[Queue]) -> list[Queue]:
        """Return the inputs from finite sources that share none with the inputs that ran out."""
        pairs = list(zip(self.inputs, self.finite_sources, strict=True))
        spent = functools.reduce(or_, (bits for q, bits in pairs if q.ended and q in lacking), 0)
        return [queue for queue, sources in pairs if sources and not sources & spent]

    # On which items.

    def claim(self) -> Job:
        """Take the items of the next call. `ready` must just have said that there is one."""
        job = self._claim_end(self.lacking()) if self._is_due_to_end else self._claim_steps()
        self.jobs.append(job)
        self._unprepared.append(job)
        return job

    def _claim_steps(self) -> Job:
        span = self._next_span()
        job = Job(self, span, [], [], self._counts.peek(span.steps) if self._counts else None)
        for queue in self.inputs:
            pieces, tags = queue.take(span.items(queue.port))
            job.pieces.append(pieces)
            job.input_tags.append(tags)
        if self.runner.parallel:
            self._promise(span, +1)
        self.position += span.steps
        self.bursts += span.bursts
        return job

    def _next_span(self) -> Span:
        steps = min(self.max_steps, self.block.max_chunk or self.max_steps)
        if self.block._steps_in_all is not None:
            steps = min(steps, self.block._steps_in_all - self.position)
        for queue in self.inputs:
            if not queue.port.per:
                steps = queue.next_read(steps)
        if self._counts is None:
            return Span(self.position, steps)
        counts = self._counts.peek(steps)
        if counts[0] < 0:
            with blame(self.block):
                raise BlockError(f"count {self.position} is {counts[0]}; counts cannot be negative")
        most = max(self.max_bursts, int(counts[0]))
        for queue in self.inputs:
            if queue.port.per:
                most = max(queue.next_read(most), int(counts[0]))
        steps, bursts = steps_within(counts, most)
        return Span(self.position, steps, self.bursts, bursts)

    def _claim_end(self, lacking: list[Queue]) -> Job:
        self.ending = True
        job = Job(self, Span(self.position, 0, self.bursts), [], [])
        if not (self._unwanted() or self.quiet):
            longer, job.complaints = self._independent_of(lacking), (complaints := [])
            for queue in self.inputs:
                where = f"{self.block}: input {queue.port.name!r}"
                if queue.length and queue.ended and queue in lacking:
                    complaints.append(
                        f"{where} ended with {queue.length} items left over, "
                        f"short of the {self.need(queue)} that a step takes"
                    )
                elif queue.length and queue in longer:
                    complaints.append(
                        f"{where} is longer than the others; "
                        f"only its first {queue.taken} items were used"
                    )
        job.input_tags = [queue.abandon() for queue in self.inputs]
        if self.block._finish_called:
            job.input_tags = [[] for _ in self.inputs]
        return job

    def _promise(self, span: Span, sign: int) -> None:
        for port, queues in zip(self.block.outputs, self.outputs):  # noqa: B905
            items = sign * (math.ceil(span.steps * port.ratio) if port.ratio else span.items(port))
            for queue in queues:
                queue.promised += items

    # The call itself.

    def run(self, job: Job) -> None:
        block, started = self.block, time.perf_counter()
        with blame(block):
            for complaint in job.complaints:
                warnings.warn(complaint, CptdspWarning, stacklevel=1)
            self._prepare_up_to(job)
            inputs = list(map(Queue.join, self.inputs, job.pieces))
            outputs, job.output_tags = self.runner.run(job.span, inputs, job.prepared)
        if self._sets_own_pace and job.span.steps:
            self.position = job.span.position + len(outputs[0]) // (block.outputs[0].items or 1)
        if not job.span.steps:
            self.close()
        job.seconds = time.perf_counter() - started
        job.pieces, job.outputs = [], outputs

    def _prepare_up_to(self, job: Job) -> None:
        """Prepare jobs in the order of their items, whichever thread gets here first."""
        with self._preparing:
            while job.prepared is None:
                first = self._unprepared[0]
                prepared = self.runner.prepare(first.span, first.counts, first.input_tags)
                if isinstance(self.runner, DeferringRunner):
                    inputs = list(map(Queue.join, self.inputs, first.pieces))
                    prepared, first.pieces = self.runner.begin(first.span, inputs, prepared), []
                first.prepared = prepared
                # Only now is the history known: a tag or a parameter may have lengthened a filter.
                histories = self.runner.history()
                if self._has_history or any(histories):
                    self._has_history = True
                    for queue, pieces, history in zip(self.inputs, first.pieces, histories):  # noqa: B905
                        queue.lead_with_past(pieces, history)
                self._unprepared.popleft()

    # Where the items go.

    def commit(self) -> None:
        """Pass on the outputs of the jobs that have run, oldest first."""
        while self.jobs and (outputs := self.jobs[0].outputs) is not None:
            job = self.jobs.popleft()
            self.seconds += job.seconds
            # A call that had to wait for the GIL says little, so this rises only by steps.
            self.last_seconds = min(job.seconds, 2 * self.last_seconds + 1e-6)
            if self.runner.parallel:
                self._promise(job.span, -1)
            if outputs:
                self._pass_on(outputs, job.output_tags)
            if not job.span.steps:
                self.done = True
                for queue in self.readers:
                    queue.ended = True

    def _pass_on(self, outputs: list[Array], output_tags: Sequence[list[Tag]]) -> None:
        for index, array in enumerate(outputs):
            end = self.written[index] = self.written[index] + len(array)
            tags = output_tags[index]
            if self.block._finish_called and self.inputs:
                tags = [tag for tag in tags if tag.offset < end]
            for queue in self.outputs[index]:
                queue.push(array, tags)
