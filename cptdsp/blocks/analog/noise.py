"""Complex white Gaussian noise."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.random import fill_gaussian
from ...runtime.model.compiled import Arguments, KernelBlock, Random
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from .._samples import checked_rate


class _Noise(KernelBlock, Random):
    power = Parameter(float, at_least=0, at_most=1e36)

    def __init__(self, power: float = 1.0, *, seed: int | None = None) -> None:
        self.power = power
        self.seed = seed

    def arguments(self) -> Arguments:
        return self.key, np.float32(self.power)


class NoiseSource(_Noise):
    """Streams w[n] ~ CN(0, power) for ever.

    >>> noise = NoiseSource(2.0, seed=1)(100_000)
    >>> print(f"{noise.var():.1f}")
    2.0

    Args:
        power: the mean of |w|², half of it in each of the real and imaginary parts.
        seed: by default the stream is chosen by the graph's seed and the block's name.
        sample_rate: in Hz, to be stated downstream.
    """

    inputs = ()

    def __init__(
        self, power: float = 1.0, *, seed: int | None = None, sample_rate: float | None = None
    ) -> None:
        super().__init__(power, seed=seed)
        self.outputs = (Port("out", sample_rate=checked_rate("NoiseSource", sample_rate)),)

    @kernel
    def kernel(position: int, key: np.uint64, power: float, out: Array) -> None:
        fill_gaussian(key, position, out, power)


class AWGN(_Noise):
    """Adds white Gaussian noise: y[n] = x[n] + w[n], with w[n] ~ CN(0, power).

    >>> y = AWGN(power=0.1, seed=1)(np.ones(100_000))
    >>> print(f"{y.mean().real:.2f} {y.var():.2f}")
    1.00 0.10

    Args:
        power: the mean of |w|², in the unit of |x|² (mW in the CPT chains).
        seed: by default the stream is chosen by the graph's seed and the block's name.
    """

    @kernel
    def kernel(position: int, key: np.uint64, power: float, x: Array, out: Array) -> None:
        fill_gaussian(key, position, out, power, x)
