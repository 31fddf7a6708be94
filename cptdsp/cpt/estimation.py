"""From the correlator's output to K."""

import math
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.simd import fma
from ..runtime.model.compiled import KernelBlock
from ..runtime.model.parameters import Parameter, whole
from ..runtime.model.ports import Port
from .scenario import MAX_DEVICES, Scenario

INVALID = -1


@kernel
def _from_amplitude(position: int, slope: float, offset: float, zeta: Array, k: Array) -> None:
    for slot in range(len(k)):
        estimate = fma(slope, zeta[slot].real, offset)
        valid = math.isfinite(estimate) & math.isfinite(zeta[slot].imag)
        k[slot] = estimate if valid else np.float32(np.nan)


@kernel
def _from_power(position: int, slope: float, offset: float, zeta: Array, k: Array) -> None:
    for slot in range(len(k)):
        power = zeta[slot].real * zeta[slot].real + zeta[slot].imag * zeta[slot].imag
        estimate = fma(slope, power, offset)
        k[slot] = estimate if math.isfinite(estimate) else np.float32(np.nan)


class KEstimator(KernelBlock):
    """Estimates K, as a real number, from each slot's correlation ζ.

        U-CPT     (|ζ|² − σ²/N) / p̄
        A-CPT-F   2 Re ζ / √(π p̄ (1 + 1/(N₁ γ′)))
        A-CPT-D   K′ + ξ (1 + K′) / (1 − ξ)², with K′ = Re ζ / √ρ

    Each is `slope` times |ζ|² or Re ζ, plus `offset`. A slot with a NaN or an infinite sample
    gives NaN.

    >>> scenario = Scenario(scheme="u-cpt", rx_power_dbm=0, noise_dbm=-100)
    >>> KEstimator(scenario)([2, 3j])
    array([4., 9.], dtype=float32)
    """

    outputs = (Port("out", np.float32),)
    slope = Parameter(float)
    offset = Parameter(float)

    def __init__(self, scenario: Scenario) -> None:
        scheme = scenario.model
        self._coherent = scheme.coherent
        self.slope, self.offset = scheme.slope, scheme.offset

    @property
    def kernel(self) -> Any:
        return _from_amplitude if self._coherent else _from_power

    def arguments(self) -> tuple[Any, ...]:
        return np.float32(self.slope), np.float32(self.offset)


class NearestRounding(KernelBlock):
    """Rounds an estimate of K to the nearest whole number from 0 to Q; NaN or infinity gives −1.

    >>> NearestRounding(10)([-0.7, 4.4, 4.6, 12, np.nan])
    array([ 0,  4,  5, 10, -1], dtype=int32)
    """

    inputs = (Port("in", np.float32),)
    outputs = (Port("out", np.int32),)
    devices: int

    def __init__(self, devices: int = MAX_DEVICES) -> None:
        self.devices = whole("devices", devices, 1, MAX_DEVICES)

    def arguments(self) -> tuple[Any, ...]:
        return (np.float32(self.devices),)

    @kernel
    def kernel(position: int, devices: float, k_relaxed: Array, k_hat: Array) -> None:
        for slot in range(len(k_hat)):
            nearest = min(max(np.rint(k_relaxed[slot]), np.float32(0)), devices)
            k_hat[slot] = np.int32(
                nearest if math.isfinite(k_relaxed[slot]) else np.float32(INVALID)
            )
