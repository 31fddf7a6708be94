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
from .netlist import Netlist, Stream, written_by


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
        path = []
        clock: Hashable = part
        while clock in self._known:
            path.append(clock)
            clock = self._known[clock].clock
        rate = Rate(clock, Fraction(1))
        # Pointing each link straight at the clock keeps a long chain quick.
        for link in reversed(path):
            self._known[link] = rate = Rate(clock, rate.ratio * self._known[link].ratio)
        return rate

    def granules(self) -> dict[Block, int]:
        """Return, by source, the fewest items that make whole steps of the blocks after it."""
        # For each block, the ticks of its clock that make whole steps of it and of what follows.
        periods: dict[Block, Fraction] = {}
        granules = {}
        for block in reversed(self._netlist.blocks):
            periods[block] = 1 / self[block].ratio
            for stream in reversed(written_by(block)):
                clock, ratio = self[stream]
                readers = filter(periods.__contains__, self._netlist.readers(stream))
                period = _lcm([1 / ratio, *(periods[b] for b in readers if self[b].clock == clock)])
                if clock == self[block].clock:
                    period = periods[block] = _lcm([periods[block], period])
                if not block.inputs:
                    granules[block] = (ratio * period).numerator
        return granules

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


def _lcm(periods: list[Fraction]) -> Fraction:
    numerators, denominators = zip(*(each.as_integer_ratio() for each in periods), strict=True)
    return Fraction(math.lcm(*numerators), math.gcd(*denominators))
