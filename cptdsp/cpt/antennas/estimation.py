"""From the correlations at M antennas to K."""

import math
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ..bursts import burst_of
from ..estimation import INVALID
from ..scenario import Scenario


class _ArrayEstimator(KernelBlock):
    slope = Parameter(float)
    offset = Parameter(float)
    _coherent: bool

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario) or scenario.model.coherent != self._coherent:
            raise ParameterError(
                f"{type(self).__name__} needs a Scenario with a scheme such as "
                f"{'a-cpt-s' if self._coherent else 'u-cpt'}, not {scenario!r:.60}"
            )
        scheme = scenario.model
        self.slope, self.offset = scheme.slope, scheme.offset
        self._antennas, self._devices = scheme.antennas, scenario.devices
        self.inputs = [Port("in", items=scheme.antennas)]


class AveragedKEstimator(_ArrayEstimator):
    """U-CPT's estimate from the mean power at M antennas: (Σₘ |ζₘ|²/M − σ²/N) / p̄.

    The antennas fade independently, so the variance falls as 1/M. NaN or infinity gives NaN.

    >>> scenario = Scenario(scheme="u-cpt", antennas=2, rx_power_dbm=0)
    >>> AveragedKEstimator(scenario)([1, 3j])
    array([5.], dtype=float32)

    Ports: `in` is ζ, M items a slot; `out` is the estimate before rounding.
    """

    outputs = (Port("out", np.float32),)
    _coherent = False

    def arguments(self) -> tuple[Any, ...]:
        slope = np.float32(self.slope / self._antennas)
        return burst_of(self._antennas), slope, np.float32(self.offset)

    @kernel
    def kernel(
        position: int, array: Any, slope: float, offset: float, zeta: Array, k: Array
    ) -> None:
        antennas = len(array)
        for slot in range(len(k)):
            power = np.float32(0)
            for antenna in range(antennas):
                z = zeta[np.uint64(slot * antennas + antenna)]
                power += z.real * z.real + z.imag * z.imag
            estimate = fma(slope, power, offset)
            k[slot] = estimate if math.isfinite(estimate) else np.float32(np.nan)


class ArrayCounter(_ArrayEstimator):
    """Lets each of M antennas count the devices that chose it, and adds the counts.

        K = Σₘ max(round(kₘ), 0), at most Q,   kₘ = `slope` · Re ζₘ + `offset` / M

    Rounding comes first, so that one antenna's noise does not add to another's.

    >>> counter = ArrayCounter(Scenario(scheme="a-cpt-s"))
    >>> k_hat, k_relaxed = counter(np.array([2.4, 3.4]) / counter.slope)
    >>> print(k_hat, k_relaxed.round(1))
    [5] [5.8]

    Ports: `in` is ζ, M items a slot; `k_hat` is K, or −1 after NaN or infinity; `k_relaxed` is
    Σₘ kₘ, or NaN.
    """

    outputs = (Port("k_hat", np.int32), Port("k_relaxed", np.float32))
    _coherent = True

    def arguments(self) -> tuple[Any, ...]:
        constants = self.slope, self.offset / self._antennas, self._devices
        return burst_of(self._antennas), *np.array(constants, np.float32)

    @kernel
    def kernel(
        position: int,
        array: Any,
        slope: float,
        offset: float,
        devices: float,
        zeta: Array,
        k_hat: Array,
        k_relaxed: Array,
    ) -> None:
        antennas, zero = len(array), np.float32(0)
        for slot in range(len(k_hat)):
            relaxed, rounded, valid = zero, zero, True
            for antenna in range(antennas):
                z = zeta[np.uint64(slot * antennas + antenna)]
                estimate = fma(slope, z.real, offset)
                relaxed += estimate
                rounded += max(np.rint(estimate), zero)
                valid &= math.isfinite(z.imag)
            valid &= math.isfinite(relaxed)
            k_relaxed[slot] = relaxed if valid else np.float32(np.nan)
            k_hat[slot] = np.int32(np.minimum(rounded, devices) if valid else np.float32(INVALID))
