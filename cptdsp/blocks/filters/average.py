"""The moving average."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import State
from ...runtime.model.parameters import whole
from .._samples import RealOrComplex

_LONGEST = 2**24


class MovingAverage(RealOrComplex):
    """The mean of the last `length` samples, at the same small cost for any length.

        y[n] = (x[n] + x[n − 1] + … + x[n − length + 1]) / length

    The stream is cut into rounds of `length`, so a window is the end of one round and the start
    of the next, and both are plain sums. Nothing is ever subtracted: rounding does not build up,
    silence gives exactly 0, and a NaN or a spike is gone as soon as it leaves the window.

    Tags keep their instant, so the signal lags them by `delay`.

    Ports: `in` and `out`, float32 or complex64, one to one.

    Args:
        length: from 1 to 2^24 samples.

    >>> MovingAverage(2)([2, 4, 6, 8])
    array([1., 3., 5., 7.], dtype=float32)
    """

    # This round's samples so far, and after them the last round's sums from each place to its end.
    _round = State()
    _sum = State()

    def __init__(self, length: int) -> None:
        self._length = whole("MovingAverage length", length, 1, _LONGEST)

    @property
    def length(self) -> int:
        """The number of samples in the window."""
        return self._length

    @property
    def delay(self) -> float:
        """The lag of the signal in samples."""
        return (self._length - 1) / 2

    def reset(self) -> None:
        double = float if self.inputs[0].dtype == np.float32 else complex
        self._round, self._sum = np.zeros(self._length + 1, double), np.zeros((), double)

    @kernel
    def kernel(position: int, kept: Array, state: Array, x: Array, y: Array) -> None:
        length, total, zero = len(kept) - 1, state[0], kept[-1]
        place, weight = np.uintp(position % length), 1 / length
        for n in range(len(x)):
            kept[place] = x[n]
            total += x[n]
            place += np.uintp(1)
            y[n] = (total + kept[place]) * weight
            if place == length:
                ending = total = zero
                while place:
                    place -= np.uintp(1)
                    ending += kept[place]
                    kept[place] = ending
        state[0] = total
