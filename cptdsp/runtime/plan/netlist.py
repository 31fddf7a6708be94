"""A graph as the scheduler sees it: plain blocks, in order."""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

from ..model.block import Block
from ..model.ports import Port, count_input


class Stream(NamedTuple):
    """The items of one output of one block."""

    block: Block
    output: int

    @property
    def port(self) -> Port:
        return self.block.outputs[self.output]


Feeds = dict[Block, list[Stream]]


@dataclass
class Netlist:
    """Plain blocks with the stream on each of their inputs, each after those that feed it.

    Attributes:
        loops: the sets of blocks that feed each other in a circle.
        closing: the inputs, by block and index, that close those circles. Only they are fed from
            later in the order, and no tag or rate comes round through them.
    """

    feeds: Feeds
    loops: list[list[Block]] = field(default_factory=list)
    closing: set[tuple[Block, int]] = field(default_factory=set)

    @property
    def blocks(self) -> list[Block]:
        return list(self.feeds)

    @functools.cached_property
    def loop_of(self) -> dict[Block, list[Block]]:
        return {block: loop for loop in self.loops for block in loop}

    @functools.cached_property
    def rank(self) -> dict[Block, int]:
        return {block: rank for rank, block in enumerate(self.feeds)}

    @functools.cached_property
    def _readers(self) -> dict[Stream, list[Block]]:
        readers: dict[Stream, list[Block]] = {}
        for block, streams in self.feeds.items():
            for stream in dict.fromkeys(streams):
                readers.setdefault(stream, []).append(block)
        return readers

    def readers(self, stream: Stream) -> list[Block]:
        return self._readers.get(stream, [])

    def forward_feeds(self, block: Block) -> list[Stream | None]:
        """Return the stream on each input, or None where it closes a loop."""
        feeds = enumerate(self.feeds[block])
        return [None if (block, index) in self.closing else stream for index, stream in feeds]

    def counts(self, block: Block) -> Stream | None:
        """Return the stream of counts that the block's `per` ports follow, if it has any."""
        index = count_input(block.inputs, block.outputs)
        return None if index is None else self.feeds[block][index]


def written_by(block: Block) -> list[Stream]:
    return [Stream(block, index) for index in range(len(block.outputs))]
