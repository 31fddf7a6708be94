"""Which neighbouring blocks can be fused without changing any stream."""

import graphlib
import math
from fractions import Fraction

from numba.extending import is_jitted

from ..model.block import Block
from ..model.compiled import KernelBlock
from ..plan.netlist import Netlist, Stream
from ..plan.rates import Bursts, Rates
from .fusion import FusedBlock, Pace


def fuse(netlist: Netlist) -> Netlist:
    """Return the netlist with each group of fusable blocks replaced by one FusedBlock."""
    fused = [
        block
        for component in _components(netlist)
        for group in _split(netlist, component)
        if len(group) > 1 and (block := _fused(netlist, group))
    ]
    members = {member for block in fused for member in block.members}
    moved = {old: Stream(b, index) for b in fused for index, old in enumerate(b.output_streams)}
    feeds = {block: streams for block, streams in netlist.feeds.items() if block not in members}
    feeds.update({block: block.input_streams for block in fused})
    feeds = {block: [moved.get(s, s) for s in streams] for block, streams in feeds.items()}
    order = graphlib.TopologicalSorter({b: [s.block for s in feeds[b]] for b in feeds})
    return Netlist({block: feeds[block] for block in order.static_order()})


def _components(netlist: Netlist) -> list[set[Block]]:
    # A tile is sized by its counts, so they must exist before the group that uses them runs.
    counters = {stream.block for block in netlist.blocks if (stream := netlist.counts(block))}
    components: list[set[Block]] = []
    for block, streams in netlist.feeds.items():
        if _is_fusable(block) and block not in counters:
            joined = [each for each in components if any(s.block in each for s in streams)]
            components = [each for each in components if each not in joined]
            components.append({block}.union(*joined))
    return components


def _is_fusable(block: Block) -> bool:
    return (
        isinstance(block, KernelBlock)
        and is_jitted(block.kernel)
        and bool(block.outputs)
        and not (block.blocking or block.max_chunk or block.moves_own_tags)
        and not any(port.history for port in block.inputs)
    )


def _split(netlist: Netlist, component: set[Block]) -> list[set[Block]]:
    """Keep a component whole if it can be; otherwise grow groups upstream from its ends."""
    if _fused(netlist, component):
        return [component]
    group_of = {block: {block} for block in component}
    for block in reversed(netlist.blocks):
        for feeder in (stream.block for stream in netlist.feeds[block]):
            if block in component and feeder in component:
                merged = group_of[block] | group_of[feeder]
                if _fused(netlist, merged):
                    group_of.update(dict.fromkeys(merged, merged))
    return list({id(group): group for group in group_of.values()}.values())


def _fused(netlist: Netlist, group: set[Block]) -> FusedBlock | None:
    members = _depth_first(netlist, group)
    paces = _paces(netlist, members)
    if paces is None:
        return None
    block = FusedBlock(netlist, members, paces)
    return block if _ends_alike(netlist, block, paces) else None


def _depth_first(netlist: Netlist, group: set[Block]) -> list[Block]:
    """Order a group so that each stream is written just before it is read."""
    order: dict[Block, None] = {}
    stack = [block for block in netlist.blocks if block in group]
    while stack:
        feeders = [stream.block for stream in netlist.feeds[stack[-1]]]
        waiting = [block for block in feeders if block in group and block not in order]
        if waiting:
            stack.append(max(waiting, key=lambda block: bool(block.inputs)))
        else:
            order[stack.pop()] = None
    return list(order)


def _paces(netlist: Netlist, members: list[Block]) -> dict[Block | Stream, Pace] | None:
    """Return whole numbers of steps and items for each step or burst of the group, if any exist."""
    rates = Rates(netlist, members)
    parts: list[Block | Stream] = [*members]
    parts += [stream for block in members for stream in netlist.feeds[block]]
    parts += [Stream(block, index) for block in members for index in range(len(block.outputs))]
    if len(rates.counts) > 1:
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
    return paces


def _ends_alike(netlist: Netlist, fused: FusedBlock, paces: dict[Block | Stream, Pace]) -> bool:
    """Tell whether every output would stop at the same item with the blocks apart.

    A group stops when any input is short of one group step. That is right for an output only if
    it descends from a block which takes one step for each of the group's and needs every input.
    It also rules out a path that leaves the group and comes back.
    """
    everything = set(fused.input_streams)
    needs: dict[Block, set[Stream]] = {}
    anchored: set[Block] = set()
    for block in fused.members:
        streams = netlist.feeds[block]
        needs[block] = set().union(*(needs.get(s.block, {s}) for s in streams))
        anchors = needs[block] == everything and paces[block].ticks == 1
        if anchors or any(stream.block in anchored for stream in streams):
            anchored.add(block)
    # Endless sources that are read apart must stay free to run at different speeds.
    if not everything:
        return len({stream.block for stream in fused.output_streams}) == 1
    return all(stream.block in anchored for stream in fused.output_streams)
