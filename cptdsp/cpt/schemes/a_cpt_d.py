"""A-CPT-D: the devices invert their channel, or stay silent in a deep fade."""

import functools

import numpy as np

from ...runtime.model.block import Block
from ..device.power_control import DynamicPowerControl, inversion_power
from .truncated import TruncatedInversion


class DynamicPower(TruncatedInversion):
    """The weakest share ξ of the channels stay silent, and the others spend p̄/β on average."""

    name = "a-cpt-d"

    @functools.cached_property
    def arrival_power(self) -> float:
        """ρ, in mW."""
        rx_power, xi = self.scenario.rx_power, self.scenario.xi
        if not self.scenario.rician_factor:
            return inversion_power(rx_power, xi)
        return rx_power * (1 - xi) / self.fading_law.mean(np.reciprocal, above=self.silence_level)

    def power_control(self) -> Block:
        if self.scenario.rician_factor:
            return super().power_control()
        return DynamicPowerControl(
            self.uplink_symbols,
            rx_power=self.scenario.rx_power,
            xi=self.scenario.xi,
            estimate_noise=self.estimate_noise,
        )
