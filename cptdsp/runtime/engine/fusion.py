"""Running a group of kernel blocks as one.

The kernels stay as they were compiled. What fusion saves is the scheduler's work between them,
and memory traffic: the streams inside the group exist only one cache-sized tile at a time.
"""

import contextlib
import itertools
import threading
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from ..arrays import Array, read_only
from ..model.block import Block
from ..model.compiled import last_items
from ..model.pool import ArrayPool
from ..model.ports import Port, Span
from ..model.tags import Tag
from ..plan.group import Group
from ..plan.netlist import Stream, written_by
from .calls import blame
from .program import Layout, Program
from .runners import Call, KernelRunner, Result, Runner, up_to
from .tags import Tags


class _Line:
    """A stream inside a group, whose readers also look at its earlier items."""

    def __init__(self, port: Port) -> None:
        self._port, self._pool = port, ArrayPool()
        self._items, self._end, self._reach = port.empty(), 0, 0

    def extend(self, length: int, reach: int) -> Array:
        """Return the last `reach` items, followed by room for `length` new ones."""
        self._reach = kept = max(self._reach, reach)
        if self._end < kept or self._end + length > len(self._items):
            # Room for as many again, so that a long memory is seldom copied.
            fresh = self._pool.take(self._port, kept + max(length, kept))
            fresh[:kept] = last_items(self._items[: self._end], kept)
            self._items, self._end = fresh, kept
        self._end += length
        return self._items[self._end - length - reach : self._end]


class _Prepared(NamedTuple):
    calls: dict[Block, list[Call]]
    # Of each stream but one that varies, whose tags wait for its items.
    tags: dict[Stream, list[Tag]]
    program: Program | None = None


class _Routine:
    """A call with no tags, which serves for every later one until something changes."""

    def __init__(self, group: Group, prepared: _Prepared) -> None:
        self.prepared = prepared
        self._members = [
            (block, vars(block), calls[0].binding.revision, *group.paces[block])
            for block, calls in prepared.calls.items()
        ]

    def move_to(self, span: Span) -> bool:
        """Tell the members their positions; return False if any has been changed."""
        before = span.position, span.bursts_before
        for block, attributes, revision, ticks, per_burst in self._members:
            if block._assignments != revision or block._added_tags:
                return False
            attributes["position"] = ticks * before[per_burst]
        return True


