"""Pilot sequences, their source, and the correlators that look for them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.simd import fma, load, store
from ..runtime.model.compiled import KernelBlock
from ..runtime.model.parameters import Parameter, one_of
from ..runtime.model.ports import Port
from .bursts import check_symbols, unrolled
from .scenario import PILOT_NAMES

_LANES = 16


def pilot_sequence(symbols: int, pilot: str | ArrayLike = "ones") -> Array:
    """Return a pilot s with ‖s‖² = `symbols`, as complex64.

    >>> np.angle(pilot_sequence(4, "zadoff-chu"), deg=True).round()[:2]
    array([  0., -45.], dtype=float32)

    Args:
        pilot: "ones"; "zadoff-chu", for s[n] = exp(−jπ n (n + N mod 2) / N); or your own
            symbols, which are scaled to a mean power of 1.
    """
    n = np.arange(check_symbols(symbols))
    if isinstance(pilot, str):
        chirp = one_of("pilot", pilot, PILOT_NAMES) == "zadoff-chu"
        phase = np.pi * (-chirp * n * (n + symbols % 2)) / symbols
        return np.exp(1j * phase).astype(np.complex64)
    try:
        given = np.asarray(pilot, complex)
    except (TypeError, ValueError):
        raise ParameterError(f"a pilot is a name or a list of numbers, not {pilot!r:.60}") from None
    if given.shape != n.shape:
        raise ParameterError(
            f"the pilot must be a list of {symbols} symbols, but it has "
            f"{len(given) if given.ndim == 1 else f'the shape {given.shape}'}"
        )
    if not (np.isfinite(given).all() and given.any()):
        raise ParameterError("the pilot's symbols must be finite, and not all zero")
    given = given / np.abs(given).max()
    return (given / np.sqrt(np.mean(np.abs(given) ** 2))).astype(np.complex64)


class PilotSource(KernelBlock):
    """Repeats a pilot for ever: x[n] = √power · s[n mod N].

    >>> PilotSource(2, [1, -1], power=4)(4).real
    array([ 2., -2.,  2., -2.], dtype=float32)

    Args:
        symbols: the pilot's length N.
        pilot: "ones", "zadoff-chu" or your own symbols, as for `pilot_sequence`.
        power: the mean power of a symbol, in mW.
    """

    inputs = ()
    _same_every_step = True
    power = Parameter(float, "mW", at_least=0)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, power: float = 1) -> None:
        self._sequence = pilot_sequence(symbols, pilot)
        self.power = power
        self.outputs = [Port("out", items=len(self._sequence))]

    def arguments(self) -> tuple[Any, ...]:
        # Enough copies of the pilot to fill whole vectors.
        return (np.tile(self._sequence * np.float32(math.sqrt(self.power)), _LANES),)

    @kernel
    def kernel(position: int, pattern: Array, out: Array) -> None:
        for start in range(0, len(out), len(pattern)):
            for n in range(0, min(len(pattern), len(out) - start), _LANES):
                store(out, start + n, load(pattern, n, _LANES))


@kernel
def _correlate(position: int, weights: Any, x: Array, out: Array) -> None:
    symbols = len(weights)
    for burst in range(len(out)):
        real = imaginary = np.float32(0)
        for n in range(symbols):
            w, y = weights[n], x[np.uint64(burst * symbols + n)]
            real = fma(w.real, y.real, fma(-w.imag, y.imag, real))
            imaginary = fma(w.real, y.imag, fma(w.imag, y.real, imaginary))
        out[burst] = complex(real, imaginary)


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

    kernel = staticmethod(_correlate)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones") -> None:
        self._sequence = pilot_sequence(symbols, pilot)
        self.inputs = [Port("in", items=len(self._sequence))]

    def arguments(self) -> tuple[Any, ...]:
        return (unrolled(self._sequence.conj() / np.float32(len(self._sequence))),)


class DownlinkEstimator(KernelBlock):
    """A device's estimate of its channel from the downlink pilot v: ĥ = vᴴz / (N₁ √p).

    >>> DownlinkEstimator(2, dl_power=4)([1j, 1j])
    array([0.+0.5j], dtype=complex64)

    Args:
        symbols: the pilot's length N₁.
        pilot: "ones", "zadoff-chu" or your own symbols, as for `pilot_sequence`.
        dl_power: the power p at which the coordinator sent it, in mW.
    """

    kernel = staticmethod(_correlate)
    dl_power = Parameter(float, "mW", above=0)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, dl_power: float) -> None:
        self._sequence = pilot_sequence(symbols, pilot)
        self.dl_power = dl_power
        self.inputs = [Port("in", items=len(self._sequence))]

    def arguments(self) -> tuple[Any, ...]:
        scale = np.float32(len(self._sequence) * math.sqrt(self.dl_power))
        return (unrolled(self._sequence.conj() / scale),)
