"""A-CPT-S, which is not the paper's: each device inverts the best of M antennas' channels."""

import functools

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.wiring import HierarchicalBlock
from ..coordinator.correlators import ArrayCorrelator
from ..coordinator.estimators import ArrayCounter
from ..device.downlink import AntennaSelector, PilotSelector
from ..laws.antenna_sum import SummedCounts
from ..signals.pilots import PilotSource, orthogonal_pilots
from .truncated import TruncatedInversion


class AntennaSelection(TruncatedInversion):
    """The antennas send orthogonal pilots, and a device answers the strongest with its pilot.

    All M channels are seldom in a deep fade at once, so hardly any device is silent, and the same
    transmit power buys a far stronger arrival. Each antenna counts its own devices.
    """

    name = "a-cpt-s"
    options = (*TruncatedInversion.options, "antennas")
    defaults = (("antennas", 2), ("xi", 1e-5))
    rounds_estimate = False

    @functools.cached_property
    def arrival_power(self) -> float:
        return self.power_budget / self.fading_law.mean(np.reciprocal, above=self.silence_level)

    def check(self) -> None:
        super().check()
        links = {
            "n1": (self.downlink_symbols, self.downlink_pilot),
            "n2": (self.uplink_symbols, self.scenario.pilot),
        }
        for field, (symbols, pilot) in links.items():
            if symbols < self.antennas:
                raise ParameterError(
                    f"{self.name} needs a symbol for each of its {self.antennas} antennas, "
                    f"so {field} must be at least {self.antennas}, not {symbols}"
                )
            orthogonal_pilots(symbols, pilot, antennas=self.antennas)

    def wire_beacon(self, beacon: HierarchicalBlock) -> None:
        antennas = self.antennas
        pilots = orthogonal_pilots(self.downlink_symbols, self.downlink_pilot, antennas=antennas)
        source = PilotSource(pilots.size, pilots.ravel(), power=self.scenario.dl_power / antennas)
        beacon.connect(source, beacon["out"])

    def wire_device(self, device: HierarchicalBlock) -> None:
        scenario, antennas = self.scenario, self.antennas
        selector = AntennaSelector(
            self.downlink_symbols,
            self.downlink_pilot,
            antennas=antennas,
            dl_power=scenario.dl_power,
        )
        pilot = PilotSelector(self.uplink_symbols, scenario.pilot, antennas=antennas)
        device.connect(device["downlink"], selector["antenna"], pilot)
        self._wire_precoding(device, pilot, selector)

    def wire_coordinator(self, coordinator: HierarchicalBlock) -> None:
        scenario = self.scenario
        correlator = ArrayCorrelator(self.uplink_symbols, scenario.pilot, antennas=self.antennas)
        counter = ArrayCounter(scenario)
        coordinator.connect(coordinator["received"], correlator, counter, coordinator["k_hat"])
        coordinator.connect(counter["k_relaxed"], coordinator["k_relaxed"])

    # These allow for the antennas, and so hold for this chain too.
    distribution = TruncatedInversion.distribution
    tx_power = TruncatedInversion.tx_power

    def pmf(self, active: int) -> Array:
        """Return the probability of each detected K, from 0 up."""
        return self._counts.pmf(active)

    @functools.cached_property
    def _counts(self) -> SummedCounts:
        one = self._sum(self._sent_amplitude, self.slope, self.offset / self.antennas, antennas=1)
        return SummedCounts(one, self.antennas, self.scenario.devices)
