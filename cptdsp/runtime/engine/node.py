"""One block in a running graph: when it can run, on which items, and where they go."""

import math
import time
import warnings
from collections import deque
from dataclasses import dataclass, field

from ..arrays import Array
from ..errors import BlockError, CptdspWarning
from ..model.block import Block
from ..model.compiled import KernelBlock
from ..model.ports import Port
from ..model.tags import Tag
from ..plan.netlist import count_input
from .calls import as_outputs, blame, call_kernel, check_rate
from .fusion import FusedBlock
from .queues import Queue
from .tags import Span, carry_tags
from .tiles import steps_within


@dataclass
class Job:
    """One call of a block. With no steps, it is the last one: flush and close."""

    node: "Node"
    span: Span
    pieces: list[list[Array]]
    input_tags: list[list[Tag]]
    complaints: list[str] = field(default_factory=list)
    outputs: list[Array] | None = None
    output_tags: list[list[Tag]] = field(default_factory=list)
    seconds: float = 0.0


class Node:
    """A block with its queues.

    `claim` and `commit` touch the queues, and need the scheduler's lock; `run`, between them,
    does not. A KernelBlock may have several jobs under way, which are committed in order.

    Attributes:
        finite_sources: for each input, the sources of known length that it descends from.
        stopped: the node is to end now, as a source does when the graph is told to stop.
        quiet: the graph was told to stop, so items left over are no cause for a warning.
    """

    def __init__(self, block: Block, chunk: int | None, chunk_bytes: int) -> None:
        self.block = block
        self.inputs = [Queue(port) for port in block.inputs]
        self.outputs: list[list[Queue]] = [[] for _ in block.outputs]
        self.readers: list[Queue] = []
        self.finite_sources: list[set[Block]] = [set() for _ in block.inputs]
        self.written = [0] * len(block.outputs)
        self.position = self.bursts = 0
        self.seconds, self.last_seconds = 0.0, math.inf
        self.jobs: deque[Job] = deque()
        self.ending = self.done = self.is_open = self.stopped = self.quiet = False
        self._parallel = isinstance(block, KernelBlock) and not block.blocking
        index = block.count_input if isinstance(block, FusedBlock) else count_input(block)
        self._counts = None if index is None else self.inputs[index]
        self.max_steps, self.max_bursts = self._limits(chunk, chunk_bytes)

    def _limits(self, chunk: int | None, chunk_bytes: int) -> tuple[int, int]:
        ports = [*self.block.inputs, *self.block.outputs]

        def ticks(of: list[Port]) -> int:
            widest = max((port.item_bytes * (port.items or 1) for port in of), default=1)
            return max(chunk_bytes // widest, 1)

        steps = ticks([port for port in ports if not port.per])
        bursts = ticks([port for port in ports if port.per])
        if isinstance(self.block, FusedBlock):
            steps, bursts = map(min, (steps, bursts), self.block.call_limits)
        # Even a huge `chunk` must leave memory bounded.
        return (min(chunk, 4 * steps) if chunk else steps), bursts

    def open(self) -> None:
        for block in getattr(self.block, "members", [self.block]):
            block.position, block._finish_called, block._added_tags = 0, False, []
            block.input_tags = [[] for _ in block.inputs]
            with blame(block):
                block.reset()
                block.open()
            self.is_open = True

    def close(self) -> None:
        was_open, self.is_open = self.is_open, False
        for block in getattr(self.block, "members", [self.block]) if was_open else []:
            with blame(block):
                block.close()

    # When it can run.

    def need(self, queue: Queue) -> int:
        """Return how many items the next step takes from a queue."""
        items = queue.port.items or 1
        if queue.port.per and self._counts:
            return items * int(self._counts.peek(1)[0]) if self._counts.length else 0
        return items

    def lacking(self) -> list[Queue]:
        return [queue for queue in self.inputs if queue.length < self.need(queue)]

    def ready(self) -> bool:
        if self.ending or (self.jobs and not self._parallel):
            return False
        lacking = self.lacking()
        if self._must_end(lacking):
            return not self.jobs
        return not lacking and not any(queue.full for queue in self.readers)

    def _must_end(self, lacking: list[Queue]) -> bool:
        if self._unwanted():
            return True
        # Another finite input must first show whether it is longer, so that we can say so.
        return any(queue.ended for queue in lacking) and all(
            queue.ended or queue.length for queue in self._independent_of(lacking)
        )

    def _unwanted(self) -> bool:
        unread = bool(self.readers) and all(queue.abandoned for queue in self.readers)
        return unread or self.stopped or self.block._finish_called

    def _independent_of(self, lacking: list[Queue]) -> list[Queue]:
        """Return the inputs from finite sources that share none with the inputs that ran out."""
        pairs = list(zip(self.inputs, self.finite_sources, strict=True))
        spent = set().union(*(sources for q, sources in pairs if q.ended and q in lacking))
        return [queue for queue, sources in pairs if sources and not sources & spent]

    # On which items.

    def claim(self) -> Job:
        """Take the items of the next call. The node must be `ready`."""
        lacking = self.lacking()
        job = self._claim_end(lacking) if self._must_end(lacking) else self._claim_steps()
        self.jobs.append(job)
        return job

    def _claim_steps(self) -> Job:
        span = self._next_span()
        taken = [queue.take(span.items(queue.port)) for queue in self.inputs]
        if self._parallel:
            self._promise(span, +1)
        self.position += span.steps
        self.bursts += span.bursts
        return Job(self, span, [pieces for pieces, _ in taken], [tags for _, tags in taken])

    def _next_span(self) -> Span:
        steps = self.max_steps
        for queue in self.inputs:
            if not queue.port.per:
                items = queue.port.items or 1
                steps = min(steps, queue.length // items)
                # Stop at a chunk's end, to save a copy, unless that makes the call short.
                if 4 * (uncopied := queue.contiguous // items) >= steps > uncopied:
                    steps = uncopied
        if self._counts is None:
            return Span(self.position, steps)
        counts = self._counts.peek(steps)
        if counts[0] < 0:
            with blame(self.block):
                raise BlockError(f"count {self.position} is {counts[0]}; counts cannot be negative")
        most = max(self.max_bursts, int(counts[0]))
        for queue in self.inputs:
            if queue.port.per:
                most = min(most, queue.length // (queue.port.items or 1))
        steps, bursts = steps_within(counts, most)
        return Span(self.position, steps, self.bursts, bursts)

    def _claim_end(self, lacking: list[Queue]) -> Job:
        self.ending = True
        job = Job(self, Span(self.position, 0, self.bursts), [], [])
        if not (self._unwanted() or self.quiet):
            longer = self._independent_of(lacking)
            for queue in self.inputs:
                where = f"{self.block}: input {queue.port.name!r}"
                if queue.length and queue.ended and queue in lacking:
                    job.complaints.append(
                        f"{where} ended with {queue.length} items left over, "
                        f"short of the {self.need(queue)} that a step takes"
                    )
                elif queue.length and queue in longer:
                    job.complaints.append(
                        f"{where} is longer than the others; "
                        f"only its first {queue.taken} items were used"
                    )
        job.input_tags = [queue.abandon() for queue in self.inputs]
        if self.block._finish_called:
            job.input_tags = [[] for _ in self.inputs]
        return job

    def _promise(self, span: Span, sign: int) -> None:
        for port, queues in zip(self.block.outputs, self.outputs, strict=True):
            for queue in queues:
                queue.promised += sign * span.items(port)

    # The call itself.

    def run(self, job: Job) -> None:
        block, started = self.block, time.perf_counter()
        inputs = [
            queue.join(pieces) for queue, pieces in zip(self.inputs, job.pieces, strict=False)
        ]
        with blame(block):
            for complaint in job.complaints:
                warnings.warn(complaint, CptdspWarning, stacklevel=1)
            outputs = self._call(job, inputs)
            job.output_tags = self._output_tags(job, inputs)
        if not job.span.steps:
            self.close()
        job.seconds = time.perf_counter() - started
        job.pieces, job.outputs = [], outputs

    def _call(self, job: Job, inputs: list[Array]) -> list[Array]:
        block, span = self.block, job.span
        if span.steps and isinstance(block, FusedBlock):
            return block.run(span, inputs)
        if span.steps and isinstance(block, KernelBlock):
            return call_kernel(block, span, inputs)
        if not self._parallel:
            block.position, block.input_tags = span.position, job.input_tags
        if span.steps and not inputs:
            outputs = as_outputs(block, block.work(span.steps))
            # A source may give more or less than was asked of it.
            self.position = span.position + len(outputs[0]) // (block.outputs[0].items or 1)
            return outputs
        outputs = as_outputs(block, block.work(*inputs) if span.steps else block.flush())
        if block.inputs:
            check_rate(block, span, self.written, outputs)
        return outputs

    def _output_tags(self, job: Job, inputs: list[Array]) -> list[list[Tag]]:
        block = self.block
        tags: list[list[Tag]] = [[] for _ in block.outputs]
        if any(job.input_tags) and not block.moves_own_tags:
            counts = inputs[self.inputs.index(self._counts)] if self._counts and inputs else None
            if isinstance(block, FusedBlock):
                return block.carry_tags(job.span, counts, job.input_tags)
            tags = carry_tags(block, job.span, counts, job.input_tags)
            for index, port in enumerate(block.outputs):
                if port.items is None:
                    tags[index] = [tag._replace(offset=self.written[index]) for tag in tags[index]]
        for index, tag in block._added_tags:
            tags[index].append(tag)
        block._added_tags.clear()
        return tags

    # Where the items go.

    def commit(self) -> None:
        """Pass on the outputs of the jobs that have run, oldest first."""
        while self.jobs and (outputs := self.jobs[0].outputs) is not None:
            job = self.jobs.popleft()
            self.seconds += job.seconds
            self.last_seconds = job.seconds
            if self._parallel:
                self._promise(job.span, -1)
            for index, (array, tags) in enumerate(zip(outputs, job.output_tags, strict=True)):
                self.written[index] += len(array)
                if self.block._finish_called and self.inputs:
                    tags = [tag for tag in tags if tag.offset < self.written[index]]
                for queue in self.outputs[index]:
                    queue.push(array, tags)
            if not job.span.steps:
                self.done = True
                for queue in self.readers:
                    queue.ended = True
