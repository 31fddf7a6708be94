"""Connections between ports, as the user writes them, and blocks made of blocks."""

import itertools
from collections.abc import Sequence

from ..errors import WiringError
from .block import Block, Endpoint
from .ports import Port


class Wiring:
    """A set of connections: the inside of a flowgraph or of a hierarchical block."""

    def __init__(self) -> None:
        # In the order of first mention, which numbers the blocks that have no name.
        self._blocks: dict[Block, None] = {}
        self._feeder: dict[Endpoint, Endpoint] = {}

    def connect(self, *chain: Block | Endpoint) -> None:
        """Connect each block's output to the next one's input.

        A bare block stands for its first input and first output; `block["name"]` picks another.
        An output may feed any number of inputs.
        """
        for link in chain:
            if not isinstance(link, Block | Endpoint):
                raise WiringError(f"cannot connect {_what_to_write(link)}")
        if len(chain) < 2:
            raise WiringError("connect needs at least two blocks")
        added: dict[Endpoint, Endpoint] = {}
        for index, (left, right) in enumerate(itertools.pairwise(chain)):
            source = self._pick(left, "output", strict=index == 0)
            target = self._pick(right, "input", strict=index == len(chain) - 2)
            if earlier := self._feeder.get(target) or added.get(target):
                raise WiringError(
                    f"input {target.port!r} of {target.block} is already fed by {earlier.block}"
                    + _other_inputs(target)
                )
            added[target] = source
        self._feeder.update(added)
        blocks = (link if isinstance(link, Block) else link.block for link in chain)
        self._blocks.update({block: None for block in blocks if block is not self})

    def _pick(self, link: Block | Endpoint, side: str, *, strict: bool) -> Endpoint:
        """Choose a port. Inside a chain, a port named for one side leaves the other its first."""
        block, port = (link, None) if isinstance(link, Block) else link
        # Seen from within, a hierarchical block's inputs give items and its outputs take them.
        gives = (side == "output") != (block is self)
        names = [each.name for each in (block.outputs if gives else block.inputs)]
        if port in names:
            return Endpoint(block, str(port))
        if not names:
            raise WiringError(f"{block} has no {side}")
        if port is not None and strict:
            raise WiringError(f"{port!r} of {block} is not an {side}; choose from {names}")
        return Endpoint(block, names[0])


class HierarchicalBlock(Block, Wiring):
    """A block made of connected blocks, and wired like any other.

    Its ports take the types and rates of the blocks inside, which reach them as `self["name"]`.

    >>> from cptdsp import blocks
    >>> class Attenuator(HierarchicalBlock):
    ...     def __init__(self):
    ...         super().__init__(inputs=["in"], outputs=["out"])
    ...         halve, again = blocks.MultiplyConstant(0.5), blocks.MultiplyConstant(0.5)
    ...         self.connect(self["in"], halve, again, self["out"])
    >>> Attenuator()([4.0, 8.0])
    array([1., 2.])

    Args:
        seed: seeds the random blocks inside, in place of the graph's seed.
    """

    def __init__(
        self,
        inputs: Sequence[str] = ("in",),
        outputs: Sequence[str] = ("out",),
        *,
        seed: int | None = None,
    ) -> None:
        Wiring.__init__(self)
        self.inputs = [Port(name, None) for name in inputs]
        self.outputs = [Port(name, None) for name in outputs]
        self.seed = seed


def _what_to_write(link: object) -> str:
    if isinstance(link, type) and issubclass(link, Block):
        return f"the class {link.__name__}; make a block of it first: {link.__name__}(...)"
    if hasattr(link, "to_basic_block"):
        return f"GNU Radio's {type(link).__name__}; wrap it in cptdsp.gnuradio.from_gnuradio"
    if callable(link):
        return f"the function {getattr(link, '__name__', link)}; wrap it in blocks.Function"
    return f'a {type(link).__name__}; give blocks, or ports as block["name"]'


def _other_inputs(target: Endpoint) -> str:
    others = [port.name for port in target.block.inputs if port.name != target.port]
    return f'; name another input, as in block["{others[0]}"]' if others else ""
