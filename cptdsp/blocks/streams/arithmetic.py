"""Sums and products of streams, and any function of one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import BlockError, ParameterError, WiringError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import load_exactly, store_exactly
from ...runtime.model.block import Block
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port

# What is left after whole vectors goes a lane at a time, which rounds alike. In a loop with a
# short Delay, that is all there is.
_LANES = 16


class _Arithmetic(KernelBlock):
    inputs: Sequence[Port] = (Port("a", None), Port("b", None))
    outputs = (Port("out", None),)

    def reset(self) -> None:
        dtype = np.dtype(self.outputs[0].dtype)
        if dtype.kind not in "iufc" or dtype == np.float16 or not dtype.isnative:
            raise WiringError(f"it cannot compute with {dtype}")


class Add(_Arithmetic):
    """y[n] = a[n] + b[n], on two streams of the same type.

    >>> Add()([1, 2], [10, 20])
    array([11, 22])
    """

    @kernel
    def kernel(position: int, a: Array, b: Array, out: Array) -> None:
        whole = out.size - out.size % _LANES
        for n in range(0, whole, _LANES):
            store_exactly(out, n, _LANES, load_exactly(a, n, _LANES) + load_exactly(b, n, _LANES))
        for n in range(whole, out.size):
            store_exactly(out, n, 1, load_exactly(a, n, 1) + load_exactly(b, n, 1))


class Multiply(_Arithmetic):
    """y[n] = a[n] · b[n], on two streams of the same type.

    >>> Multiply()([1j, 2], [1j, 3])
    array([-1.+0.j,  6.+0.j])
    """

    @kernel
    def kernel(position: int, a: Array, b: Array, out: Array) -> None:
        whole = out.size - out.size % _LANES
        for n in range(0, whole, _LANES):
            store_exactly(out, n, _LANES, load_exactly(a, n, _LANES) * load_exactly(b, n, _LANES))
        for n in range(whole, out.size):
            store_exactly(out, n, 1, load_exactly(a, n, 1) * load_exactly(b, n, 1))


class MultiplyConstant(_Arithmetic):
    """y[n] = constant · x[n], in the stream's own type.

    >>> MultiplyConstant(0.5)([2.0, 3.0])
    array([1. , 1.5])
    """

    inputs = (Port("in", None),)
    constant = Parameter(complex)

    def __init__(self, constant: complex) -> None:
        self.constant = constant

    def arguments(self) -> Arguments:
        constant, dtype = self.constant, np.dtype(self.outputs[0].dtype)
        if (constant.imag and dtype.kind != "c") or (constant.real % 1 and dtype.kind in "iu"):
            shown = constant if constant.imag else constant.real
            raise ParameterError(f"a stream of {dtype} cannot hold multiples of {shown}")
        # A real factor takes half the work.
        return (constant if constant.imag else constant.real,)

    @kernel
    def kernel(position: int, constant: complex, x: Array, out: Array) -> None:
        whole = out.size - out.size % _LANES
        for n in range(0, whole, _LANES):
            store_exactly(out, n, _LANES, load_exactly(x, n, _LANES) * constant)
        for n in range(whole, out.size):
            store_exactly(out, n, 1, load_exactly(x, n, 1) * constant)


class Function(Block):
    """Makes a block of a function that maps arrays to an array of the same length.

    It is called on one chunk after another, so each result should depend on its own item alone.

    >>> Function(np.abs)([3 + 4j, -2])
    array([5., 2.])

    Args:
        function: NumPy code, or a compiled function.
        dtype: the result's type. By default the function is tried on empty arrays to find it.
        inputs: names for the ports, one for each of the function's arguments. They share a type.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        dtype: DTypeLike | None = None,
        *,
        inputs: Sequence[str] = ("in",),
    ) -> None:
        if not callable(function):
            raise ParameterError(f"Function needs a function, not {function!r:.60}")
        self._function = function
        self.inputs = [Port(name, None) for name in inputs]
        self.outputs = [Port("out", dtype)]

    def _typed_outputs(self) -> Sequence[Port]:
        if self.outputs[0].dtype is not None:
            return self.outputs
        try:
            result = np.asarray(self._function(*(port.empty() for port in self.inputs)))
        except Exception as error:
            raise WiringError(
                f"{self}: the function raised {type(error).__name__}: {error}, when it was tried "
                "on an empty array to find its result's type; give Function a dtype"
            ) from error
        return [Port("out", result.dtype, shape=result.shape[1:])]

    def work(self, *inputs: Array) -> Array:
        # Copied, since a function may well reuse its own output array.
        result = np.array(self._function(*inputs))
        if result.shape[:1] != inputs[0].shape[:1]:
            raise BlockError(
                f"the function turned {len(inputs[0])} items into an array of shape "
                f"{result.shape}; write a Block for a change of rate"
            )
        return result
