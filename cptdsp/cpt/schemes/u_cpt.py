"""U-CPT: no downlink. The devices arrive with random phases, so their powers add."""

import numpy as np

from ...runtime.model.block import Block
from ...runtime.model.wiring import HierarchicalBlock
from ..coordinator.estimators import AveragedKEstimator
from ..device.power_control import StatisticalPowerControl
from ..laws.decisions import DecisionRule, most_likely_energy
from ..laws.distributions import Distribution, ShiftedGamma
from ..signals.pilots import PilotSource
from .base import Scheme


class Unassisted(Scheme):
    """ζ ~ CN(0, K p̄ + σ²/N), so K is estimated as (|ζ|² − σ²/N) / p̄.

    One draw of a fading power is a poor guide to its mean: the variance is about K². Averaging
    over M antennas, which the paper does not do, divides it by M.
    """

    name = "u-cpt"
    coherent = False
    options = ("antennas",)

    @property
    def downlink_symbols(self) -> int:
        return 0

    @property
    def uplink_symbols(self) -> int:
        return self.scenario.n1 + self.scenario.n2

    @property
    def slope(self) -> float:
        return 1 / self.scenario.rx_power

    @property
    def offset(self) -> float:
        return -self.slope * self.scenario.noise_power / self.uplink_symbols

    def estimator(self) -> Block:
        return super().estimator() if self.antennas == 1 else AveragedKEstimator(self.scenario)

    def wire_device(self, device: HierarchicalBlock) -> None:
        scenario, symbols = self.scenario, self.uplink_symbols
        control = StatisticalPowerControl(symbols, rx_power=scenario.rx_power)
        device.connect(PilotSource(symbols, scenario.pilot), control, device["uplink"])
        device.connect(device["path_gain"], control["path_gain"])

    # For the theory.

    def distribution(self, active: int) -> Distribution:
        """Each antenna's ζ is CN(0, K p̄ + σ²/N), so the mean of |ζ|² has a gamma distribution."""
        mean = self.offset + self._step * (active + self._noise)
        return ShiftedGamma(mean, start=self.offset, shape=self.antennas)

    @property
    def tx_power(self) -> float:
        return self.scenario.rx_power * float(np.mean(1 / self.scenario.path_gains))

    def _most_likely(self, devices: int) -> DecisionRule:
        powers, counts = most_likely_energy(devices, self._noise)
        return DecisionRule(self.offset + self._step * powers, counts)

    @property
    def _step(self) -> float:
        return self.slope * self.scenario.rx_power

    @property
    def _noise(self) -> float:
        """The noise in |ζ|², in devices."""
        return self.scenario.noise_power / (self.uplink_symbols * self.scenario.rx_power)
