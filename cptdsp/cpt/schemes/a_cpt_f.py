"""A-CPT-F: the devices correct their phase, and keep a fixed power."""

import functools
import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ..device.power_control import StatisticalPowerControl
from .coherent import CoherentScheme


class FixedPower(CoherentScheme):
    """Re ζ is a sum of K Rayleigh amplitudes, so K is estimated by dividing by their mean.

    The variance is about (4/π − 1) K.
    """

    name = "a-cpt-f"

    def power_control(self) -> Block:
        return StatisticalPowerControl(self.uplink_symbols, rx_power=self.scenario.rx_power)

    def amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        return np.sqrt(self.scenario.rx_power / path_gain) * np.ones_like(estimate_power)

    @functools.cached_property
    def slope(self) -> float:
        scenario = self.scenario
        if scenario.debias or scenario.rician_factor >= 1:
            return super().slope
        papers = 2 / math.sqrt(math.pi * scenario.rx_power * (1 + self._relative_error))
        if not scenario.rician_factor:
            return papers
        # The paper's slope is biased by a weak downlink. That fades out as the line of sight grows.
        rayleigh = self._unbiased_slope(0.0)
        return super().slope * (papers / rayleigh) ** (1 - scenario.rician_factor)
