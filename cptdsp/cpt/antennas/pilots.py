"""A pilot for each of the coordinator's antennas, and the blocks that tell them apart."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import fma
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ..bursts import burst_of, lanes, load_part, store_part, unrolled
from ..pilots import pilot_sequence
from ..precoding import ESTIMATE
from ..scenario_fields import MAX_ANTENNAS, MAX_SYMBOLS

_ANTENNA = Port("antenna", np.int32)


def orthogonal_pilots(symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int) -> Array:
    """Return M orthogonal pilots as rows: sₘ[n] = s[n] · exp(j 2π m n / N).

    >>> orthogonal_pilots(2, antennas=2).real
    array([[ 1.,  1.],
           [ 1., -1.]], dtype=float32)

    Args:
        pilot: s, as for `pilot_sequence`. Its symbols must all have the same magnitude.
    """
    sequence = pilot_sequence(symbols, pilot)
    symbols, antennas = len(sequence), whole("antennas", antennas, 1, MAX_ANTENNAS)
    if antennas > symbols:
        raise ParameterError(
            f"{antennas} orthogonal pilots need at least {antennas} symbols, not {symbols}"
        )
    whole("antennas times symbols", antennas * symbols, 1, MAX_SYMBOLS)
    if antennas > 1 and np.ptp(np.abs(sequence)) > 1e-3:
        raise ParameterError("orthogonal pilots need symbols that all have the same magnitude")
    turns = np.outer(np.arange(antennas), np.arange(symbols)) / symbols
    return (sequence * np.exp(2j * np.pi * turns)).astype(np.complex64)


@inline
def _match(weights: Any, row: int, x: Array, burst: int, symbols: int) -> Any:
    """Return the sum of the products of one row of weights with one burst."""
    real = imaginary = np.float32(0)
    for n in range(symbols):
        w, y = weights[row * symbols + n], x[np.uint64(burst * symbols + n)]
        real = fma(w.real, y.real, fma(-w.imag, y.imag, real))
        imaginary = fma(w.real, y.imag, fma(w.imag, y.real, imaginary))
    return complex(real, imaginary)


class _PilotBank(KernelBlock):
    def __init__(self, symbols: int, pilot: str | ArrayLike, antennas: int) -> None:
        self._pilots = orthogonal_pilots(symbols, pilot, antennas=antennas)
        self._antennas, self._symbols = self._pilots.shape

    def _matched(self, amplitude: float) -> tuple[Any, ...]:
        weights = self._pilots.conj().ravel() / np.float32(self._symbols * amplitude)
        return burst_of(self._symbols), burst_of(self._antennas), unrolled(weights)


class AntennaSelector(_PilotBank):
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

    def arguments(self) -> tuple[Any, ...]:
        return self._matched(math.sqrt(self.dl_power / self._antennas))

    @kernel
    def kernel(
        position: int,
        burst: Any,
        array: Any,
        weights: Any,
        z: Array,
        estimate: Array,
        choice: Array,
    ) -> None:
        for device in range(len(estimate)):
            best, chosen = _match(weights, 0, z, device, len(burst)), 0
            for antenna in range(1, len(array)):
                h = _match(weights, antenna, z, device, len(burst))
                power = h.real * h.real + h.imag * h.imag
                if power > best.real * best.real + best.imag * best.imag:
                    best, chosen = h, antenna
            estimate[device], choice[device] = best, chosen


class PilotSelector(_PilotBank):
    """Gives each device the pilot sₘ of the antenna m that it chose.

    >>> PilotSelector(2, antennas=2)([1, 0]).real
    array([ 1., -1.,  1.,  1.], dtype=float32)

    Ports: `antenna` is m, from 0 to M − 1; `out` has a burst of `symbols` items for each.
    """

    inputs = (_ANTENNA,)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int) -> None:
        super().__init__(symbols, pilot, antennas)
        self.outputs = [Port("out", items=self._symbols)]

    def arguments(self) -> tuple[Any, ...]:
        return burst_of(self._symbols), self._antennas, self._pilots.ravel()

    @kernel
    def kernel(
        position: int, burst: Any, antennas: int, pilots: Array, antenna: Array, out: Array
    ) -> None:
        symbols = len(burst)
        for device in range(len(antenna)):
            if np.uint32(antenna[device]) >= antennas:
                raise ParameterError("an antenna's number is not below the number of antennas")
            for n in range(0, symbols, len(lanes(burst))):
                pilot = load_part(pilots, antenna[device] * symbols + n, burst)
                store_part(out, device * symbols + n, burst, pilot)


class ArrayCorrelator(_PilotBank):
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

    def arguments(self) -> tuple[Any, ...]:
        return self._matched(1)

    @kernel
    def kernel(position: int, burst: Any, array: Any, weights: Any, y: Array, zeta: Array) -> None:
        antennas = len(array)
        for slot in range(len(zeta) // antennas):
            for antenna in range(antennas):
                index = slot * antennas + antenna
                zeta[np.uint64(index)] = _match(weights, antenna, y, index, len(burst))
