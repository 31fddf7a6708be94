"""From the symbols that the coordinator hears to a correlation ζ for each antenna."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.ports import Port
from ..signals.bursts import Antennas, Burst, unrolled
from ..signals.matching import PilotBank, Weights, correlate, match
from ..signals.pilots import pilot_sequence


class Correlator(KernelBlock):
    """Matches each slot's N symbols y to the pilot s: ζ = sᴴy / N.

    The pilot adds up and the noise does not, so ζ is the pilot's amplitude, in √mW, plus noise of
    power σ²/N. It holds all that y says about K.

    >>> Correlator(2, [1, -1])([3, -3, 1j, -1j])
    array([3.+0.j, 0.+1.j], dtype=complex64)

    Args:
        symbols: the pilot's length N.
        pilot: "ones", "zadoff-chu" or your own symbols, as for `pilot_sequence`.
    """

    kernel = staticmethod(correlate)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones") -> None:
        self._sequence = pilot_sequence(symbols, pilot)
        self.inputs = [Port("in", items=len(self._sequence))]

    def arguments(self) -> Arguments:
        return (unrolled(self._sequence.conj() / np.float32(len(self._sequence))),)


class ArrayCorrelator(PilotBank):
    """Matches each antenna's symbols to that antenna's own pilot: ζₘ = sₘᴴyₘ / N.

    The devices that chose another antenna cancel out.

    >>> ArrayCorrelator(2, antennas=2)([4, 2, 4, 2]).real
    array([3., 1.], dtype=float32)

    Ports: `in` has M bursts of `symbols` items a slot, and `out` M items.
    """

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int) -> None:
        super().__init__(symbols, pilot, antennas)
        self.inputs = [Port("in", items=self._pilots.size)]
        self.outputs = [Port("out", items=self._antennas)]

    def arguments(self) -> Arguments:
        return self._matched(1)

    @kernel
    def kernel(
        position: int, burst: Burst, array: Antennas, weights: Weights, y: Array, zeta: Array
    ) -> None:
        antennas = len(array)
        for slot in range(len(zeta) // antennas):
            for antenna in range(antennas):
                index = slot * antennas + antenna
                zeta[np.uint64(index)] = match(weights, antenna, y, index, len(burst))