class GroupRunner(Runner):
    """Runs a group from one compiled loop, or member by member where that cannot be done."""

    block: Group

    def __init__(self, group: Group, runners: Mapping[Block, Runner]) -> None:
        super().__init__(group)
        self.members, self.parallel = group.members, not group.is_sequential
        self._runners = runners
        self._kernels = cast(Mapping[Block, KernelRunner], runners)
        self._varying = next((s for s in group.output_streams if s.port.items is None), None)
        self._leaving = list(zip(group.output_streams, group.outputs, strict=True))
        self._counts = group.input_streams.index(group.counts) if group.counts else None
        self._opened: list[Runner] = []
        self._lines: dict[Stream, _Line] = {}
        self._layout = Layout(group, {block: block._history_wanted() for block in group.stages})
        self._history = self._reach_of(self._layout)
        self._history_varies = any(block._history_varies for block in group.stages)
        self._program: Program | None = None
        self._routine: _Routine | None = None
        self._linking = threading.Lock()
        self._cycles = np.zeros(len(group.stages), np.int64)

    def open(self) -> None:
        try:
            for runner in self._runners.values():
                runner.open()
                self._opened.append(runner)
        except BaseException:
            with contextlib.suppress(Exception):
                self.close()
            raise

    def close(self) -> None:
        opened, self._opened = self._opened, []
        with contextlib.ExitStack() as closing:
            for runner in reversed(opened):
                closing.callback(runner.close)

    def history(self) -> Sequence[int]:
        return self._history

    def _reach_of(self, layout: Layout) -> list[int]:
        return [layout.reach.get(stream, 0) for stream in self.block.input_streams]

    def prepare(self, span: Span, counts: Array | None, tags: Tags) -> _Prepared:
        if self._routine and span.steps and not any(tags) and self._routine.move_to(span):
            return self._routine.prepared
        prepared, self._routine = self._prepare_members(span, counts, tags), None
        if span.steps and (program := self._linked(prepared.calls)):
            prepared = prepared._replace(program=program)
            carriers = (runner.carrier for runner in self._runners.values())
            if not any(prepared.tags.values()) and all(each.is_idle for each in carriers):
                self._routine = _Routine(self.block, prepared)
        return prepared

    def _prepare_members(self, span: Span, counts: Array | None, tags: Tags) -> _Prepared:
        """Move tags member by member, just as they would move with the blocks apart."""
        group, last = self.block, not span.steps
        prepared = _Prepared({}, dict(zip(group.input_streams, tags, strict=True)))
        for block, runner in self._runners.items():
            own = group.span_of(block, span)
            own_counts = counts if runner.carrier.has_counts else None
            arrived = [prepared.tags.get(stream, []) for stream in group.reads[block]]
            with blame(block):
                if isinstance(runner, KernelRunner):
                    calls = prepared.calls[block] = runner.calls(own, own_counts, arrived, last)
                    leaving = [runner.tags_of(call) for call in calls]
                else:
                    carrier = runner.carrier
                    leaving = [carrier.added([[]])]
                    leaving += [
                        carrier.carry(*p) for p in carrier.pieces(own, None, arrived, last=last)
                    ]
            for stream in written_by(block):
                prepared.tags[stream] = [tag for each in leaving for tag in each[stream.output]]
        if self._history_varies:
            self._history = self._reach_of(self._layout_for(prepared.calls))
        return prepared

    def run(self, span: Span, inputs: list[Array], prepared: _Prepared) -> Result:
        group = self.block
        if prepared.program:
            outputs = self._run_fused(prepared.program, span, inputs)
        elif not span.steps and not group.surplus:
            outputs = [port.empty() for port in group.outputs]
        elif span.steps and group.lap and any(len(each) > 1 for each in prepared.calls.values()):
            outputs = self._run_in_parts(span, inputs, prepared)
        else:
            outputs = self._run_apart(span, inputs, prepared)
        return outputs, [prepared.tags[stream] for stream in group.output_streams]

    def _run_in_parts(self, span: Span, inputs: list[Array], prepared: _Prepared) -> list[Array]:
        """A loop is far too slow apart, so only the steps in which a rate changes are run so."""
        group, edges, results = self.block, {span.position + span.steps}, []
        for block, own in prepared.calls.items():
            ticks = group.paces[block].ticks
            edges |= {(c.span.position + up) // ticks for c in own for up in (0, ticks - 1)}
        for first, end in itertools.pairwise(sorted(edges)):
            piece = Span(first, end - first)
            calls = {b: _within(c, group.span_of(b, piece)) for b, c in prepared.calls.items()}
            given = [
                up_to(x, port, span, piece) for x, port in zip(inputs, group.inputs, strict=True)
            ]
            if program := self._linked(calls):
                results.append(self._run_fused(program, piece, given))
            else:
                results.append(self._run_apart(piece, given, prepared._replace(calls=calls)))
        return [np.concatenate(each) for each in zip(*results, strict=True)]

    def _linked(self, calls: dict[Block, list[Call]]) -> Program | None:
        """Return the compiled program for some calls, unless one is cut in two or lacks history."""
        if any(len(each) > 1 or each[0].known_from for each in calls.values()):
            return None
        bindings = {block: each[0].binding for block, each in calls.items()}
        with self._linking:
            if self._program is None or not self._program.is_for(bindings):
                self._program = Program(self.block, self._layout_for(calls), bindings)
            return self._program if self._program.is_linked else None

    def _layout_for(self, calls: dict[Block, list[Call]]) -> Layout:
        histories = {
            block: [max(each) for each in zip(*(c.binding.history for c in own), strict=True)]
            for block, own in calls.items()
        }
        layout = self._layout
        if histories != layout.histories:
            layout = self._layout = Layout(self.block, histories)
        return layout

    def _arrays(
        self, layout: Layout, streams: list[Stream], span: Span, inputs: list[Array]
    ) -> dict[Stream, Array]:
        """Return a call's items of the inputs, and room for some other streams' ones.

        Each begins with the earlier items that its readers reach back to.
        """
        group, arrays = self.block, {}
        for stream, port, items in zip(group.input_streams, group.inputs, inputs, strict=False):
            arrays[stream] = last_items(items, span.items(port) + layout.reach.get(stream, 0))
        for stream in streams:
            length = group.span_of(stream.block, span).items(stream.port)
            if stream in layout.reach or stream in self._lines:
                line = self._lines.get(stream) or self._lines.setdefault(stream, _Line(stream.port))
                arrays[stream] = line.extend(length, layout.reach.get(stream, 0))
            else:
                arrays[stream] = stream.block.allocate(length, stream.output)
        return arrays

    def _read(
        self, layout: Layout, arrays: dict[Stream, Array], stream: Stream, length: int, earlier: int
    ) -> Array:
        source, lag = self.block.tap(stream)
        start = layout.reach.get(source, 0) - lag
        return arrays[source][start - earlier : start + length]

    def _outputs(
        self, layout: Layout, arrays: dict[Stream, Array], span: Span, made: int
    ) -> list[Array]:
        outputs = []
        for stream in self.block.output_streams:
            length = self.block.span_of(stream.block, span).items(stream.port)
            # At the end, a Delay gives up what it holds.
            length += 0 if span.steps else stream.block._leading_zeros
            length = made if stream.port.items is None else length
            outputs.append(self._read(layout, arrays, stream, length, 0))
        return outputs

    def _run_fused(self, program: Program, span: Span, inputs: list[Array]) -> list[Array]:
        group, layout = self.block, program.layout
        if layout.reach or self._history_varies:
            arrays = self._arrays(layout, layout.whole, span, inputs)
            placed = list(arrays.values())
        else:
            outputs = [s.block.allocate(span.items(port), s.output) for s, port in self._leaving]
            arrays, placed = {}, inputs + outputs
        counts = None if self._counts is None else placed[self._counts][-span.steps :]
        tile = layout.tile(span, counts)
        for block in layout.repeaters:
            own = group.span_of(block, tile)
            placed.append(self._kernels[block].repeated(program.bindings[block], own))
        made = program.run(span, tile, placed, counts, self._cycles)
        if self._varying:
            runner = self._kernels[self._varying.block]
            runner.note_written([made] * len(runner.written))
        if arrays:
            return self._outputs(layout, arrays, span, made)
        return [y if port.items else y[:made] for y, port in zip(outputs, group.outputs)]  # noqa: B905

    def _run_apart(self, span: Span, inputs: list[Array], prepared: _Prepared) -> list[Array]:
        group, layout = self.block, self._layout_for(prepared.calls)
        streams = [stream for block in group.stages for stream in written_by(block)]
        arrays = self._arrays(layout, streams, span, inputs)
        made = dict.fromkeys(streams, 0)
        stages: Sequence[Block] = group.stages
        laps = [span]
        if not span.steps:
            stages = [b for b in group.members if b in prepared.calls and group.surplus.get(b)]
        elif lap := group.lap:
            end = span.position + span.steps
            laps = [Span(at, min(lap, end - at)) for at in range(span.position, end, lap)]
        for lap_span in laps:
            for block in stages:
                whole, own = group.span_of(block, span), group.span_of(block, lap_span)
                fed = zip(group.reads[block], block.inputs, layout.histories[block], strict=True)
                given = [
                    read_only(
                        up_to(self._read(layout, arrays, s, whole.items(p), h), p, whole, own)
                    )
                    for s, p, h in fed
                ]
                written = written_by(block)
                room = [arrays[s][layout.reach.get(s, 0) + made[s] :] for s in written]
                calls = (
                    prepared.calls[block] if len(laps) == 1 else _within(prepared.calls[block], own)
                )
                with blame(block):
                    counts, tags = self._kernels[block].fill(calls, own, given, room)
                for stream, count, placed in zip(written, counts, tags, strict=True):
                    made[stream] += count
                    if stream.port.items is None:
                        prepared.tags[stream] = placed
        outputs = self._outputs(layout, arrays, span, max(made.values()))
        pairs = zip(outputs, group.output_streams, strict=True)
        return [items if s.port.items else items[: made[s]] for items, s in pairs]

    def profile(self, span: Span, seconds: float) -> list[tuple[Block, int, float]]:
        """Return each member's items, and its part of the group's seconds."""
        group = self.block
        shares = (self._cycles + 1) / (self._cycles + 1).sum()
        share_of: dict[Block, float] = dict(zip(group.stages, shares.tolist(), strict=True))
        rows = []
        for block, runner in self._runners.items():
            port = block.outputs[0]
            items = group.span_of(block, span).items(port) if port.items else runner.written[0]
            rows.append((block, items, seconds * share_of.get(block, 0.0)))
        return rows


def _within(calls: list[Call], lap: Span) -> list[Call]:
    """Return the parts of some calls that fall in one lap of a loop."""
    parts = []
    for call in calls:
        first = max(call.span.position, lap.position)
        end = min(call.span.position + call.span.steps, lap.position + lap.steps)
        if first < end:
            parts.append(call._replace(span=Span(first, end - first)))
    return parts
