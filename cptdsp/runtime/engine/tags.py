"""How tags follow the items through a block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.block import Block
from ..model.ports import Port
from ..model.tags import Tag
from ..plan.netlist import count_input


class Span(NamedTuple):
    """Where one call lies in a block's streams.

    Attributes:
        position: steps before the call.
        bursts_before: the sum of the counts before the call.
        bursts: the sum of the call's counts, for a block with `per` ports.
    """

    position: int
    steps: int
    bursts_before: int = 0
    bursts: int = 0

    def items(self, port: Port) -> int:
        return (self.bursts if port.per else self.steps) * (port.items or 0)


def carry_tags(
    block: Block, span: Span, counts: Array | None, tags: Sequence[Sequence[Tag]]
) -> list[list[Tag]]:
    """Return each output's tags: an input's tag moves to the first item that its step gives.

    Between two `per` ports it stays with its own burst. Counts only steer the `per` ports, so
    their tags go to the other outputs alone. An `rx_rate` is scaled by the change of rate.
    """
    first_burst = span.bursts_before + np.cumsum(np.append(0, [] if counts is None else counts))

    def moved(tag: Tag, source: Port, target: Port) -> Tag:
        tick = tag.offset // (source.items or 1)
        if source.per and not target.per:
            tick = span.position + max(int(np.searchsorted(first_burst, tick, "right")) - 1, 0)
        elif target.per and not source.per:
            tick = int(first_burst[min(max(tick - span.position, 0), span.steps)])
        value = tag.value
        scaled = target.items and source.per == target.per and source.items != target.items
        if scaled and tag.key == "rx_rate" and isinstance(value, int | float):
            value = value * (target.items or 1) / (source.items or 1)
        return Tag(tick * (target.items or 0), tag.key, value)

    carried = []
    for target in block.outputs:
        found: list[Tag] = []
        for index, source in enumerate(block.inputs):
            if target.per and index == count_input(block):
                continue
            # A tag that went both ways round a fork comes out of the join once.
            earlier = {_identity(tag) for tag in found}
            arrived = (block.move_tag(tag, moved(tag, source, target)) for tag in tags[index])
            found += [tag for tag in arrived if tag and _identity(tag) not in earlier]
        carried.append(found)
    return carried


def _identity(tag: Tag) -> tuple[int, str, str]:
    # By value, since a pipe on one side of the fork delivers a copy.
    value = tag.value
    return tag.offset, tag.key, repr(value.tolist() if isinstance(value, np.ndarray) else value)
