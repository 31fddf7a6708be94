"""White Gaussian noise, complex or real."""

from typing import Any

import numpy as np
from numba import carray
from numpy.typing import DTypeLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.random import fill_gaussian
from ...runtime.kernels.simd import stack_memory
from ...runtime.kernels.views import to_write
from ...runtime.model.compiled import Arguments, KernelBlock, Random
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from .._samples import checked_rate, sample_type

_PAIRS = 1024


class _Noise(KernelBlock, Random):
    power = Parameter(float, at_least=0, at_most=1e36)

    def __init__(self, power: float = 1.0, *, seed: int | None = None) -> None:
        self.power = power
        self.seed = seed

    @property
    def _is_real(self) -> bool:
        return self.outputs[0].dtype == np.float32

    def arguments(self) -> Arguments:
        return self.key, np.float32(self.power)


class NoiseSource(_Noise):
    """Streams w[n] ~ CN(0, power) for ever, or real noise of that variance.

    >>> noise = NoiseSource(2.0, seed=1)(100_000)
    >>> print(f"{noise.var():.1f}")
    2.0

    Args:
        power: the mean of |w|², half of it in each of the real and imaginary parts.
        seed: by default the stream is chosen by the graph's seed and the block's name.
        sample_rate: in Hz, to be stated downstream.
        dtype: complex64, or float32 for w[n] ~ N(0, power).
    """

    inputs = ()

    def __init__(
        self,
        power: float = 1.0,
        *,
        seed: int | None = None,
        sample_rate: float | None = None,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        super().__init__(power, seed=seed)
        rate = checked_rate("NoiseSource", sample_rate)
        self.outputs = (Port("out", sample_type("NoiseSource", dtype), sample_rate=rate),)

    @property
    def kernel(self) -> Any:
        return _real_noise if self._is_real else _complex_noise


class AWGN(_Noise):
    """Adds white Gaussian noise: y[n] = x[n] + w[n], with w[n] ~ CN(0, power).

    >>> y = AWGN(power=0.1, seed=1)(np.ones(100_000))
    >>> print(f"{y.mean().real:.2f} {y.var():.2f}")
    1.00 0.10

    Args:
        power: the mean of |w|², in the unit of |x|² (mW in the CPT chains).
        seed: by default the stream is chosen by the graph's seed and the block's name.
        dtype: of both ports: complex64, or float32 for w[n] ~ N(0, power).
    """

    def __init__(
        self, power: float = 1.0, *, seed: int | None = None, dtype: DTypeLike = np.complex64
    ) -> None:
        super().__init__(power, seed=seed)
        stream = sample_type("AWGN", dtype)
        self.inputs, self.outputs = (Port("in", stream),), (Port("out", stream),)

    @property
    def kernel(self) -> Any:
        return _add_real_noise if self._is_real else _add_complex_noise


@kernel
def _complex_noise(position: int, key: np.uint64, power: float, out: Array) -> None:
    fill_gaussian(key, position, out, power)


@kernel
def _add_complex_noise(position: int, key: np.uint64, power: float, x: Array, out: Array) -> None:
    fill_gaussian(key, position, out, power, x)


@kernel
def _real_noise(position: int, key: np.uint64, power: float, out: Array) -> None:
    """Samples 2n and 2n + 1 are the parts of complex sample n, which has the power of both."""
    pairs = carray(stack_memory(_PAIRS, np.complex64), _PAIRS)
    while len(out):
        odd = position % 2
        count = min(len(out), 2 * _PAIRS - position % (2 * _PAIRS))
        fill_gaussian(key, position // 2, pairs[: (odd + count + 1) // 2], np.float32(2 * power))
        parts = to_write(pairs, np.float32)[odd:]
        for n in range(count):
            out[n] = parts[n]
        position, out = position + count, out[count:]


@kernel
def _add_real_noise(position: int, key: np.uint64, power: float, x: Array, out: Array) -> None:
    _real_noise(position, key, power, out)
    for n in range(len(x)):
        out[n] += x[n]
