"""The parts of a complex sample, and its level. An item may be a vector, such as a spectrum."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from .._angles import angle
from .._logs import log
from .._samples import RealOrComplex


@inline
def _squared(x: complex) -> Any:
    """Return |x|² as a float64, in which no float32's square is too large or too small."""
    real, imag = np.float64(x.real), np.float64(x.imag)
    return real * real + imag * imag


class _Part(RealOrComplex):
    _takes_vectors = True
    _gives: type = np.float32

    def _typed_outputs(self) -> Sequence[Port]:
        return [Port("out", self._gives, shape=self.inputs[0].shape)]


class Magnitude(_Part):
    """y[n] = |x[n]|, as float32, of real or complex samples or vectors of them.

    >>> Magnitude()([3 + 4j, -2])
    array([5., 2.], dtype=float32)
    """

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            y.flat[n] = math.sqrt(_squared(x.flat[n]))


class Power(_Part):
    """y[n] = |x[n]|², as float32, of real or complex samples or vectors of them.

    >>> Power()([3 + 4j, -2])
    array([25.,  4.], dtype=float32)
    """

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            sample = x.flat[n]
            y.flat[n] = sample.real * sample.real + sample.imag * sample.imag


class Phase(_Part):
    """y[n] = arg x[n], as float32 radians from −π to π, of samples or vectors of them.

    It is right to within 4e-7. That of 0 is 0.

    >>> Phase()([1, 1j, -1]).round(3)
    array([0.   , 1.571, 3.142], dtype=float32)
    """

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            y.flat[n] = angle(np.complex64(x.flat[n]))


class Real(_Part):
    """y[n] = Re x[n], as float32, of samples or vectors of them.

    >>> Real()([3 + 4j])
    array([3.], dtype=float32)
    """

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            y.flat[n] = x.flat[n].real


class Imag(_Part):
    """y[n] = Im x[n], as float32, of samples or vectors of them.

    >>> Imag()([3 + 4j])
    array([4.], dtype=float32)
    """

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            y.flat[n] = x.flat[n].imag


class Conjugate(RealOrComplex):
    """y[n] = x*[n], which mirrors the spectrum. A real stream passes as it is.

    >>> Conjugate()([3 + 4j])
    array([3.-4.j], dtype=complex64)
    """

    _takes_vectors = True

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            y.flat[n] = x.flat[n].conjugate()


class ToComplex(_Part):
    """Makes complex64 samples, or vectors of them, from one float32 stream or two.

    >>> ToComplex()([3.0]), ToComplex(2)([3.0], [4.0])
    (array([3.+0.j], dtype=complex64), array([3.+4.j], dtype=complex64))

    Args:
        inputs: 1 for the real part alone, on `in`; 2 for the ports `real` and `imag`.
    """

    _takes = (np.float32,)
    _gives = np.complex64

    def __init__(self, inputs: int = 1) -> None:
        if whole("ToComplex inputs", inputs, 1, 2) == 2:
            self.inputs = (Port("real", None), Port("imag", None))

    @kernel
    def kernel(position: int, *streams: Array) -> None:
        real, imag, y = streams[0], streams[-2], streams[-1]
        for n in range(y.size):
            y.flat[n] = complex(real.flat[n], imag.flat[n] if len(streams) == 3 else np.float32(0))


class Decibels(_Part):
    """y[n] = 10 log₁₀ x[n] of a power, or 20 log₁₀ |x[n]| of an amplitude, as float32.

    An item may be a vector, such as a spectrum. A NaN stays a NaN.

    >>> Decibels()([100, 0]), Decibels(amplitude=True)([-100])
    (array([  20., -200.], dtype=float32), array([40.], dtype=float32))

    Args:
        amplitude: whether a real stream is an amplitude. A complex one always is.
        floor: the least that comes out, in dB. Zero gives this, and so does a negative power.
    """

    floor = Parameter(float, "dB", at_least=-1000, at_most=1000)

    def __init__(self, *, amplitude: bool = False, floor: float = -200.0) -> None:
        self._amplitude = bool(amplitude)
        self.floor = floor

    def arguments(self) -> Arguments:
        is_complex = np.dtype(self.inputs[0].dtype).kind == "c"
        return self._amplitude or is_complex, self.floor, 10 ** (self.floor / 10)

    @kernel
    def kernel(
        position: int, amplitude: bool, floor: float, least: float, x: Array, y: Array
    ) -> None:
        for n in range(x.size):
            power = _squared(x.flat[n]) if amplitude else x.flat[n].real
            y.flat[n] = floor if power <= least else 10 / math.log(10) * log(power)
