"""From samples to spectra, and back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ._fourier import Fourier

_LARGEST = 2**22


class FFT(KernelBlock):
    """The spectrum of each run of `size` samples, as one vector.

        X[k] = Σ window[n] · x[n] · exp(−j·2π·k·n / size)

    With `size` alone that is `numpy.fft.fft` of each run: not scaled, and with 0 Hz first. Bin k
    lies at `numpy.fft.fftfreq(size)[k]` of the sample rate. A NaN spoils only its own run.

    Ports: `in` takes `size` samples, float32 or complex64, for each complex64 vector that `out`
    gives. With `inverse`, `in` takes one vector for every `size` samples.

    Args:
        size: up to 2^22. Powers of two are the fastest.
        window: what `scipy.signal.get_window` takes, such as "hann" or ("kaiser", 8), or `size`
            real weights. A tone of amplitude 1 on a bin shows as their sum.
        shift: put 0 Hz in the middle, as `numpy.fft.fftshift` does.
        inverse: go from vectors to samples, as `numpy.fft.ifft` does. `shift` then describes the
            input, and `window` weighs the output.

    >>> abs(FFT(4)([1, 1, 1, 1, 1, 1j, -1, -1j]))
    array([[4., 0., 0., 0.],
           [0., 4., 0., 0.]], dtype=float32)
    """

    _takes = (np.float32, np.complex64)

    def __init__(
        self,
        size: int,
        *,
        window: str | tuple[Any, ...] | ArrayLike | None = None,
        shift: bool = False,
        inverse: bool = False,
    ) -> None:
        size = whole("FFT size", size, 1, _LARGEST)
        weights = np.ones(size) if window is None else _weights(window, size)
        roll = size // 2 if shift else 0
        if roll and size % 2 == 0:
            # To negate every second sample is to move the spectrum by half, and costs less.
            weights, roll = weights * (-1) ** np.arange(size), 0
        if inverse:
            self.inputs, self.outputs = (Port("in", shape=(size,)),), (Port("out", items=size),)
            # The inverse is the conjugate of the conjugate's transform.
            conjugate = np.tile([1, -1], (size, 1))
            self._fourier = Fourier(
                size, conjugate, conjugate * weights[:, None] / size, (-roll, 0)
            )
        else:
            self.inputs = (Port("in", None, items=size),)
            self.outputs = (Port("out", shape=(size,)),)
            before = np.repeat(weights, 2) if (weights != 1).any() else ()
            self._fourier = Fourier(size, before, rolls=(0, roll))

    def arguments(self) -> Arguments:
        return self._fourier.arguments

    @property
    def kernel(self) -> Any:
        return self._fourier.kernel


def _weights(window: Any, size: int) -> Array:
    from scipy.signal import get_window

    name = window[0] if isinstance(window, tuple) and window else window
    try:
        weights = np.asarray(get_window(window, size) if isinstance(name, str) else window)
    except (TypeError, ValueError) as error:
        raise ParameterError(
            f"FFT window {window!r:.40} is not one that scipy.signal.get_window knows, such as "
            f"'hann' or ('kaiser', 8): {error}"
        ) from None
    if (
        weights.shape != (size,)
        or weights.dtype.kind not in "iuf"
        or not (abs(weights) < 1e38).all()
    ):
        raise ParameterError(
            f"FFT window must be a name, such as 'hann', or {size} finite real weights, "
            f"not {weights.dtype.name} of shape {weights.shape}"
        )
    return weights.astype(float)
