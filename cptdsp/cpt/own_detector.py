"""A user's own detector, in the coordinator's place."""

import numpy as np

from ..blocks.streams.conversion import Convert
from ..blocks.streams.shapes import StreamToVector
from ..runtime.model.block import Block
from ..runtime.model.wiring import HierarchicalBlock
from .coordinator.rounding import NearestRounding
from .fitting import Given, fit_detector
from .scenario import Scenario

_WANTED = "one whole or real K, with perhaps an estimate as a second output"


class OwnDetector(HierarchicalBlock):
    """Gives a user's block the ports of a `Coordinator`.

    The block gets each slot as one vector if it can take that, and otherwise as a stream. A whole
    K stands as it is, and a real one is rounded by the scenario's rule.
    """

    def __init__(self, scenario: Scenario, block: Block) -> None:
        super().__init__(["received"], ["k_hat", "k_relaxed"])
        symbols = scenario.model.received_symbols
        as_vectors, (k, *_) = fit_detector(block, symbols, [], _gives_counts, _WANTED)
        self.connect(self["received"], *[StreamToVector(symbols)] * as_vectors, block)
        self.connect(block[block.outputs[-1].name], Convert(np.float32), self["k_relaxed"])
        if k.kind != "f":
            self.connect(block, Convert(np.int32), self["k_hat"])
            return
        is_nearest = scenario.rounding == "ni"
        rounding = NearestRounding(scenario.devices) if is_nearest else scenario.model.rounding()
        self.connect(block, Convert(np.float32), rounding, self["k_hat"])


def _gives_counts(outputs: list[Given]) -> bool:
    return len(outputs) in (1, 2) and all(each.kind in "biuf" for each in outputs)
