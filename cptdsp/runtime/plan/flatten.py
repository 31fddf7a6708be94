"""From the user's wiring to a netlist: names, random keys, order, and loose ends."""

import re
from collections import Counter
from collections.abc import Iterator

from ..errors import WiringError
from ..model.block import Block, Endpoint
from ..model.compiled import Random
from ..model.parameters import whole
from ..model.wiring import HierarchicalBlock, Wiring
from .loops import check_delays, in_order
from .netlist import Netlist, Stream
from .port_types import settle_ports
from .sample_rates import settle_sample_rates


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
        block: [trace(Endpoint(block, port.name), feeder) for port in block.inputs]
        for block in leaves
    }
    check_delays(feeds)
    netlist = in_order(feeds)
    for block in leaves:
        block._is_in_loop = block in netlist.loop_of
    _check_outputs_are_read(netlist)
    settle_ports(netlist)
    settle_sample_rates(netlist)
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
    taken = Counter(block.name for block in blocks if block.name)
    if twice := next((name for name in taken if taken[name] > 1), None):
        raise WiringError(f"two blocks are named {twice!r}; give each its own name")
    if slashed := next((name for name in taken if "/" in name), None):
        raise WiringError(f"the name {slashed!r} has a '/', which separates nested blocks")
    names, used = {}, set(taken)
    numbers: dict[str, int] = {}
    for block in blocks:
        words = re.sub(
            r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", type(block).__name__
        )
        name = stem = words.strip("_").lower()
        while not block.name and name in used:
            numbers[stem] = numbers.get(stem, 1) + 1
            name = f"{stem}_{numbers[stem]}"
        names[block] = block.name or name
        used.add(names[block])
    return names


def trace(target: Endpoint, feeder: dict[Endpoint, Endpoint]) -> Stream:
    """Follow a connection back through the ports of hierarchical blocks."""
    for _ in range(len(feeder) + 1):
        if target not in feeder:
            raise WiringError(f"port {target.port!r} of {target.block} is not connected")
        target = feeder[target]
        if not isinstance(target.block, HierarchicalBlock):
            names = [port.name for port in target.block.outputs]
            return Stream(target.block, names.index(target.port))
    raise WiringError(f"port {target.port!r} of {target.block} feeds itself in a cycle")


def _check_outputs_are_read(netlist: Netlist) -> None:
    for block in netlist.blocks:
        for index, port in enumerate(block.outputs):
            if not netlist.readers(Stream(block, index)):
                raise WiringError(
                    f"output {port.name!r} of {block} is not connected; "
                    "connect it to blocks.NullSink() if it is not needed"
                )
