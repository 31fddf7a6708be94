"""Matching bursts to a pilot, or to one for each antenna, as both ends of the link do."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import fma
from ...runtime.model.compiled import Arguments, KernelBlock
from .bursts import burst_of, unrolled
from .pilots import orthogonal_pilots

# A conjugated and scaled pilot, as `unrolled` gives it.
Weights = tuple[np.complex64, ...] | Array


@kernel
def correlate(position: int, weights: Weights, x: Array, out: Array) -> None:
    symbols = len(weights)
    for burst in range(len(out)):
        real = imaginary = np.float32(0)
        for n in range(symbols):
            w, y = weights[n], x[np.uint64(burst * symbols + n)]
            real = fma(w.real, y.real, fma(-w.imag, y.imag, real))
            imaginary = fma(w.real, y.imag, fma(w.imag, y.real, imaginary))
        out[burst] = complex(real, imaginary)


@inline
def match(weights: Weights, row: int, x: Array, burst: int, symbols: int) -> complex:
    """Return the sum of the products of one row of weights with one burst."""
    real = imaginary = np.float32(0)
    for n in range(symbols):
        w, y = weights[row * symbols + n], x[np.uint64(burst * symbols + n)]
        real = fma(w.real, y.real, fma(-w.imag, y.imag, real))
        imaginary = fma(w.real, y.imag, fma(w.imag, y.real, imaginary))
    return complex(real, imaginary)


class PilotBank(KernelBlock):
    def __init__(self, symbols: int, pilot: str | ArrayLike, antennas: int) -> None:
        self._pilots = orthogonal_pilots(symbols, pilot, antennas=antennas)
        self._antennas, self._symbols = self._pilots.shape

    def _matched(self, amplitude: float) -> Arguments:
        weights = self._pilots.conj().ravel() / np.float32(self._symbols * amplitude)
        return burst_of(self._symbols), burst_of(self._antennas), unrolled(weights)
