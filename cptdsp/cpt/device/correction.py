"""What a device does with the coordinator's feedback."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments
from ...runtime.model.ports import Port
from ..signals.bursts import Burst, BurstScaler, scale_bursts


class GainCorrector(BurstScaler):
    """Multiplies each burst by the correction c that its device was told: y[n] = c · x[n].

    >>> GainCorrector(2, [1j, 0.5])([2, 4, 1, 1], [1, 0])
    array([1.+0.j, 2.+0.j, 0.+1.j, 0.+1.j], dtype=complex64)

    Ports: `in` and `out` carry bursts of `symbols` items; `device` is the number of each one's
    sender.

    Args:
        corrections: c for every device, such as the inverse of a `GainLearner`'s gains.
    """

    def __init__(self, symbols: int, corrections: ArrayLike) -> None:
        super().__init__(symbols, Port("device", np.int32))
        given = np.asarray(corrections)
        is_list = given.dtype.kind in "iufc" and given.ndim == 1 and len(given)
        if not (is_list and (abs(given) < 1e19).all()):
            raise ParameterError("corrections must be a list of finite numbers, one a device")
        self._corrections = given.astype(np.complex64)

    def arguments(self) -> Arguments:
        return self._burst, self._corrections

    @kernel
    def kernel(
        position: int, burst: Burst, corrections: Array, x: Array, device: Array, y: Array
    ) -> None:
        gains = np.empty(len(device), np.complex64)
        for n in range(len(device)):
            if np.uint32(device[n]) >= len(corrections):
                raise ParameterError("a device's number is outside the list of corrections")
            gains[n] = corrections[np.uint32(device[n])]
        scale_bursts(burst, gains, x, y)
