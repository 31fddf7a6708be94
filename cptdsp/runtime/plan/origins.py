"""Which sources each block descends from, which decides how its streams end."""

from dataclasses import dataclass

from ..model.block import Block, Source
from ..model.compiled import KernelBlock
from .netlist import Netlist, written_by
from .rates import Rates


@dataclass
class Origins:
    """Facts of a whole graph. A part of it, in one process, could not work them out alone.

    Attributes:
        finite: for each block, a bit for each source of known length that it descends from.
        first_to_stop: the blocks that `stop` ends; all else ends as the streams drain. An endless
            source, such as noise, runs on while it partners the items of a real one.
    """

    finite: dict[Block, int]
    first_to_stop: set[Block]


def trace_origins(netlist: Netlist) -> Origins:
    """Survey a graph, and give each source its `granule`."""
    for source, granule in Rates(netlist, netlist.blocks).granules().items():
        if isinstance(source, Source):
            source.granule = granule
    finite: dict[Block, int] = {}
    sources: list[Block] = []
    real: set[Block] = set()
    for block in netlist.blocks:
        feeders = [stream.block for stream in netlist.forward_feeds(block) if stream]
        finite[block] = 0
        for feeder in feeders:
            finite[block] |= finite[feeder]
        if not feeders:
            finite[block] = (getattr(block, "length", None) is not None) << len(sources)
            sources.append(block)
        if not real.isdisjoint(feeders) if feeders else not isinstance(block, KernelBlock):
            real.add(block)
    ends_with_real = set(real)
    for block in reversed(netlist.blocks):
        readers = [reader for stream in written_by(block) for reader in netlist.readers(stream)]
        if readers and ends_with_real.issuperset(readers):
            ends_with_real.add(block)
    return Origins(finite, {b for b in sources if b in real or b not in ends_with_real})
