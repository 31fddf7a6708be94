"""A device undoes its channel's phase before it sends."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments
from ..signals.bursts import ESTIMATE, Burst, BurstScaler, scale_bursts


class PhasePreRotator(BurstScaler):
    """Turns a burst back by its channel's phase, so that all bursts arrive aligned.

        y[n] = x[n] · ĥ* / |ĥ|

    >>> PhasePreRotator(2)([1, 1], [3j])
    array([0.-1.j, 0.-1.j], dtype=complex64)

    Ports: `in` and `out` carry bursts of `symbols` items; `estimate` is ĥ, one a burst.
    """

    def __init__(self, symbols: int) -> None:
        super().__init__(symbols, ESTIMATE)

    def arguments(self) -> Arguments:
        return (self._burst,)

    @kernel
    def kernel(position: int, burst: Burst, x: Array, estimate: Array, y: Array) -> None:
        turns = np.empty(len(estimate), np.complex64)
        for n in range(len(estimate)):
            h = estimate[n]
            power = h.real * h.real + h.imag * h.imag
            inverse = np.float32(1) / math.sqrt(power)
            # A zero estimate has no phase to undo.
            turns[n] = complex(h.real * inverse, -h.imag * inverse) if power else np.complex64(1)
        scale_bursts(burst, turns, x, y)
