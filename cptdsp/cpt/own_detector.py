"""A user's own detector, in the coordinator's place."""

from fractions import Fraction

import numpy as np

from ..blocks.streams.conversion import Convert
from ..blocks.streams.shapes import StreamToVector
from ..runtime.errors import ParameterError, WiringError
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .coordinator.rounding import NearestRounding
from .fitting import Given, check_block_given, try_block
from .scenario import Scenario


class OwnDetector(HierarchicalBlock):
    """Gives a user's block the ports of a `Coordinator`.

    The block gets each slot as one vector if it can take that, and otherwise as a stream. A whole
    K stands as it is, and a real one is rounded by the scenario's rule.
    """

    def __init__(self, scenario: Scenario, block: Block) -> None:
        super().__init__(["received"], ["k_hat", "k_relaxed"])
        symbols = scenario.model.received_symbols
        as_vectors, (k, *_) = _fit(check_block_given("detector", block), symbols)
        self.connect(self["received"], *[StreamToVector(symbols)] * as_vectors, block)
        self.connect(block[block.outputs[-1].name], Convert(np.float32), self["k_relaxed"])
        if k.kind != "f":
            self.connect(block, Convert(np.int32), self["k_hat"])
            return
        is_nearest = scenario.rounding == "ni"
        rounding = NearestRounding(scenario.devices) if is_nearest else scenario.model.rounding()
        self.connect(block, Convert(np.float32), rounding, self["k_hat"])


def _fit(block: Block, symbols: int) -> tuple[bool, list[Given]]:
    """Return whether the block takes a slot as a vector, and what it then gives."""
    faults = []
    if len(block.inputs) != 1 or len(block.outputs) not in (1, 2):
        faults.append(f"it has {len(block.inputs)} inputs and {len(block.outputs)} outputs")
    else:
        for form, shape, items in (("a vector", (symbols,), 1), ("a stream", (), symbols)):
            try:
                given = try_block(block, [Port(block.inputs[0].name, shape=shape)])
            except WiringError as error:
                faults.append(f"as {form}, {error}")
                continue
            wrong = [g for g in given if g.kind not in "biuf" or g.ratio != Fraction(1, items)]
            if not wrong:
                return bool(shape), given
            faults.append(f"as {form}, it gives {wrong[0]} for each item")
    raise ParameterError(
        f"the detector {block!r:.80} must take a slot's {symbols} complex symbols and give one "
        f"whole or real K, with perhaps an estimate as a second output; but {'; '.join(faults)}"
    )
