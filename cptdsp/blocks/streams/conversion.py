"""A change of a stream's type."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array, is_computable
from ...runtime.errors import ParameterError, WiringError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port


@kernel
def _to_float(position: int, scale: float, x: Array, y: Array) -> None:
    for n in range(x.size):
        y.flat[n] = x.flat[n] * scale


@kernel
def _complex_to_complex(position: int, scale: float, x: Array, y: Array) -> None:
    # Part by part, or an infinity in one would make a NaN of the other.
    for n in range(x.size):
        y.flat[n] = complex(x.flat[n].real * scale, x.flat[n].imag * scale)


@kernel
def _to_integer(position: int, scale: float, limits: Any, x: Array, y: Array) -> None:
    low, below_high, high = limits
    for n in range(x.size):
        value = np.rint(x.flat[n] * scale)
        inside = low if value < low else below_high if value > below_high else value
        # The largest 64-bit integer is no float64, so it is put in apart.
        y.flat[n] = 0 if np.isnan(value) else inside
        y.flat[n] = high if value > below_high else y.flat[n]


@kernel
def _between_integers(
    position: int, scale: float, limits: Any, shared: Any, x: Array, y: Array
) -> None:
    if scale != 1:
        _to_integer(position, scale, limits, x, y)
        return
    # Not by way of float64, which holds only 53 bits, but within the range that both types share.
    for n in range(x.size):
        y.flat[n] = min(max(x.flat[n], shared[0]), shared[1])


class Convert(KernelBlock):
    """y[n] = scale · x[n], as another type. An item may be a vector.

    On the way to an integer, a value is rounded to the nearest (a half to the even one), what does
    not fit saturates, and a NaN becomes 0. A complex stream can only stay complex: choose a part
    of it with `Real`, `Imag` or `Magnitude`.

    >>> Convert(np.int16, scale=32767)([0.5, -2, np.nan])
    array([ 16384, -32768,      0], dtype=int16)
    """

    inputs = (Port("in", None),)
    scale = Parameter(float)

    def __init__(self, dtype: DTypeLike, *, scale: float = 1.0) -> None:
        try:
            is_number = dtype is not None and is_computable(np.dtype(dtype))
        except (TypeError, ValueError):
            is_number = False
        if not is_number:
            raise ParameterError(
                f"Convert needs a type such as np.int16, np.float32 or np.complex64, not {dtype!r}"
            )
        self.outputs = [Port("out", np.dtype(dtype))]
        self.scale = scale

    def _typed_outputs(self) -> Sequence[Port]:
        return [Port("out", self.outputs[0].dtype, shape=self.inputs[0].shape)]

    def _types(self) -> tuple[np.dtype, np.dtype]:
        return np.dtype(self.inputs[0].dtype), np.dtype(self.outputs[0].dtype)

    def reset(self) -> None:
        source, target = self._types()
        if not (is_computable(source) or source.kind == "b"):
            raise WiringError(f"it cannot compute with {source}; use blocks.Function")
        if source.kind == "c" and target.kind != "c":
            raise WiringError(
                f"{target} cannot hold {source}; put blocks.Real() or blocks.Magnitude() before it"
            )

    def arguments(self) -> Arguments:
        source, target = self._types()
        if target.kind in "fc":
            return (self.scale,)
        low, high = np.iinfo(target).min, np.iinfo(target).max
        limits = (float(low), np.floor(np.nextafter(float(high), 0)), target.type(high))
        if source.kind not in "iu":
            return self.scale, limits
        own = np.iinfo(source)
        return self.scale, limits, (source.type(max(low, own.min)), source.type(min(high, own.max)))

    @property
    def kernel(self) -> Any:
        source, target = self._types()
        if target.kind in "fc":
            return _complex_to_complex if source.kind == "c" else _to_float
        return _between_integers if source.kind in "iu" else _to_integer
