"""The phase after the count: each active device sends its signature."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.ports import Port
from ..signals.pilots import check_signatures


class SignatureMapper(KernelBlock):
    """Turns each active device's number into a burst: the signature that it alone sends.

    >>> SignatureMapper([[1, 1], [2, -2]])([1, 0]).real
    array([ 1., -1.,  1.,  1.], dtype=float32)

    Ports: `in` is a device's number, as from `DeviceSelector`; `out` is a burst of L symbols.

    Args:
        signatures: a row of L symbols for each device. Each is scaled to a mean power of 1.
    """

    inputs = (Port("in", np.int32),)

    def __init__(self, signatures: ArrayLike) -> None:
        self._signatures = check_signatures(signatures).astype(np.complex64)
        self.outputs = [Port("out", items=self._signatures.shape[1])]

    def arguments(self) -> Arguments:
        return self._signatures.ravel(), *self._signatures.shape

    @kernel
    def kernel(
        position: int, signatures: Array, devices: int, symbols: int, device: Array, out: Array
    ) -> None:
        for burst in range(len(device)):
            if not 0 <= device[burst] < devices:
                raise ParameterError("a device's number is outside the table of signatures")
            signature, sent = signatures[device[burst] * symbols :], out[burst * symbols :]
            for n in range(symbols):
                sent[n] = signature[n]
