"""A source of linear sweeps."""

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.views import to_write
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter, real
from ...runtime.model.ports import Port
from .._angles import phasor
from .._samples import checked_rate, cycles_per_sample, sample_type


class ChirpSource(KernelBlock):
    """Streams a tone that sweeps evenly from `start` to `stop`, again and again.

        y(t) = amplitude · exp(2πj·(start·t + (stop − start)·t² / (2·duration)))

    Here t goes back to 0 after each `duration`, so that all sweeps are the same. The frequencies
    and the amplitude may be changed during a run.

    >>> sweep = ChirpSource(0, 0.5, duration=4)(6)
    >>> np.angle(sweep, deg=True).round(1)
    array([   0. ,   22.5,   90. , -157.5,    0. ,   22.5], dtype=float32)

    Args:
        start: in Hz with a `sample_rate`, else in cycles a sample; and so is `stop`.
        duration: in seconds with a `sample_rate`, else in samples. It is rounded to whole samples.
        sample_rate: in Hz, to be stated downstream.
        dtype: complex64, or float32 for the real part alone.
    """

    inputs = ()
    start = Parameter(float, "Hz")
    stop = Parameter(float, "Hz")
    amplitude = Parameter(float, at_least=0, at_most=1e38)

    def __init__(
        self,
        start: float,
        stop: float,
        duration: float,
        *,
        sample_rate: float | None = None,
        amplitude: float = 1.0,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        rate = checked_rate("ChirpSource", sample_rate)
        self.outputs = (Port("out", sample_type("ChirpSource", dtype), sample_rate=rate),)
        self.start, self.stop, self.amplitude = start, stop, amplitude
        self._first_and_last()
        samples = real("ChirpSource duration", duration) * (rate or 1)
        self._length = round(
            real("ChirpSource duration, in samples,", samples, at_least=2, at_most=1e10)
        )

    def _first_and_last(self) -> list[float]:
        return [cycles_per_sample(self, name, getattr(self, name)) for name in ("start", "stop")]

    def arguments(self) -> Arguments:
        first, last = self._first_and_last()
        return first, (last - first) / (2 * self._length), self._length, np.float32(self.amplitude)

    @kernel
    def kernel(
        position: int, first: float, bend: float, length: int, amplitude: np.float32, y: Array
    ) -> None:
        parts, is_complex, t = to_write(y, np.float32), y.itemsize == 8, position % length
        for n in range(len(y)):
            turns = (first + bend * t) * t
            value = phasor(turns - np.rint(turns))
            if is_complex:
                parts[2 * n], parts[2 * n + 1] = amplitude * value.real, amplitude * value.imag
            else:
                parts[n] = amplitude * value.real
            t = t + 1 if t + 1 < length else 0
