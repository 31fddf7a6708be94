"""A count as evidence for a detector, and not as an order."""

import numpy as np

from ....runtime.arrays import Array
from ....runtime.model.block import Block
from ....runtime.model.parameters import whole
from ....runtime.model.ports import Port
from ...editions import remembered
from ...laws.coverage import NoTheoryError
from ...laws.estimate import assumed_law, modelled
from ...settings.fields import Settings
from ...settings.limits import MAX_FOUND

_CELLS_A_DEVICE = 16
# No estimate is held to be less likely than this, so that a count which a fault has thrown off
# cannot overrule a signature that is plain to see.
_LEAST_CHANCE = 1e-7


@remembered(8)
def _table(scenario: Settings, most: int) -> tuple[Array, Array]:
    """Return the edges of narrow cells, and the log of each cell's chance under each K."""
    laws = [assumed_law(scenario).distribution(k) for k in range(most + 1)]
    near = np.arange(-4 * _CELLS_A_DEVICE, (most + 4) * _CELLS_A_DEVICE) / _CELLS_A_DEVICE
    # An estimate from |ζ|² has a long tail.
    far = np.linspace(most + 4, max(laws[-1].support[1], most + 5), 256)
    edges = np.append(near + 0.5 / _CELLS_A_DEVICE, far)
    chances = np.diff([law.cdf(edges) for law in laws], prepend=0, append=1).T
    return edges, np.log(np.maximum(chances, _LEAST_CHANCE)).astype(np.float32)


class CountLikelihood(Block):
    """Turns each estimate x of K into a row of ln P(x | K = k), for k from 0 to `most`.

    That is what a detector with `count="likelihood"` takes. The chances come from the scheme's
    exact theory. NaN gives a row of zeros, which favours no K.

    >>> from cptdsp.cpt import Scenario
    >>> CountLikelihood(Scenario(), 3)([2.1, 0.9]).argmax(axis=1)
    array([2, 1])

    Ports: `in` is a `Coordinator`'s `k_relaxed`.

    Args:
        most: one less than the length of the detector's prior.
    """

    inputs = (Port("in", np.float32),)

    def __init__(self, scenario: Settings, most: int) -> None:
        most = whole("most", most, 0, MAX_FOUND)
        try:
            self._edges, self._rows = _table(modelled(scenario, "the count's likelihood"), most)
        except NoTheoryError as error:
            reason = str(error).partition(";")[0]
            raise NoTheoryError(
                f"the count's likelihood comes from the theory, and {reason}; set count to stop, "
                "or count with another scheme"
            ) from None
        self.outputs = [Port("out", np.float32, shape=(most + 1,))]

    def work(self, k_relaxed: Array) -> Array:
        rows = self._rows[np.searchsorted(self._edges, k_relaxed)]
        rows[np.isnan(k_relaxed)] = 0
        return rows
