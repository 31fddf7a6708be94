"""From the user's wiring to a netlist: names, random keys, order, and loose ends."""

import graphlib
import re
from collections.abc import Iterator

from ..errors import WiringError
from ..model.block import Block, Endpoint
from ..model.compiled import Random
from ..model.parameters import whole
from ..model.wiring import HierarchicalBlock, Wiring
from .netlist import Netlist, Stream
from .port_types import settle_ports


def flatten(wiring: Wiring, seed: int | None) -> Netlist:
    """Name and key every block, dissolve the hierarchy, and settle the ports' types."""
    leaves = list(_name_blocks(wiring, "", seed, ""))
    if not leaves:
        raise WiringError("the flowgraph is empty; connect some blocks first")
    feeder: dict[Endpoint, Endpoint] = {}
    groups = dict.fromkeys(b for b in members(wiring) if isinstance(b, HierarchicalBlock))
    for scope in (wiring, *groups):
        if twice := next((port for port in scope._feeder if port in feeder), None):
            raise WiringError(f"input {twice.port!r} of {twice.block} is connected twice")
        feeder.update(scope._feeder)
    feeds = {
        block: [_trace(Endpoint(block, port.name), feeder) for port in block.inputs]
        for block in leaves
    }
    netlist = Netlist({block: feeds[block] for block in _in_order(feeds)})
    _check_outputs_are_read(netlist)
    settle_ports(netlist)
    return netlist


def members(wiring: Wiring) -> Iterator[Block]:
    """Yield every block inside, at any depth."""
    for block in wiring._blocks:
        yield block
        if isinstance(block, HierarchicalBlock):
            yield from members(block)


def _name_blocks(wiring: Wiring, prefix: str, seed: int | None, seeded_at: str) -> Iterator[Block]:
    """Give each block its path and each random block its key; yield the plain blocks."""
    groups = [block for block in wiring._blocks if isinstance(block, HierarchicalBlock)]
    tapped = {block for group in groups for block in members(group)}
    inner: set[Block] = set()
    for group in groups:
        if group not in tapped:
            if shared := inner.intersection(members(group)):
                raise WiringError(f"{shared.pop()} is inside two hierarchical blocks; make two")
            inner.update(members(group))
    # A block that is only tapped from out here keeps the name that its own group gives it.
    for block, name in _unique_names([b for b in wiring._blocks if b not in inner]).items():
        block._graph_path = prefix + name
        if not isinstance(block, HierarchicalBlock):
            if isinstance(block, Random):
                block._set_key(seed, block._graph_path.removeprefix(seeded_at))
            yield block
        elif block.seed is None:
            yield from _name_blocks(block, f"{block._graph_path}/", seed, seeded_at)
        else:
            path = f"{block._graph_path}/"
            yield from _name_blocks(block, path, whole("seed", block.seed), path)


def _unique_names(blocks: list[Block]) -> dict[Block, str]:
    taken = [block.name for block in blocks if block.name]
    if twice := next((name for name in taken if taken.count(name) > 1), None):
        raise WiringError(f"two blocks are named {twice!r}; give each its own name")
    if slashed := next((name for name in taken if "/" in name), None):
        raise WiringError(f"the name {slashed!r} has a '/', which separates nested blocks")
    names, used = {}, set(taken)
    for block in blocks:
        words = re.sub(
            r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", type(block).__name__
        )
        name = stem = words.strip("_").lower()
        number = 1
        while not block.name and name in used:
            number += 1
            name = f"{stem}_{number}"
        names[block] = block.name or name
        used.add(names[block])
    return names


def _trace(target: Endpoint, feeder: dict[Endpoint, Endpoint]) -> Stream:
    """Follow a connection back through the ports of hierarchical blocks."""
    for _ in range(len(feeder) + 1):
        if target not in feeder:
            raise WiringError(f"port {target.port!r} of {target.block} is not connected")
        target = feeder[target]
        if not isinstance(target.block, HierarchicalBlock):
            names = [port.name for port in target.block.outputs]
            return Stream(target.block, names.index(target.port))
    raise WiringError(f"port {target.port!r} of {target.block} feeds itself in a cycle")


def _in_order(feeds: dict[Block, list[Stream]]) -> list[Block]:
    before = {block: [stream.block for stream in streams] for block, streams in feeds.items()}
    try:
        return list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        port = cycle[1].inputs[before[cycle[1]].index(cycle[0])].name
        raise WiringError(
            f"input {port!r} of {cycle[1]} closes a cycle: {' → '.join(map(str, cycle))}; "
            "keep feedback inside one block, or let a block set another's parameter"
        ) from None


def _check_outputs_are_read(netlist: Netlist) -> None:
    read = {stream for streams in netlist.feeds.values() for stream in streams}
    for block in netlist.blocks:
        for index, port in enumerate(block.outputs):
            if Stream(block, index) not in read:
                raise WiringError(
                    f"output {port.name!r} of {block} is not connected; "
                    "connect it to blocks.NullSink() if it is not needed"
                )
