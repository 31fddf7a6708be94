"""Which neighbouring blocks can be fused without changing any stream."""

import math
from collections.abc import Collection
from fractions import Fraction

from numba.extending import is_jitted

from ..model.block import Block
from ..model.compiled import KernelBlock, is_compiled, keeps_order
from .group import Group, Pace, Paces
from .loops import in_order, sort
from .netlist import Netlist, Stream, written_by
from .rates import Bursts, Rates

# Each try at a merger looks at the whole group, and past this size there is little to gain.
_MOST_MERGED = 48


def fuse(netlist: Netlist, *, sequential: bool = True) -> Netlist:
    """Return the netlist with each group of fusable blocks replaced by one Group.

    Args:
        sequential: whether blocks with a memory may join groups, which then run on one thread at
            a time. A loop is fused in any case, as it has no other way to be quick.
    """
    endless = _endless(netlist) if netlist.loops else set()
    groups = [group for loop in netlist.loops if (group := _loop(netlist, loop, endless))]
    grouper = _Grouper(netlist, sequential, {b for group in groups for b in group.members})
    groups += [group for part in grouper.components() for group in grouper.split(part)]
    if not groups:
        return netlist
    members = {member for group in groups for member in group.members}
    moved = {old: Stream(b, index) for b in groups for index, old in enumerate(b.output_streams)}
    feeds = {block: streams for block, streams in netlist.feeds.items() if block not in members}
    feeds.update({group: group.input_streams for group in groups})
    return in_order({block: [moved.get(s, s) for s in streams] for block, streams in feeds.items()})


def _is_fusable(block: Block) -> bool:
    return (
        isinstance(block, KernelBlock)
        and is_compiled(block)
        and is_jitted(block.kernel)
        and bool(block.outputs)
        and not (block.blocking or block.max_chunk or block.moves_own_tags or block._steps_in_all)
        and type(block).flush is Block.flush
    )


def _varies(block: Block) -> bool:
    return any(port.items is None for port in block.outputs)


class _Grouper:
    """Forms the groups that are not loops."""

    def __init__(self, netlist: Netlist, sequential: bool, taken: set[Block]) -> None:
        self._netlist, self._sequential = netlist, sequential
        # A tile is sized by its counts, so they must exist before the group that uses them runs.
        counters = {stream.block for block in netlist.blocks if (stream := netlist.counts(block))}
        self._free = {
            block
            for block in netlist.feeds.keys() - taken - counters
            if _is_fusable(block) and (sequential or not keeps_order(block))  # type: ignore[arg-type]
        }

    def _feeders(self, block: Block) -> list[Block]:
        """Return the blocks before this one that may share its group."""
        feeds = zip(self._netlist.forward_feeds(block), block._history_wanted(), strict=True)
        return [
            stream.block
            for stream, history in feeds
            if stream and stream.block in self._free and not _varies(stream.block)
            if self._sequential or not (history or block._history_varies)
        ]

    def components(self) -> list[list[Block]]:
        part_of: dict[Block, list[Block]] = {}
        for block in filter(self._free.__contains__, self._netlist.blocks):
            part_of[block] = [block]
            for feeder in self._feeders(block):
                smaller, larger = sorted((part_of[block], part_of[feeder]), key=len)
                if smaller is not larger:
                    larger += smaller
                    part_of.update(dict.fromkeys(smaller, larger))
        return [part for part in {id(p): p for p in part_of.values()}.values() if len(part) > 1]

    def split(self, component: list[Block]) -> list[Group]:
        """Keep a component whole if it can be; otherwise grow groups upstream from its ends."""
        if whole := self._group(component):
            return [whole]
        group_of: dict[Block, Group] = {}
        # Twice, as a feeder that could not join by itself may do so with its own group.
        for block in 2 * sorted(component, key=self._netlist.rank.__getitem__, reverse=True):
            for feeder in self._feeders(block):
                sides = [group_of[b].members if b in group_of else [b] for b in (block, feeder)]
                merged = {*sides[0], *sides[1]}
                grows = len(sides[0]) < len(merged) <= _MOST_MERGED
                if grows and (group := self._group(merged)):
                    group_of.update(dict.fromkeys(merged, group))
        return list(dict.fromkeys(group_of.values()))

    def _group(self, blocks: Collection[Block]) -> Group | None:
        netlist, inside = self._netlist, set(blocks)
        read = [(b, i, s) for b in blocks for i, s in enumerate(netlist.feeds[b])]
        # What a member writes must be there for the next in a known amount, and at once.
        if sum(map(_varies, blocks)) > 1 or any(
            stream.block in inside and (_varies(stream.block) or (block, i) in netlist.closing)
            for block, i, stream in read
        ):
            return None
        order = _depth_first(netlist, inside)
        if (paces := _paces(netlist, order)) is None:
            return None
        group = Group(netlist, order, paces)
        fits = self._sequential or not group.is_sequential
        return group if fits and _ends_alike(group) else None


