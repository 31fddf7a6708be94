"""What every scheme shares, and how schemes are found."""

import functools
import importlib
import pkgutil
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ...blocks.noise import AWGN
from ...runtime.block import Block
from ...runtime.errors import ParameterError
from ...runtime.wiring import HierarchicalBlock
from ..channel import DownlinkChannel, RayleighFading, UplinkChannel
from ..devices import DeviceSelector, PathGain
from ..estimation import KEstimator, NearestRounding
from ..pilots import Correlator, PilotSource, pilot_sequence
from ..scenario import Scenario

PAPER_SCHEMES = ("u-cpt", "a-cpt-f", "a-cpt-d")

_CLASSES: dict[str, type["Scheme"]] = {}


@functools.cache
def _import_shipped() -> None:
    for module in pkgutil.iter_modules(importlib.import_module(str(__package__)).__path__):
        importlib.import_module(f"{__package__}.{module.name}")


def scheme_classes() -> dict[str, type["Scheme"]]:
    """Return every scheme by name: those in this folder, and any that the user has defined."""
    _import_shipped()
    return _CLASSES


class Scheme(ABC):
    """A way to count active devices: its chains of blocks, and the constants that they need.

    A subclass with a `name` becomes a value of `Scenario.scheme` by being defined.

    Attributes:
        coherent: whether K is read from Re ζ, and not from |ζ|².
    """

    name: ClassVar[str]
    coherent: ClassVar[bool]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            _CLASSES[cls.name] = cls

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def antennas(self) -> int:
        return 1

    @property
    def downlink_symbols(self) -> int:
        return self.scenario.n1

    @property
    def uplink_symbols(self) -> int:
        return self.scenario.n2

    @property
    def received_symbols(self) -> int:
        """The items that one slot puts on the coordinator's `received` port."""
        return self.uplink_symbols * self.antennas

    @property
    def downlink_pilot(self) -> str:
        """A user's own symbols are for the uplink; the downlink then sends ones."""
        return self.scenario.pilot if isinstance(self.scenario.pilot, str) else "ones"

    @property
    @abstractmethod
    def slope(self) -> float:
        """The estimate of K is `slope` times the statistic, plus `offset`."""

    @property
    def offset(self) -> float:
        return 0.0

    def check(self) -> None:
        """Raise a ParameterError if the scenario does not suit this scheme."""
        try:
            pilot_sequence(self.uplink_symbols, self.scenario.pilot)
        except ParameterError as error:
            raise ParameterError(f"for the uplink of {self.name}, {error}") from None

    @abstractmethod
    def wire_device(self, device: HierarchicalBlock) -> None:
        """Connect the inside of a `Device`."""

    def wire_beacon(self, beacon: HierarchicalBlock) -> None:
        """Connect the inside of a `Beacon`."""
        if not self.downlink_symbols:
            raise ParameterError(f"{self.name} has no downlink, so it needs no Beacon")
        power = self.scenario.dl_power
        pilot = PilotSource(self.downlink_symbols, self.downlink_pilot, power=power)
        beacon.connect(pilot, beacon["out"])

    def wire_air(self, air: HierarchicalBlock) -> None:
        """Connect the inside of an `Air`."""
        scenario = self.scenario
        path_gain, fading = PathGain(scenario.path_gains), RayleighFading()
        air.connect(air["count"], DeviceSelector(scenario.devices), path_gain, fading)
        air.connect(path_gain, air["path_gain"])

        def link(channel: Block, noise: str, sent: str, heard: str) -> None:
            air.connect(air[sent], channel, AWGN(scenario.noise_power).named(noise), air[heard])
            air.connect(air["count"], channel["count"])
            air.connect(fading, channel["h"])

        if self.downlink_symbols:
            link(DownlinkChannel(self.downlink_symbols), "device_noise", "beacon", "downlink")
        link(UplinkChannel(self.uplink_symbols), "coordinator_noise", "uplink", "received")

    def wire_coordinator(self, coordinator: HierarchicalBlock) -> None:
        """Connect the inside of a `Coordinator`."""
        correlator = Correlator(self.uplink_symbols, self.scenario.pilot)
        estimator = KEstimator(self.scenario)
        coordinator.connect(
            coordinator["received"], correlator, estimator, coordinator["k_relaxed"]
        )
        coordinator.connect(estimator, self.rounding(), coordinator["k_hat"])

    def rounding(self) -> Block:
        """Return the block that turns the estimate into a whole number."""
        if self.scenario.rounding == "ml":
            from ..detectors import MaximumLikelihoodRounding

            return MaximumLikelihoodRounding(self.scenario)
        if self.scenario.rounding == "map":
            from ..priors import MaximumPosteriorRounding

            return MaximumPosteriorRounding(self.scenario)
        return NearestRounding(self.scenario.devices)
