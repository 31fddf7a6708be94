"""A group of kernel blocks that runs as one block.

The kernels stay as they were compiled. What fusion saves is the scheduler's work between them,
and memory traffic: the streams inside the group exist only one cache-sized tile at a time.
"""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..arrays import CACHE_LINE, Array, aligned, read_only
from ..kernels import native
from ..model.block import Block
from ..model.compiled import KernelBlock
from ..model.ports import Port
from ..model.tags import Tag
from ..plan.netlist import Netlist, Stream, count_input
from . import tiles
from .calls import blame, call_kernel, kernel_arguments
from .tags import Span, carry_tags

# The widest stream of a tile, chosen by measurement. A plain chain stays in the level 1 cache.
# With counts, most streams are much narrower than the widest, and need longer tiles to run well.
TILE_BYTES, COUNTED_TILE_BYTES = 8 << 10, 64 << 10
# All streams of one call together. This keeps a call to milliseconds, so a stop is prompt.
_CALL_BYTES = 64 << 20
_NO_COUNTS = read_only(np.empty(0, np.int32))
# The origins that come before the arrays' addresses.
_POSITION, _BURST_POSITION, _FIRST_ADDRESS = range(3)


class Pace(NamedTuple):
    """A member's steps, or a stream's items, for each step or each burst of the group."""

    ticks: int
    per_burst: bool


class _Program(NamedTuple):
    """What `tiles.run_tiles` needs, for one revision of the members' parameters."""

    revision: int
    tables: tuple[Array, Array, Array] | None
    keep_alive: list[Any]


