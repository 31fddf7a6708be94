"""Putting blocks in order, and finding the loops among them."""

import graphlib
import itertools
from collections.abc import Mapping, Sequence

from ..errors import WiringError
from ..model.block import Block
from ..model.compiled import KernelBlock
from .netlist import Feeds, Netlist


def sort(before: Mapping[Block, Sequence[Block]]) -> list[Block] | None:
    """Return the blocks, each after those that it lists; None if they make a cycle."""
    try:
        return list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError:
        return None


def check_delays(feeds: Feeds) -> None:
    """Refuse a cycle in which every block waits for the one before."""
    before = {
        b: [s.block for s in streams if not s.block._leading_zeros] for b, streams in feeds.items()
    }
    try:
        graphlib.TopologicalSorter(before).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        # The natural place is where the feedback meets the signal.
        last, join = max(itertools.pairwise(cycle), key=lambda pair: len(pair[1].inputs))
        port = join.inputs[[stream.block for stream in feeds[join]].index(last)].name
        raise WiringError(
            f"input {port!r} of {join} closes a cycle with no delay: "
            f"{' → '.join(map(str, cycle))}; put blocks.Delay(1) between {last} and that input"
        ) from None


def in_order(feeds: Feeds) -> Netlist:
    """Order the blocks. A loop is entered where the signal comes in, and followed round."""
    before = {block: [stream.block for stream in streams] for block, streams in feeds.items()}
    if order := sort(before):
        return Netlist({block: feeds[block] for block in order})
    after: dict[Block, list[Block]] = {block: [] for block in feeds}
    for block, feeders in before.items():
        for feeder in feeders:
            after[feeder].append(block)
    order, loops = [], []
    # The blocks that descend from more than endless sources, such as noise.
    carriers: set[Block] = set()
    for part in _strong_parts(before):
        entries = [block for block in part if carriers.intersection(before[block])]
        if entries or not (before[part[0]] or isinstance(part[0], KernelBlock)):
            carriers.update(part)
        if len(part) > 1 or part[0] in before[part[0]]:
            inside = set(part)
            entries += [block for block in part if not inside.issuperset(before[block])]
            part = _followed_from(next(iter(entries), part[0]), inside, after)
            loops.append(part)
        order += part
    rank = {block: rank for rank, block in enumerate(order)}
    closing = {(b, i) for b in order for i, each in enumerate(before[b]) if rank[each] >= rank[b]}
    return Netlist({block: feeds[block] for block in order}, loops, closing)


def _strong_parts(before: dict[Block, list[Block]]) -> list[list[Block]]:
    """Return, in order, the sets of blocks of which each can be reached from every other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    number = {block: number for number, block in enumerate(before)}
    edges = [(number[feeder], number[block]) for block in before for feeder in before[block]]
    matrix = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))), (len(number),) * 2)
    labels = connected_components(matrix, connection="strong")[1].tolist()
    parts: dict[int, list[Block]] = {}
    for block, label in zip(before, labels, strict=True):
        parts.setdefault(label, []).append(block)
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(parts, ()))
    for feeder, block_number in edges:
        if labels[feeder] != labels[block_number]:
            sorter.add(labels[block_number], labels[feeder])
    return [parts[label] for label in sorter.static_order()]


def _followed_from(entry: Block, loop: set[Block], after: dict[Block, list[Block]]) -> list[Block]:
    """Return a loop's blocks in reverse postorder, in which only the ways back point back."""
    finished, seen, stack = [], {entry}, [(entry, iter(after[entry]))]
    while stack:
        reader = next((b for b in stack[-1][1] if b in loop and b not in seen), None)
        if reader is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(reader)
            stack.append((reader, iter(after[reader])))
    return finished[::-1]
