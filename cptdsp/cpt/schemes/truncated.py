"""What the schemes share whose devices invert their channel, or stay silent in a deep fade."""

import functools
import math
from abc import abstractmethod

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ..device.power_control import DynamicPowerControl, inversion_power
from .coherent import CoherentScheme


class TruncatedInversion(CoherentScheme):
    """Each device that sends adds √ρ to Re ζ, so K′ = Re ζ / √ρ counts them.

    The silent ones are estimated as ξ (1 + K′) / (1 − ξ)², and added.
    """

    @property
    @abstractmethod
    def arrival_power(self) -> float:
        """ρ, in mW."""

    @functools.cached_property
    def silence_level(self) -> float:
        return self.fading_law.quantile(self.scenario.xi)

    def power_control(self) -> Block:
        # The block is set in terms of Rayleigh fading: find the ξ and p̄ that give our μ and ρ.
        xi = -math.expm1(-self.silence_level)
        return DynamicPowerControl(
            self.uplink_symbols,
            rx_power=self.arrival_power / inversion_power(1, xi),
            xi=xi,
            estimate_noise=self.estimate_noise,
        )

    def amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        threshold = self.silence_level * (path_gain + self.estimate_noise)
        inverted = np.sqrt(self.arrival_power / np.maximum(estimate_power, threshold))
        return np.where(estimate_power < threshold, 0.0, inverted)

    @property
    def slope(self) -> float:
        return (1 + self.offset) / math.sqrt(self.arrival_power)

    @property
    def offset(self) -> float:
        return self.scenario.xi / (1 - self.scenario.xi) ** 2
