"""U-CPT: no downlink. The devices arrive with random phases, so their powers add."""

from ...runtime.model.block import Block
from ...runtime.model.wiring import HierarchicalBlock
from ..coordinator.estimators import AveragedKEstimator
from ..device.power_control import StatisticalPowerControl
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
