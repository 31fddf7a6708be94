"""Arithmetic on streams, and any function of one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import literal_unroll
from numpy.typing import DTypeLike

from ...runtime.arrays import Array, is_computable
from ...runtime.errors import BlockError, ParameterError, WiringError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import load_exactly, store_exactly
from ...runtime.model.block import Block
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ._ports import lettered

# What is left after whole vectors goes a lane at a time, which rounds alike. In a loop with a
# short Delay, that is all there is.
_LANES = 16


class _Arithmetic(KernelBlock):
    inputs: Sequence[Port] = (Port("a", None), Port("b", None))
    outputs = (Port("out", None),)
    _mixes_real_and_complex = True

    def reset(self) -> None:
        if not is_computable(dtype := np.dtype(self.outputs[0].dtype)):
            raise WiringError(f"it cannot compute with {dtype}")

    def _has_two_alike(self) -> bool:
        return len(self.inputs) == 2 and self.inputs[0].dtype == self.inputs[1].dtype


@kernel
def _add_two(position: int, a: Array, b: Array, out: Array) -> None:
    whole = out.size - out.size % _LANES
    for n in range(0, whole, _LANES):
        store_exactly(out, n, _LANES, load_exactly(a, n, _LANES) + load_exactly(b, n, _LANES))
    for n in range(whole, out.size):
        store_exactly(out, n, 1, load_exactly(a, n, 1) + load_exactly(b, n, 1))


@kernel
def _add_any(position: int, *streams: Array) -> None:
    first, others, out = streams[0], streams[1:-1], streams[-1]
    for n in range(out.size):
        out.flat[n] = first.flat[n]
    for x in literal_unroll(others):
        for n in range(out.size):
            out.flat[n] += x.flat[n]


class Add(_Arithmetic):
    """y[n] = a[n] + b[n] + …, on streams of one type, or on real and complex ones.

    >>> Add()([1, 2], [10, 20]), Add(3)([1.0], [2j], [3.0])
    (array([11, 22]), array([4.+2.j]))

    Args:
        inputs: how many, up to 128. Their ports are `a` to `z`, and then `aa`, `ab` and so on.
            Several dozen take many seconds to compile, the first time.
    """

    def __init__(self, inputs: int = 2) -> None:
        self.inputs = lettered("Add inputs", inputs)

    @property
    def kernel(self) -> Any:
        return _add_two if self._has_two_alike() else _add_any


@kernel
def _multiply_two(position: int, a: Array, b: Array, out: Array) -> None:
    whole = out.size - out.size % _LANES
    for n in range(0, whole, _LANES):
        store_exactly(out, n, _LANES, load_exactly(a, n, _LANES) * load_exactly(b, n, _LANES))
    for n in range(whole, out.size):
        store_exactly(out, n, 1, load_exactly(a, n, 1) * load_exactly(b, n, 1))


@kernel
def _multiply_any(position: int, *streams: Array) -> None:
    first, others, out = streams[0], streams[1:-1], streams[-1]
    for n in range(out.size):
        out.flat[n] = first.flat[n]
    for x in literal_unroll(others):
        for n in range(out.size):
            out.flat[n] *= x.flat[n]


class Multiply(_Arithmetic):
    """y[n] = a[n] · b[n] · …, on streams of one type, or on real and complex ones.

    >>> Multiply()([1j, 2], [1j, 3])
    array([-1.+0.j,  6.+0.j])

    Args:
        inputs: how many, as for `Add`.
    """

    def __init__(self, inputs: int = 2) -> None:
        self.inputs = lettered("Multiply inputs", inputs)

    @property
    def kernel(self) -> Any:
        return _multiply_two if self._has_two_alike() else _multiply_any


class Subtract(_Arithmetic):
    """y[n] = a[n] − b[n], on two streams of one type, or on a real and a complex one.

    >>> Subtract()([10, 20], [1, 2])
    array([ 9, 18])
    """

    @kernel
    def kernel(position: int, a: Array, b: Array, out: Array) -> None:
        for n in range(out.size):
            out.flat[n] = a.flat[n] - b.flat[n]


class Divide(_Arithmetic):
    """y[n] = a[n] / b[n], on real or complex streams. Dividing by 0 gives an infinity or a NaN.

    >>> Divide()([1.0, 1.0], [4.0, 0.0])
    array([0.25,  inf])
    """

    def reset(self) -> None:
        super().reset()
        if (dtype := np.dtype(self.outputs[0].dtype)).kind in "iu":
            raise WiringError(
                f"{dtype} cannot hold a quotient; blocks.Convert(np.float32) converts"
            )

    @kernel
    def kernel(position: int, a: Array, b: Array, out: Array) -> None:
        for n in range(out.size):
            # With `/`, a complex zero would raise an exception.
            out.flat[n] = np.divide(a.flat[n], b.flat[n])


class _WithConstant(_Arithmetic):
    inputs = (Port("in", None),)
    constant = Parameter(complex)

    def __init__(self, constant: complex) -> None:
        self.constant = constant

    def _fitting_constant(self, results: str) -> complex:
        constant, dtype = self.constant, np.dtype(self.outputs[0].dtype)
        # A real factor takes half the work.
        plain = constant if constant.imag else constant.real
        if (constant.imag and dtype.kind != "c") or (constant.real % 1 and dtype.kind in "iu"):
            wider = "complex64" if constant.imag else "float32"
            raise ParameterError(
                f"a stream of {dtype} cannot hold {results} {plain}; "
                f"blocks.Convert(np.{wider}) converts"
            )
        return plain


class AddConstant(_WithConstant):
    """y[n] = x[n] + constant, in the stream's own type. Integers wrap around.

    >>> AddConstant(-0.5)([0.0, 1.0])
    array([-0.5,  0.5])
    """

    def arguments(self) -> Arguments:
        constant, dtype = self._fitting_constant("sums with"), np.dtype(self.outputs[0].dtype)
        number = np.uint64(int(constant.real) % 2**64) if dtype.kind in "iu" else constant
        return (np.array(number).astype(dtype).flat[0],)

    @kernel
    def kernel(position: int, constant: complex, x: Array, out: Array) -> None:
        for n in range(out.size):
            out.flat[n] = x.flat[n] + constant


class MultiplyConstant(_WithConstant):
    """y[n] = constant · x[n], in the stream's own type.

    >>> MultiplyConstant(0.5)([2.0, 3.0])
    array([1. , 1.5])
    """

    def arguments(self) -> Arguments:
        return (self._fitting_constant("multiples of"),)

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
