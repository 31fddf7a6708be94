"""What every scheme shares, and how schemes are found."""

import functools
import importlib
import pkgutil
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from ...runtime.model.wiring import HierarchicalBlock
from ..coordinator.correlators import Correlator
from ..coordinator.estimators import KEstimator
from ..coordinator.rounding import (
    MaximumLikelihoodRounding,
    MaximumPosteriorRounding,
    NearestRounding,
)
from ..coordinator.tracking.detector import TrackingDetector
from ..neighbor import check_neighbor
from ..propagation import BareAir, wire_air
from ..settings.fields import Settings
from ..settings.limits import MAX_TRAINING_VALUES
from ..signals.pilots import PilotSource, pilot_sequence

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
        options: which of the fields `antennas`, `debias` and `design_active` it has a use for.
        defaults: its own default for `xi` or `antennas`, as pairs of name and value.
        rounds_estimate: whether the detected K follows from the estimate before rounding alone.
        knows_number: whether a `Device` has the input `device`, its own number from 0 to Q − 1.
        modelled_fields: the fields beyond the paper's that its theory holds for.
    """

    name: ClassVar[str]
    coherent: ClassVar[bool]
    options: ClassVar[tuple[str, ...]] = ()
    defaults: ClassVar[tuple[tuple[str, float], ...]] = ()
    rounds_estimate: ClassVar[bool] = True
    knows_number: ClassVar[bool] = False
    # None of these changes the estimate's distribution, given K and the `path_gains`.
    modelled_fields: ClassVar[tuple[str, ...]] = (
        *("prior", "fading_correlation", "shadowing_db", "hardware"),
        *("burst_ratio", "burst_slots", "quiet_slots", "hold_slots"),
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            _CLASSES[cls.name.lower()] = cls

    def __init__(self, scenario: Settings) -> None:
        self.scenario = scenario

    def __reduce__(self) -> tuple[Any, ...]:
        # What has been worked out and cached is worked out again in another process.
        return type(self), (self.scenario,)

    @property
    def antennas(self) -> int:
        return self.scenario.antennas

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
        if not self.rounds_estimate and self.scenario.rounding != "ni":
            raise ParameterError(
                f"{self.name} does its own rounding, so rounding must be ni, "
                f"not {self.scenario.rounding}"
            )
        try:
            pilot_sequence(self.uplink_symbols, self.scenario.pilot)
        except ParameterError as error:
            raise ParameterError(f"for the uplink of {self.name}, {error}") from None
        check_neighbor(self)
        self._check_calibration()

    def _check_calibration(self) -> None:
        scenario = self.scenario
        if scenario.calibrate == "devices" and not (self.coherent and self.downlink_symbols):
            raise ParameterError(
                f"the devices of {self.name} arrive with random phases, so their own gains cannot "
                "be learnt; choose a scheme with a downlink, or set calibrate to blind"
            )
        most = MAX_TRAINING_VALUES // self.antennas
        if (scenario.training_slots or 0) > most:
            raise ParameterError(
                f"with {self.antennas} antennas, training_slots can be at most {most:,}"
            )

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

    def wire_air(self, air: BareAir) -> None:
        """Connect the inside of an `Air`."""
        wire_air(air, self)

    def wire_coordinator(self, coordinator: HierarchicalBlock) -> None:
        """Connect the inside of a `Coordinator`."""
        correlator = Correlator(self.uplink_symbols, self.scenario.pilot)
        estimator = self.estimator()
        coordinator.connect(
            coordinator["received"], correlator, estimator, coordinator["k_relaxed"]
        )
        if any(port.name == "probability" for port in coordinator.outputs):
            rounding: Block = TrackingDetector(self.scenario, probability=True)
            coordinator.connect(rounding["probability"], coordinator["probability"])
        else:
            rounding = self.rounding()
        coordinator.connect(estimator, rounding, coordinator["k_hat"])

    def estimator(self) -> Block:
        """Return the block that turns a slot's correlations ζ into the estimate."""
        return KEstimator(self.scenario)

    def rounding(self) -> Block:
        """Return the block that turns the estimate into a whole number."""
        if self.scenario.rounding == "ml":
            return MaximumLikelihoodRounding(self.scenario)
        if self.scenario.rounding == "map":
            return MaximumPosteriorRounding(self.scenario)
        if self.scenario.rounding == "track":
            return TrackingDetector(self.scenario)
        return NearestRounding(self.scenario.devices)
