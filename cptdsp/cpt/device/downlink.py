"""What a device learns from the downlink: its channel, and which antenna to answer."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import keep_rolled, load, store
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ..signals.bursts import (
    ESTIMATE,
    Antennas,
    Burst,
    Part,
    part_of,
    unrolled,
)
from ..signals.matching import PilotBank, Weights, correlate, match
from ..signals.pilots import pilot_sequence

_ANTENNA = Port("antenna", np.int32)


class DownlinkEstimator(KernelBlock):
    """A device's estimate of its channel from the downlink pilot v: ĥ = vᴴz / (N₁ √p).

    >>> DownlinkEstimator(2, dl_power=4)([1j, 1j])
    array([0.+0.5j], dtype=complex64)

    Args:
        symbols: the pilot's length N₁.
        pilot: "ones", "zadoff-chu" or your own symbols, as for `pilot_sequence`.
        dl_power: the power p at which the coordinator sent it, in mW.
    """

    kernel = staticmethod(correlate)
    dl_power = Parameter(float, "mW", above=0)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, dl_power: float) -> None:
        self._sequence = pilot_sequence(symbols, pilot)
        self.dl_power = dl_power
        self.inputs = [Port("in", items=len(self._sequence))]

    def arguments(self) -> Arguments:
        scale = np.float32(len(self._sequence) * math.sqrt(self.dl_power))
        return (unrolled(self._sequence.conj() / scale),)


class AntennaSelector(PilotBank):
    """A device's choice among M antennas: it estimates each channel, and keeps the strongest.

        ĥₘ = vₘᴴz / (N₁ √(p/M)),   m* = argmaxₘ |ĥₘ|

    >>> AntennaSelector(2, antennas=2, dl_power=2)([4, -2])[1]
    array([1], dtype=int32)

    Ports: `in` is the received burst; `estimate` is ĥ of the chosen antenna, and `antenna` is m*.

    Args:
        symbols, pilot: of the downlink, as for `orthogonal_pilots`.
        dl_power: p, the power of all antennas together, in mW.
    """

    outputs = (ESTIMATE, _ANTENNA)
    dl_power = Parameter(float, "mW", above=0)

    def __init__(
        self, symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int, dl_power: float
    ) -> None:
        super().__init__(symbols, pilot, antennas)
        self.dl_power = dl_power
        self.inputs = [Port("in", items=self._symbols)]

    def arguments(self) -> Arguments:
        return self._matched(math.sqrt(self.dl_power / self._antennas))

    @kernel
    def kernel(
        position: int,
        burst: Burst,
        array: Antennas,
        weights: Weights,
        z: Array,
        estimate: Array,
        choice: Array,
    ) -> None:
        for device in range(len(estimate)):
            best, chosen = match(weights, 0, z, device, len(burst)), 0
            for antenna in range(1, len(array)):
                h = match(weights, antenna, z, device, len(burst))
                power = h.real * h.real + h.imag * h.imag
                if power > best.real * best.real + best.imag * best.imag:
                    best, chosen = h, antenna
            estimate[device], choice[device] = best, chosen


class PilotSelector(PilotBank):
    """Gives each device the pilot sₘ of the antenna m that it chose.

    >>> PilotSelector(2, antennas=2)([1, 0]).real
    array([ 1., -1.,  1.,  1.], dtype=float32)

    Ports: `antenna` is m, from 0 to M − 1; `out` has a burst of `symbols` items for each.
    """

    inputs = (_ANTENNA,)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int) -> None:
        super().__init__(symbols, pilot, antennas)
        self.outputs = [Port("out", items=self._symbols)]

    def arguments(self) -> Arguments:
        return self._symbols, part_of(self._symbols), self._antennas, self._pilots.ravel()

    @kernel
    def kernel(
        position: int,
        symbols: int,
        part: Part,
        antennas: int,
        pilots: Array,
        antenna: Array,
        out: Array,
    ) -> None:
        for device in range(len(antenna)):
            if np.uint32(antenna[device]) >= antennas:
                raise ParameterError("an antenna's number is not below the number of antennas")
            for n in range(0, symbols, len(part)):
                keep_rolled()
                store(out, device * symbols + n, load(pilots, antenna[device] * symbols + n, part))
