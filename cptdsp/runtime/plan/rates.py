"""The balance equations: how many steps each block takes for one step of another.

Over any stream, as many items must be read as are written. A `per` port moves with the sum of
a stream of counts and not with its block's steps, so that sum is a clock in its own right.
"""

import math
from collections.abc import Collection, Hashable
from fractions import Fraction
from typing import NamedTuple

from ..errors import WiringError
from ..model.block import Block
from ..model.ports import Port
from .netlist import Netlist, Stream


class Bursts(NamedTuple):
    """The clock that ticks once for each unit in a stream of counts."""

    counts: Stream


class Rate(NamedTuple):
    """A number of steps or items for each tick of a clock."""

    clock: Hashable
    ratio: Fraction


class Rates:
    """The rates of some blocks, and of the streams that they read and write."""

    def __init__(self, netlist: Netlist, blocks: Collection[Block]) -> None:
        self._netlist = netlist
        self._known: dict[Hashable, Rate] = {}
        self.counts = {stream for block in blocks if (stream := netlist.counts(block))}
        for block in blocks:
            for index, port in enumerate(block.outputs):
                self._balance(block, port, Stream(block, index))
            for port, stream in zip(block.inputs, netlist.feeds[block], strict=True):
                self._balance(block, port, stream)

    def __getitem__(self, part: Block | Stream | Bursts) -> Rate:
        """Return a block's steps, or a stream's items, in terms of the clock that it follows."""
        rate = Rate(part, Fraction(1))
        while rate.clock in self._known:
            clock, ratio = self._known[rate.clock]
            rate = Rate(clock, rate.ratio * ratio)
        return rate

    def granule(self, stream: Stream) -> int:
        """Return the fewest items of a stream that make whole steps of the blocks after it."""
        clock, ratio = self[stream]
        after = {stream.block}
        for block, streams in self._netlist.feeds.items():
            if any(each.block in after for each in streams):
                after.add(block)
        rates = [self[block] for block in after]
        return math.lcm(*((ratio / r.ratio).numerator for r in rates if r.clock == clock))

    def _balance(self, block: Block, port: Port, stream: Stream) -> None:
        if port.items is None:
            return
        counts = self._netlist.counts(block)
        steps = self[Bursts(counts) if port.per and counts else block]
        moved, carried = steps.ratio * port.items, self[stream]
        where = f"rate mismatch at port {port.name!r} of {block}"
        if carried.clock != steps.clock:
            self._known[carried.clock] = Rate(steps.clock, moved / carried.ratio)
        elif carried.ratio != moved:
            ratio = carried.ratio / moved
            raise WiringError(
                f"{where}: {stream.block} gives {ratio.numerator} items for every "
                f"{ratio.denominator} that it takes, given its other inputs"
            )
        if any(self[each].clock == self[Bursts(each)].clock for each in self.counts):
            raise WiringError(
                f"{where}: it ties a stream with items for each count (per slot) to one with "
                "items for each unit counted (per device); give each its own source"
            )