class FusedBlock(KernelBlock):
    """Kernel blocks in running order, with the streams that enter and leave them as ports."""

    def __init__(
        self, netlist: Netlist, members: list[Block], paces: dict[Block | Stream, Pace]
    ) -> None:
        self.members = cast(list[KernelBlock], members)
        self._paces = paces
        self._reads = {block: netlist.feeds[block] for block in members}
        self._writes = {b: [Stream(b, i) for i in range(len(b.outputs))] for b in members}
        self._counts = next(filter(None, map(netlist.counts, members)), None)
        read = dict.fromkeys(stream for block in members for stream in self._reads[block])
        written = [stream for block in members for stream in self._writes[block]]
        self.input_streams = [stream for stream in read if stream not in written]
        self.output_streams = [s for s in written if set(netlist.readers(s)) - set(members)]
        # The counts matter even where no `per` stream enters or leaves the group.
        self.count_input = self.input_streams.index(self._counts) if self._counts else None
        self.inputs = [self._port(s, self._input_name(s)) for s in self.input_streams]
        self.outputs = [self._port(s, f"output {i}") for i, s in enumerate(self.output_streams)]
        # Messages about the group's inputs name the first block that reads one.
        self._graph_path = str(next((b for b in members if b.inputs), members[0]))

        sizes = [[self._bytes(s) for s in {*read, *written} if paces[s].per_burst == per_burst]
                 for per_burst in (False, True)]  # fmt: skip
        self._widest = [max(each, default=1) for each in sizes]
        self.call_limits = [max(_CALL_BYTES // max(sum(each), 1), 1) for each in sizes]
        # A source whose steps are all alike fills one tile, which then serves for every tile.
        self._repeaters = [
            block
            for block in self.members
            if block._same_every_step and Stream(block, 0) not in self.output_streams
        ]
        self._stages = [block for block in self.members if block not in self._repeaters]
        self._place, self._buffers = self._assign_places()
        self._program = _Program(-1, None, [])
        self._linking = threading.Lock()
        self._local = threading.local()
        self._cycles = np.zeros(len(self._stages), np.int64)

    def _bytes(self, stream: Stream) -> int:
        return stream.port.item_bytes * self._paces[stream].ticks

    def _input_name(self, stream: Stream) -> str:
        if stream == self._counts:
            return "counts"
        block = next(block for block in self.members if stream in self._reads[block])
        name = block.inputs[self._reads[block].index(stream)].name
        first = next(block for block in self.members if block.inputs)
        return name if block is first and name != "counts" else f"{block}.{name}"

    def _port(self, stream: Stream, name: str) -> Port:
        items, per_burst = self._paces[stream]
        per = "counts" if per_burst else None
        return Port(name, stream.port.dtype, shape=stream.port.shape, items=items, per=per)

    def _assign_places(self) -> tuple[dict[Stream, int], int]:
        """Number the arrays: the group's own first, then tile buffers, reused once read."""
        repeated = [Stream(block, 0) for block in self._repeaters]
        outer = [*self.input_streams, *self.output_streams, *repeated]
        place = {stream: index for index, stream in enumerate(outer)}
        last_reader = {stream: block for block in self.members for stream in self._reads[block]}
        free: list[int] = []
        buffers = 0
        for block in self.members:
            for stream in self._writes[block]:
                if stream not in place:
                    place[stream] = free.pop() if free else len(outer) + buffers
                    buffers = max(buffers, place[stream] - len(outer) + 1)
            spent = {s for s in self._reads[block] if last_reader[s] is block and s not in outer}
            free += sorted(place[stream] for stream in spent)
        return place, buffers

    def run(self, span: Span, inputs: list[Array]) -> list[Array]:
        program = self._current_program()
        counts = _NO_COUNTS if self.count_input is None else inputs[self.count_input]
        if program.tables is None:
            return self._run_apart(span, inputs)
        outputs = [self.allocate(span.items(port), i) for i, port in enumerate(self.outputs)]
        tile_bytes = COUNTED_TILE_BYTES if self._counts else TILE_BYTES
        tile_steps = max(tile_bytes // self._widest[0], 1)
        # A step is never split, so the tile must hold the largest count.
        tile_bursts = max(tile_bytes // self._widest[1], int(counts.max(initial=1)))
        size = max(tile_steps * self._widest[0], tile_bursts * self._widest[1])
        tile = Span(0, min(tile_steps, span.steps), 0, min(tile_bursts, span.bursts))
        repeated = [call_kernel(b, self._member_span(b, tile), [])[0] for b in self._repeaters]
        addresses = [*map(native.address, (*inputs, *outputs, *repeated)), *self._scratch(size)]
        origins = np.array([span.position, span.bursts_before, *addresses], np.int64)
        limits = (span.steps, tile_steps, tile_bursts)
        if tiles.run_tiles(*program.tables, origins, counts, *limits, self._cycles):
            return outputs
        # A kernel raised. Called from Python, it will do so again, with its message.
        return self._run_apart(span, inputs)

    def _scratch(self, size: int) -> list[int]:
        """Return the addresses of this thread's tile buffers."""
        local = self._local
        if getattr(local, "size", 0) < size:
            # An odd number of cache lines apart, so that they do not compete for cache sets.
            stride = (size // CACHE_LINE + 8 | 1) * CACHE_LINE
            total = stride * self._buffers
            local.storage = aligned(np.empty(total + CACHE_LINE, np.uint8), total)
            start = native.address(local.storage)
            local.size, local.addresses = size, list(range(start, start + total, stride))
        return cast(list[int], local.addresses)

    def _current_program(self) -> _Program:
        revision = sum(block._assignments for block in self.members)
        with self._linking:
            if self._program.revision < revision:
                self._program = self._link(revision)
            return self._program

    def _link(self, revision: int) -> _Program:
        stages, patches, keep_alive = [], [], []
        template: list[int] = []
        for block in self._stages:
            streams = [*self._reads[block], *self._writes[block]]
            arrays = [read_only(stream.port.empty(1)) for stream in self._reads[block]]
            arrays += [stream.port.empty(1) for stream in self._writes[block]]
            counted = count_input(block) is not None
            with blame(block):
                arguments = ((0, 0) if counted else 0, *kernel_arguments(block))
                words = native.words(arguments)
                entry = native.link(block.kernel, (*arguments, *arrays))
            if words is None or entry is None:
                return _Program(revision, None, [])
            stages.append((*entry, len(template)))
            keep_alive.append(arguments)
            steps, per_burst = self._paces[block]
            position = (_POSITION + per_burst, steps, tiles.STEPS_BEFORE + per_burst, steps)
            patches.append((len(template), *position))
            if counted:
                patches.append((len(template) + 1, _BURST_POSITION, 1, tiles.BURSTS_BEFORE, 1))
            template += words
            for stream, array in zip(streams, arrays, strict=True):
                patches += self._array_patches(stream, len(template))
                template += native.words(array) or []
        tables = (np.array(stages), np.array(template), np.array(patches))
        return _Program(revision, tables, keep_alive)

    def _array_patches(self, stream: Stream, word: int) -> list[tuple[int, int, int, int, int]]:
        items, per_burst = self._paces[stream]
        length, before = tiles.STEPS + per_burst, tiles.STEPS_BEFORE + per_burst
        is_outer = self._place[stream] < len(self.inputs) + len(self.outputs)
        origin = _FIRST_ADDRESS + self._place[stream]
        return [
            (word + native.SIZE_WORD, 0, 0, length, items * math.prod(stream.port.shape)),
            (word + native.LENGTH_WORD, 0, 0, length, items),
            (word + native.DATA_WORD, origin, 1, before, self._bytes(stream) * is_outer),
        ]

    def _member_span(self, block: Block, span: Span) -> Span:
        steps, per_burst = self._paces[block]
        if per_burst:
            return Span(span.bursts_before * steps, span.bursts * steps)
        return span._replace(position=span.position * steps, steps=span.steps * steps)

    def _run_apart(self, span: Span, inputs: list[Array]) -> list[Array]:
        arrays = dict(zip(self.input_streams, inputs, strict=True))
        for block in self.members:
            given = [read_only(arrays[stream]) for stream in self._reads[block]]
            with blame(block):
                outputs = call_kernel(block, self._member_span(block, span), given)
            arrays.update(zip(self._writes[block], outputs, strict=True))
        return [arrays[stream] for stream in self.output_streams]

    def carry_tags(
        self, span: Span, counts: Array | None, tags: Sequence[list[Tag]]
    ) -> list[list[Tag]]:
        """Move tags member by member, just as they would move with the blocks apart."""
        on = dict(zip(self.input_streams, tags, strict=True))
        for block in self.members:
            given = [on[stream] for stream in self._reads[block]]
            carried = carry_tags(block, self._member_span(block, span), counts, given)
            on.update(zip(self._writes[block], carried, strict=True))
        return [on[stream] for stream in self.output_streams]

    def profile(self, steps: int, bursts: int, seconds: float) -> list[tuple[Block, int, float]]:
        """Return each member's items, and its part of the group's seconds."""
        weights = dict(
            zip(self._stages, (self._cycles + 1) / (self._cycles + 1).sum(), strict=True)
        )
        rows: list[tuple[Block, int, float]] = []
        for block in self.members:
            items, per_burst = self._paces[Stream(block, 0)]
            rows.append(
                (
                    block,
                    items * (bursts if per_burst else steps),
                    float(seconds * weights.get(block, 0)),
                )
            )
        return rows
