"""U-CPT's optimum detector, which goes from ζ to K in one step."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.ports import Port
from ..settings.derived import model_of
from ..settings.fields import Settings
from .rounding import INVALID


class OptimumDetector(KernelBlock):
    """U-CPT's optimum detector: the K under which the received symbols are most likely.

    The correlation ζ holds all that they say, and is CN(0, v) with v = k p̄ + σ²/N. So

        K = argmaxₖ (−ln v − |ζ|²/v),  for k from 0 to Q.

    That has one peak, so only the two counts around it are compared. NaN or infinity gives −1.

    >>> from cptdsp.cpt import Scenario
    >>> OptimumDetector(Scenario(scheme="u-cpt", rx_power_dbm=0))([0, 2, 3j])
    array([0, 4, 9], dtype=int32)

    Ports: `in` is ζ, in √mW, with one item a slot for each antenna; `out` is K.
    """

    outputs = (Port("out", np.int32),)

    def __init__(self, scenario: Settings) -> None:
        scheme = model_of(scenario, "u-cpt", type(self).__name__)
        self.inputs = [Port("in", items=scheme.antennas)]
        slope, noise = np.float32(scheme.slope / scheme.antennas), -scheme.offset
        self._constants = scheme.antennas, slope, noise, float(scenario.devices)

    def arguments(self) -> Arguments:
        return self._constants

    @kernel
    def kernel(
        position: int,
        antennas: int,
        slope: float,
        noise: float,
        devices: float,
        zeta: Array,
        k_hat: Array,
    ) -> None:
        for slot in range(len(k_hat)):
            power = np.float32(0)
            for index in range(slot * antennas, (slot + 1) * antennas):
                power += zeta[index].real * zeta[index].real + zeta[index].imag * zeta[index].imag
            # Rounded just as KEstimator rounds, so that near-ties fall as they do in ML rounding.
            peak = np.float64(fma(slope, power, np.float32(-noise)))
            if not math.isfinite(peak):
                k_hat[slot] = INVALID
                continue
            below = min(max(np.floor(peak), 0.0), devices - 1)
            variance = below + noise  # In units of p̄.
            gain = (peak + noise) / (variance * (variance + 1)) - math.log1p(1 / variance)
            k_hat[slot] = np.int32(below) + (gain > 0)
