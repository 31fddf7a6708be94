"""A group laid out in memory, and linked into the tables that the compiled loop runs from."""

import math
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..arrays import CACHE_LINE, Array, address, aligned, read_only
from ..errors import CptdspWarning
from ..kernels import native, second_core
from ..model.block import Block
from ..model.compiled import Arguments, Binding, checked_count
from ..model.ports import Span
from ..plan.group import Group
from ..plan.netlist import Stream, written_by
from . import tiles
from .calls import blame

# The widest stream of a tile, chosen by measurement. A plain chain stays in the level 1 cache.
# With counts, most streams are much narrower than the widest, and need longer tiles to run well.
TILE_BYTES, COUNTED_TILE_BYTES = 8 << 10, 64 << 10
# A kernel goes over its history anew in each tile, so a tile is this many times longer.
_TILE_OVER_HISTORY = 32
_NO_COUNTS = read_only(np.empty(0, np.int32))
# The origins that come before the arrays' addresses.
_POSITION, _BURST_POSITION, _FIRST_ADDRESS = range(3)

_Patch = tuple[int, int, int, int, int]
_scratch = threading.local()


class Layout:
    """Where each of a group's streams is kept, given how far back its members read.

    Attributes:
        reach: the earlier items that must be at hand, for the streams that need any.
        whole: the streams written here that exist for a whole call, not a tile at a time.
        repeaters: sources whose steps are all alike. One tile of theirs serves for every tile.
        place: a number for each stream. Those from `first_buffer` on are tile buffers.
    """

    def __init__(self, group: Group, histories: Mapping[Block, Sequence[int]]) -> None:
        self.histories = {block: list(each) for block, each in histories.items()}
        looks = [(stream, 0) for stream in group.output_streams]
        looks += [each for b in group.stages for each in zip(group.reads[b], histories[b])]  # noqa: B905
        self.reach: dict[Stream, int] = {}
        self._least_tile = 1
        for stream, history in looks:
            source, lag = group.tap(stream)
            if lag + history:
                self.reach[source] = max(self.reach.get(source, 0), lag + history)
            steps = _TILE_OVER_HISTORY * history // group.paces[stream].ticks
            self._least_tile = max(self._least_tile, steps)
        kept = [*(group.tap(stream).stream for stream in group.output_streams), *self.reach]
        self.whole = [stream for stream in dict.fromkeys(kept) if stream.block in group.reads]
        self.repeaters = [
            b for b in group.stages if b._same_every_step and Stream(b, 0) not in self.whole
        ]
        self._lap, self._counted = group.lap, group.counts is not None
        streams = [part for part in group.paces if isinstance(part, Stream)]
        self._widest = [
            max((group.bytes_of(s) for s in streams if group.paces[s].per_burst == kind), default=1)
            for kind in (False, True)
        ]
        self._assign_places(group)

    def _assign_places(self, group: Group) -> None:
        """Number the arrays: those of a whole call first, then tile buffers, reused once read."""
        outer = [*group.input_streams, *self.whole, *(Stream(b, 0) for b in self.repeaters)]
        self.place = {stream: index for index, stream in enumerate(outer)}
        self.first_buffer = self.places = len(outer)
        last_reader = {stream: block for block in group.stages for stream in group.reads[block]}
        free: list[int] = []
        for block in group.stages:
            for stream in written_by(block):
                if stream not in self.place:
                    self.place[stream] = free.pop() if free else self.places
                    self.places = max(self.places, self.place[stream] + 1)
            spent = {self.place.get(s, -1) for s in group.reads[block] if last_reader[s] is block}
            free += sorted(place for place in spent if place >= self.first_buffer)

    def tile(self, span: Span, counts: Array | None) -> Span:
        """Return the most steps and bursts that a tile of this call may have."""
        size = COUNTED_TILE_BYTES if self._counted else TILE_BYTES
        steps = max(size // self._widest[0], self._least_tile)
        # A step is never split, so the tile must hold the largest count.
        bursts = min(size // self._widest[1], span.bursts)
        if counts is not None and bursts < span.bursts:
            bursts = max(bursts, int(counts.max()))
        return Span(0, min(steps, self._lap or steps, span.steps), 0, bursts)

    def buffers(self, tile: Span) -> range:
        """Return the addresses of this thread's tile buffers."""
        size = max(tile.steps * self._widest[0], tile.bursts * self._widest[1])
        # An odd number of cache lines apart, so that they do not compete for cache sets.
        stride = (size // CACHE_LINE + 8 | 1) * CACHE_LINE
        total = stride * (self.places - self.first_buffer)
        if getattr(_scratch, "size", -1) < total:
            _scratch.storage = aligned(np.empty(total + CACHE_LINE, np.uint8), total)
            _scratch.size, _scratch.start = total, address(_scratch.storage)
        return range(_scratch.start, _scratch.start + total, stride)


class Program:
    """What `tiles.run_tiles` needs, for one set of the members' parameters."""

    def __init__(self, group: Group, layout: Layout, bindings: Mapping[Block, Binding]) -> None:
        # The tables hold only the addresses of the arguments, which the bindings keep alive.
        self._group, self.layout, self.bindings = group, layout, bindings
        self._stages: list[tuple[int, int, int, int, int]] = []
        self._template: list[int] = []
        self._patches: list[_Patch] = []
        try:
            with second_core.offered(self._examples):
                self.is_linked = all(self._link(*each) for each in enumerate(group.stages))
                if self.is_linked:
                    self._finish_tables()
        except Exception as error:
            self.is_linked = False
            warnings.warn(
                f"blocks run unfused, and more slowly, with this version of numba: {error!r:.200}",
                CptdspWarning,
                stacklevel=1,
            )

    def is_for(self, bindings: Mapping[Block, Binding]) -> bool:
        return all(binding is self.bindings[block] for block, binding in bindings.items())

    def run(
        self,
        span: Span,
        tile: Span,
        arrays: Sequence[Array],
        counts: Array | None,
        cycles: Array,
    ) -> int:
        """Run a call; return the number of items on the outputs that vary.

        Args:
            arrays: those of the whole call, in the order of their places.
        """
        starts = *map(address, arrays), *self.layout.buffers(tile)
        origins = np.array((span.position, span.bursts_before, *starts))
        counts = _NO_COUNTS if counts is None else counts
        progress = np.zeros(3, np.int64)
        try:
            limits = span.steps, tile.steps, tile.bursts
            made = tiles.run_tiles(*self._tables, origins, counts, *limits, cycles, progress)
            return made if made >= 0 else checked_count(*progress[1:].tolist())
        except Exception:
            with blame(self._group.stages[progress[0]]):
                raise

    def _example(self, block: Block) -> tuple[Arguments, list[Array]]:
        """Return a member's leading arguments, and arrays like those that it will get."""
        binding = self.bindings[block]
        arrays = [read_only(s.port.empty(1)) for s in self._group.reads[block]]
        arrays += [s.port.empty(1) for s in written_by(block)]
        return ((0, 0) if binding.counted else 0, *binding.arguments), arrays

    def _examples(self) -> Iterator[tuple[object, Arguments]]:
        for block in self._group.stages:
            arguments, arrays = self._example(block)
            yield self.bindings[block].kernel, (*arguments, *arrays)
        table, row = np.zeros((2, 2), np.int64), np.zeros(1, np.int64)
        yield tiles.run_tiles, (table, row, table, 0, row, _NO_COUNTS, 0, 0, 0, row, row)

    def _link(self, number: int, block: Block) -> bool:
        if block in self.layout.repeaters:
            return True
        group, binding, start = self._group, self.bindings[block], len(self._template)
        reads, writes = group.reads[block], written_by(block)
        arguments, arrays = self._example(block)
        room = min((group.paces[s].ticks for s in writes if s.port.items is None), default=0)
        entry = native.link(binding.kernel, (*arguments, *arrays), counts_items=bool(room))
        if entry is None or (room and group.paces[block].per_burst):
            return False
        self._stages.append((*entry, start, number, room))
        steps, per_burst = group.paces[block]
        self._patches.append(
            (start, _POSITION + per_burst, steps, tiles.STEPS_BEFORE + per_burst, steps)
        )
        if binding.counted:
            self._patches.append((start + 1, _BURST_POSITION, 1, tiles.BURSTS_BEFORE, 1))
        self._template += native.words(arguments) or []
        histories = [*binding.history, *[0] * len(writes)]
        for stream, array, history in zip(reads + writes, arrays, histories, strict=True):
            is_varying = stream.block is block and stream.port.items is None
            self._add_array(stream, array, history, is_varying)
        return True

    def _add_array(self, stream: Stream, example: Array, history: int, is_varying: bool) -> None:
        layout, port, word = self.layout, stream.port, len(self._template)
        source, lag = self._group.tap(stream)
        items, per_burst = self._group.paces[stream]
        numbers, length = math.prod(port.shape), tiles.STEPS + per_burst
        self._template += native.words(example) or []
        # The template holds what each patch is added to.
        self._template[word + native.SIZE_WORD] = history * numbers
        self._template[word + native.LENGTH_WORD] = history
        skipped = layout.reach.get(source, 0) - lag - history
        self._template[word + native.DATA_WORD] = skipped * port.item_bytes
        moves = layout.place[source] < layout.first_buffer - len(layout.repeaters)
        clock, stride = tiles.STEPS_BEFORE + per_burst, items * port.item_bytes * moves
        if is_varying:
            clock, stride = tiles.MADE, port.item_bytes
        self._patches += [
            (word + native.SIZE_WORD, 0, 0, length, items * numbers),
            (word + native.LENGTH_WORD, 0, 0, length, items),
            (word + native.DATA_WORD, _FIRST_ADDRESS + layout.place[source], 1, clock, stride),
        ]

    def _finish_tables(self) -> None:
        def moves(patch: _Patch) -> bool:
            return patch[4] != 0 and patch[3] not in (tiles.STEPS, tiles.BURSTS)

        patches, moving = (
            sorted(self._patches, key=moves, reverse=True),
            sum(map(moves, self._patches)),
        )
        self._tables = np.array(self._stages), np.array(self._template), np.array(patches), moving
        # With no steps this only compiles the loop, which is where a changed numba would show.
        nothing = np.zeros(3, np.int64)
        origins = np.zeros(_FIRST_ADDRESS + self.layout.places, np.int64)
        tiles.run_tiles(*self._tables, origins, _NO_COUNTS, 0, 0, 0, nothing, nothing)
