"""A graph as the scheduler sees it: plain blocks, in order."""

from dataclasses import dataclass
from typing import NamedTuple

from ..model.block import Block
from ..model.ports import Port


class Stream(NamedTuple):
    """The items of one output of one block."""

    block: Block
    output: int

    @property
    def port(self) -> Port:
        return self.block.outputs[self.output]


@dataclass
class Netlist:
    """Plain blocks, each after those that feed it, with the stream on each of their inputs."""

    feeds: dict[Block, list[Stream]]

    @property
    def blocks(self) -> list[Block]:
        return list(self.feeds)

    def readers(self, stream: Stream) -> list[Block]:
        return [block for block, streams in self.feeds.items() if stream in streams]

    def counts(self, block: Block) -> Stream | None:
        """Return the stream of counts that the block's `per` ports follow, if it has any."""
        index = count_input(block)
        return None if index is None else self.feeds[block][index]


def count_input(block: Block) -> int | None:
    names = {port.per for port in (*block.inputs, *block.outputs)}
    return next((index for index, port in enumerate(block.inputs) if port.name in names), None)
