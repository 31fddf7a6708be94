"""An analogue-to-digital converter."""

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from .._samples import COMPLEX_OR_REAL, port_type


class Quantizer(KernelBlock):
    """Round and clip I and Q as an analogue-to-digital converter does, and keep the scale.

    There are 2^bits levels, a step of Δ = 2·full_scale / 2^bits apart:

        y = Δ · round(x / Δ), from −full_scale to full_scale − Δ, like a signed integer; or
        y = Δ · (floor(x / Δ) + ½), symmetric about 0, if `mid_rise`, like an RTL-SDR's bytes.

    Short of clipping, the error has a power of Δ²/12 in each of I and Q. A NaN stays a NaN.

    Ports: `in` and `out`, one to one.

    Args:
        bits: from 1 to 24.
        full_scale: the amplitude of I or Q that clips. It may be changed during a run.
        mid_rise: put no level at 0. One bit then gives the sign.
        dtype: what a call on an array gives: complex64 or float32. In a graph, a real stream
            stays real without it.

    >>> Quantizer(3, dtype=np.float32)([0.1, 0.3, -0.4, 2, -2])
    array([ 0.  ,  0.25, -0.5 ,  0.75, -1.  ], dtype=float32)
    """

    full_scale = Parameter(float, at_least=1e-30, at_most=1e30)
    _takes = COMPLEX_OR_REAL

    def __init__(
        self,
        bits: int,
        *,
        full_scale: float = 1.0,
        mid_rise: bool = False,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        self._half_levels = 2.0 ** (whole("Quantizer bits", bits, 1, 24) - 1)
        self._mid_rise = bool(mid_rise)
        self.full_scale = full_scale
        stream = port_type("Quantizer", dtype)
        self.inputs, self.outputs = (Port("in", stream),), (Port("out", stream),)

    def arguments(self) -> Arguments:
        step = self.full_scale / self._half_levels
        return np.float32(step), np.float32(self._half_levels), self._mid_rise

    @kernel
    def kernel(
        position: int, step: float, half_levels: float, mid_rise: bool, x: Array, y: Array
    ) -> None:
        source, target = x.view(np.float32), y.view(np.float32)
        lowest, highest = -half_levels, half_levels - np.float32(1)
        offset = np.float32(0.5 if mid_rise else 0)
        for i in range(len(source)):
            level = np.floor(source[i] / step) if mid_rise else np.rint(source[i] / step)
            # Unlike min and max, these comparisons let a NaN through.
            level = lowest if level < lowest else highest if level > highest else level
            target[i] = (level + offset) * step
