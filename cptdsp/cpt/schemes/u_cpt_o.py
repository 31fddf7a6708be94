"""U-CPT-O, which is not the paper's: no downlink, and a random choice among orthogonal pilots."""

from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from ...runtime.model.wiring import HierarchicalBlock
from ..coordinator.pilot_powers import (
    MOST_PILOTS,
    PilotPowerEstimator,
    PilotPowerMeter,
    log_prior_of,
)
from ..coordinator.rounding import NearestRounding
from ..device.downlink import PilotSelector
from ..device.pilot_choice import RandomPilotChoice
from ..device.power_control import StatisticalPowerControl
from ..signals.pilots import orthogonal_pilots
from .base import Scheme


class OrthogonalPilots(Scheme):
    """Each device sends one of N = N₁ + N₂ orthogonal pilots, with U-CPT's energy.

    The coordinator then has N fading powers at each antenna where U-CPT has one, and each is that
    of a few devices, which is easier to tell from the next count. It takes the peak of the exact
    posterior of K, under a flat prior unless the rounding is "map". So "ni" and "ml" are the same.
    """

    name = "u-cpt-o"
    coherent = False
    options = ("antennas",)
    modelled_fields = (*Scheme.modelled_fields, "phase_error_deg")

    @property
    def downlink_symbols(self) -> int:
        return 0

    @property
    def uplink_symbols(self) -> int:
        return self.scenario.n1 + self.scenario.n2

    # These make the sum of the pilots' powers an unbiased, but poorer, estimate of K.

    @property
    def slope(self) -> float:
        return 1 / self.scenario.rx_power

    @property
    def offset(self) -> float:
        return -self.slope * self.scenario.noise_power

    def check(self) -> None:
        super().check()
        scenario, symbols = self.scenario, self.uplink_symbols
        if symbols > MOST_PILOTS:
            raise ParameterError(
                f"{self.name} has a pilot for each symbol, and takes n1 + n2 up to {MOST_PILOTS}, "
                f"not {symbols}"
            )
        orthogonal_pilots(symbols, scenario.pilot, antennas=symbols)
        if scenario.rounding == "track":
            raise ParameterError(
                f"{self.name} decides from all its pilots' powers, and the tracker takes one "
                "estimate a slot; set rounding to ni, ml or map"
            )
        if scenario.rounding == "map":
            if scenario.traffic == "fixed" and not isinstance(scenario.prior, tuple):
                raise ParameterError(
                    f"with fixed traffic, map rounding would centre {self.name}'s prior on the "
                    "true K; set traffic to poisson, list the prior's probabilities, or use ml"
                )
            log_prior_of(scenario)

    def wire_device(self, device: HierarchicalBlock) -> None:
        scenario, symbols = self.scenario, self.uplink_symbols
        pilot = PilotSelector(symbols, scenario.pilot, antennas=symbols)
        control = StatisticalPowerControl(symbols, rx_power=scenario.rx_power)
        choice = RandomPilotChoice(symbols)
        device.connect(device["path_gain"], choice, pilot, control, device["uplink"])
        device.connect(device["path_gain"], control["path_gain"])

    def wire_coordinator(self, coordinator: HierarchicalBlock) -> None:
        meter = PilotPowerMeter(self.uplink_symbols, self.scenario.pilot, antennas=self.antennas)
        estimator = self.estimator()
        coordinator.connect(coordinator["received"], meter, estimator, coordinator["k_relaxed"])
        coordinator.connect(estimator, self.rounding(), coordinator["k_hat"])

    def estimator(self) -> Block:
        return PilotPowerEstimator(self.scenario)

    def rounding(self) -> Block:
        """The estimate has weighed the likelihood and any prior already."""
        return NearestRounding(self.scenario.devices)