def _depth_first(netlist: Netlist, group: set[Block]) -> list[Block]:
    """Order a group so that each stream is written just before it is read."""
    order: dict[Block, None] = {}
    stack = sorted(group, key=netlist.rank.__getitem__)
    while stack:
        feeders = [stream.block for stream in netlist.feeds[stack[-1]]]
        waiting = [block for block in feeders if block in group and block not in order]
        if waiting:
            stack.append(max(waiting, key=lambda block: bool(block.inputs)))
        else:
            order[stack.pop()] = None
    return list(order)


def _paces(netlist: Netlist, members: list[Block]) -> Paces | None:
    """Return whole numbers of steps and items for each step or burst of the group, if any exist."""
    rates = Rates(netlist, members)
    written = [stream for block in members for stream in written_by(block)]
    varying = {stream for stream in written if stream.port.items is None}
    parts: list[Block | Stream] = [*members, *(s for s in written if s not in varying)]
    parts += [stream for block in members for stream in netlist.feeds[block]]
    if len(rates.counts) > 1 or any(stream.port.per for stream in varying):
        return None
    if counts := next(iter(rates.counts), None):
        units = [rates[counts], rates[Bursts(counts)]]
    else:
        clock, first = rates[members[0]]
        scale = math.lcm(*((rates[block].ratio / first).denominator for block in members))
        units = [rates[members[0]]._replace(clock=clock, ratio=first / Fraction(scale))]
    clocks = [unit.clock for unit in units]
    paces = {}
    for part in parts:
        clock, ratio = rates[part]
        if clock not in clocks or (ratio := ratio / units[clocks.index(clock)].ratio) % 1:
            return None
        paces[part] = Pace(int(ratio), per_burst=clocks.index(clock) == 1)
    for stream in varying:
        steps, per_burst = paces[stream.block]
        paces[stream] = Pace(steps * stream.port.most, per_burst)
    return paces


def _anchored(group: Group, limiting: Collection[Stream]) -> set[Block]:
    """Return the members that stop with the group, at the same item as they would apart.

    A group stops when any limiting input is short of one group step. That is right for a block
    which takes one step for each of the group's and needs them all, and for those after it.
    """
    bits = {stream: 1 << index for index, stream in enumerate(limiting)}
    needs: dict[Block, int] = {}
    anchored: set[Block] = set()
    for block in group.stages:
        taps = [tap.stream for tap in map(group.tap, group.reads[block]) if not tap.lag]
        needs[block] = 0
        for stream in taps:
            needs[block] |= needs.get(stream.block, 0) | bits.get(stream, 0)
        anchors = needs[block].bit_count() == len(bits) and group.paces[block].ticks == 1
        if anchors or any(stream.block in anchored for stream in taps):
            anchored.add(block)
    return anchored


def _ends_alike(group: Group) -> bool:
    """Tell whether every output would stop at the same item with the blocks apart.

    That also rules out a path that leaves the group and comes back.
    """
    writers = {stream.block for stream in group.output_streams}
    # Endless sources that are read apart must stay free to run at different speeds.
    if not group.input_streams:
        return len(writers) == 1
    return writers <= _anchored(group, group.input_streams)


def _endless(netlist: Netlist) -> set[Block]:
    endless: set[Block] = set()
    for block, streams in netlist.feeds.items():
        if is_compiled(block) and all(stream.block in endless for stream in streams):
            endless.add(block)
    return endless


def _loop(netlist: Netlist, loop: list[Block], endless: set[Block]) -> Group | None:
    """Return a loop as one group, if it is made of Delays and of kernels at fixed rates."""
    delays = [block for block in loop if block._leading_zeros]
    kernels = [block for block in loop if not block._leading_zeros]
    if not kernels or not all(
        _is_fusable(block) and not _varies(block) and not netlist.counts(block) for block in kernels
    ):
        return None
    if (paces := _paces(netlist, loop)) is None:
        return None
    # A lap is as long as the Delays allow. One that is shorter must run in its turn.
    steps = {delay: delay._leading_zeros // paces[delay].ticks for delay in delays}
    for lap in sorted(set(steps.values()) - {0}, reverse=True):
        waited_for = {block for block in loop if steps.get(block, 0) < lap}
        feeders = {b: [s.block for s in netlist.feeds[b] if s.block in waited_for] for b in loop}
        if order := sort(feeders):
            group = Group(netlist, order, paces, lap)
            limiting = [stream for stream in group.input_streams if stream.block not in endless]
            return group if not limiting or _find_surplus(group, limiting) else None
    return None


def _find_surplus(group: Group, limiting: list[Stream]) -> bool:
    """Work out how far each member runs on after the group's last step, if its readers care."""
    anchored = _anchored(group, limiting)
    left = {stream: 0 for block in anchored for stream in written_by(block)}
    for block in group.members:
        # One that also reads from outside would need items that the group never takes.
        if block not in anchored and all(stream in left for stream in group.reads[block]):
            fed = zip(group.reads[block], block.inputs, strict=True)
            steps = group.surplus[block] = min(left[stream] // port._room for stream, port in fed)
            left |= {s: steps * s.port._room + block._leading_zeros for s in written_by(block)}
    return all(stream in left for stream in group.output_streams)
