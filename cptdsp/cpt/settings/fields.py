"""Every number that describes a cell, checked once.

A field declared here is at once a Python argument, a command-line flag, a key in a scenario file
and something to sweep.
"""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ...runtime.arrays import Array, read_only
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import Parameter
from .checks import (
    DBM,
    Usual,
    UsualFloat,
    UsualInt,
    bursty,
    check_active,
    check_gains,
    check_pilot,
    check_prior,
    check_switch,
    choice,
    number,
    setting,
    spread,
)
from .limits import MAX_ANTENNAS, MAX_DEVICES, MAX_SYMBOLS, MAX_TRAINING_SLOTS
from .population import gains_from_afar, ring_gains, shadowed

DEFAULT_DEVICES = 1000
# The settings that each way to calibrate has a use for, and their defaults.
CALIBRATION_DEFAULTS: dict[str, dict[str, int]] = {
    "none": {},
    "blind": {"training_slots": 5000},
    "devices": {"training_slots": 20_000, "feedback_bits": 12},
}
CALIBRATION_FIELDS = ("calibrate", "training_slots", "feedback_bits")


class Model(Protocol):
    """What the layers below the schemes know of one. `Scheme` says what each member means."""

    name: ClassVar[str]
    coherent: ClassVar[bool]
    rounds_estimate: ClassVar[bool]
    knows_number: ClassVar[bool]
    modelled_fields: ClassVar[tuple[str, ...]]

    @property
    def scenario(self) -> "Settings": ...
    @property
    def antennas(self) -> int: ...
    @property
    def downlink_symbols(self) -> int: ...
    @property
    def uplink_symbols(self) -> int: ...
    @property
    def received_symbols(self) -> int: ...
    @property
    def slope(self) -> float: ...
    @property
    def offset(self) -> float: ...
    def __hash__(self) -> int: ...


@dataclass(frozen=True, kw_only=True)
class Settings(ABC):
    """A `Scenario` as the layers below the schemes see it: its fields, and an unknown `model`."""

    scheme: str
    active: float = setting(
        5,
        "K, the active devices in a slot; their mean if the traffic is random.",
        float,
        check_active,
    )
    devices: int = number(
        None,
        f"Q, all devices: {DEFAULT_DEVICES}, or as many as there are path gains.",
        Parameter(int, at_least=1, at_most=MAX_DEVICES),
    )
    traffic: str = choice(
        "How K varies from slot to slot.", "fixed", "bernoulli", "poisson", "bursty"
    )
    burst_ratio: float = bursty(10.0, "how many times faster devices wake in a burst.", 1e6)
    burst_slots: float = bursty(200.0, "the mean length of a burst.", 1e9)
    quiet_slots: float = bursty(800.0, "the mean time between bursts.", 1e9)
    hold_slots: float = bursty(20.0, "the mean number of slots that a device stays active.", 1e9)
    n1: int = number(
        2, "Downlink pilot symbols.", Parameter(int, at_least=0, at_most=MAX_SYMBOLS // 2)
    )
    n2: int = number(
        4,
        "Uplink pilot symbols. With no downlink, u-cpt and u-cpt-o send n1 + n2.",
        Parameter(int, at_least=1, at_most=MAX_SYMBOLS // 2),
    )
    xi: float = number(
        UsualFloat(0.01),
        "The probability that an active device stays silent; 1e-5 by default for a-cpt-s.",
        Parameter(float, above=0, below=1),
    )
    dl_power_dbm: float = number(30.0, "The coordinator's transmit power.", DBM)
    rx_power_dbm: float = number(-110.0, "The target mean power of a device on arrival.", DBM)
    noise_dbm: float = number(-120.0, "The noise power at every receiver.", DBM)
    rounding: str = choice(
        "To the nearest integer, by maximum likelihood, by maximum posterior, "
        "or by tracking K from slot to slot.",
        "ni",
        "ml",
        "map",
        "track",
    )
    prior: str | Sequence[float] | None = setting(
        None,
        "For map rounding: binomial, poisson, or the probabilities of K = 0, 1, ... "
        "By default the traffic's own law, and poisson if that is fixed.",
        list,
        check_prior,
        needs=("rounding", "map"),
    )
    pilot: str | Sequence[complex] = setting(
        "ones", "The pilot: ones, zadoff-chu, or your own uplink symbols.", list, check_pilot
    )
    inner_radius_m: float = number(
        25.0, "The ring's inner radius.", Parameter(float, "m", at_least=1, at_most=1e5)
    )
    outer_radius_m: float = number(
        500.0, "The ring's outer radius.", Parameter(float, "m", at_least=1, at_most=1e5)
    )
    path_gains_db: Sequence[float] | None = setting(
        None, "Each device's mean path gain, in place of the ring.", list, check_gains
    )
    antennas: int = number(
        UsualInt(1),
        "M, the coordinator's antennas, for u-cpt, u-cpt-o and a-cpt-s; 2 by default for a-cpt-s.",
        Parameter(int, at_least=1, at_most=MAX_ANTENNAS),
        by_scheme=True,
    )
    debias: bool = setting(
        False,
        "Spend more power to undo a weak downlink's bias.",
        bool,
        check_switch,
        by_scheme=True,
    )
    design_active: int = number(
        5,
        "The K that a-cpt-r is tuned for.",
        Parameter(int, at_least=1, at_most=1000),
        by_scheme=True,
    )
    rician_factor: float = number(
        0.0,
        "The line of sight's power over the scattered, as a ratio; 0 is Rayleigh fading.",
        Parameter(float, at_least=0, at_most=1000),
    )
    fading_correlation: float = number(
        0.0,
        "The correlation of a device's channel from one slot to the next.",
        Parameter(float, at_least=0, below=1),
    )
    carrier_offset: float = spread("The devices' RMS carrier offset, in symbol rates.", "", 0.5)
    timing_offset: float = spread("The devices' RMS timing error, in symbols.", "symbols", 2)
    phase_error_deg: float = spread("The RMS reciprocity error in phase.", "degrees", 360)
    gain_error_db: float = spread("The RMS reciprocity error in gain.", "dB", 20)
    peak_power_dbm: float | None = number(None, "The most that a device can send.", DBM)
    hardware: str = choice(
        "Whether the offsets and reciprocity errors are new in each slot, or each device's own.",
        "per-slot",
        "per-device",
    )
    shadowing_db: float = spread("The RMS of log-normal shadowing, which a device knows.", "dB", 20)
    common_gain_db: float = number(
        0.0,
        "How much too strong all devices arrive, unknown to the coordinator.",
        Parameter(float, "dB", at_least=-40, at_most=40),
    )
    neighbor_distance_m: float | None = number(
        None,
        "The distance to the coordinator of a second cell, as loaded as this one.",
        Parameter(float, "m", at_least=1, at_most=1e6),
    )
    neighbor_sends: str = choice(
        "What that cell sends: our pilots, only our uplink pilot, orthogonal ones, or data.",
        "same-pilots",
        "same-uplink",
        "other-pilots",
        "data",
    )
    calibrate: str = choice(
        "Learn the scale from unlabelled slots, or each device's gain and phase with feedback.",
        *CALIBRATION_DEFAULTS,
    )
    training_slots: int | None = number(
        None,
        "The slots that calibration learns from: 5000 for blind, and 20000 for devices.",
        Parameter(int, at_least=2, at_most=MAX_TRAINING_SLOTS),
    )
    feedback_bits: int | None = number(
        None,
        "The bits of each device's correction, half for gain and half for phase: 12 by default.",
        Parameter(int, at_least=1, at_most=32),
    )

    def __post_init__(self) -> None:
        # What was left at a default that a scheme may replace stays so through `replace`.
        unset = [name for name, value in vars(self).items() if isinstance(value, Usual)]
        own = self._scheme_defaults()
        vars(self).update({name: own[name] for name in unset if name in own}, _unset=unset)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                vars(self)[field.name] = field.metadata["check"](field.name, value)
        listed = None if self.path_gains_db is None else len(self.path_gains_db)
        vars(self)["devices"] = self.devices or listed or DEFAULT_DEVICES
        if listed not in (None, self.devices):
            raise ParameterError(f"devices is {self.devices}, but there are {listed} path gains")
        if self.active > self.devices:
            raise ParameterError(f"active ({self.active}) cannot be above devices ({self.devices})")
        if self.traffic == "fixed" and self.active % 1:
            raise ParameterError(
                f"active must be a whole number, not {self.active}, unless traffic is random"
            )
        if self.inner_radius_m > self.outer_radius_m:
            raise ParameterError("inner_radius_m cannot be above outer_radius_m")
        if self.neighbor_distance_m is None and self.neighbor_sends != Settings.neighbor_sends:
            raise ParameterError("neighbor_sends is only for a neighbour; set neighbor_distance_m")
        if isinstance(self.prior, tuple) and any(self.prior[self.devices + 1 :]):
            raise ParameterError(f"the prior allows a K above devices ({self.devices}); shorten it")
        self._settle_calibration()

    def _settle_calibration(self) -> None:
        defaults = CALIBRATION_DEFAULTS[self.calibrate]
        for name in CALIBRATION_FIELDS[1:]:
            if getattr(self, name) is None and name in defaults:
                vars(self)[name] = defaults[name]
                vars(self)["_unset"].append(name)
            elif getattr(self, name) is not None and name not in defaults:
                takers = [way for way, own in CALIBRATION_DEFAULTS.items() if name in own]
                raise ParameterError(
                    f"{name} has no use when calibrate is {self.calibrate}; leave it out, or set "
                    f"calibrate to {' or '.join(takers)}"
                )

    @abstractmethod
    def _scheme_defaults(self) -> dict[str, float]: ...

    @property
    @abstractmethod
    def model(self) -> Model:
        """The scheme's blocks and constants, worked out for these settings."""

    @functools.cached_property
    def path_gains(self) -> Array:
        """β for every device, as ratios, shadowing included."""
        return read_only(shadowed(_unshadowed_gains(self), self.shadowing_db, "shadowing"))

    @property
    def dl_power(self) -> float:
        """p, in mW."""
        return 10 ** (self.dl_power_dbm / 10)

    @property
    def rx_power(self) -> float:
        """p̄, in mW."""
        return 10 ** (self.rx_power_dbm / 10)

    @property
    def noise_power(self) -> float:
        """σ², in mW."""
        return 10 ** (self.noise_dbm / 10)

    def replace(self, **changes: Any) -> Self:
        """Return a scenario with some fields changed. A new scheme brings its own defaults.

        A setting goes with the choice that it served, as `feedback_bits` with `calibrate`.
        """
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields |= {name: getattr(Settings, name) for name in vars(self)["_unset"]}
        if changes.get("path_gains_db") is not None:
            del fields["devices"]
        return self.from_dict(overridden(type(self), fields, changes))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON can hold them; a pilot's symbols become [real, imaginary]."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if not isinstance(self.pilot, str):
            fields["pilot"] = [[symbol.real, symbol.imag] for symbol in self.pilot]
        return {key: list(v) if isinstance(v, tuple) else v for key, v in fields.items()}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Make a scenario from `to_dict`'s result, or from any part of it."""
        return cls(**{str(name): value for name, value in fields.items()})


def overridden(
    kind: type[Settings], fields: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the fields under the changes, less those that served a choice which is changed."""
    served = {
        name: ("calibrate", [way for way, own in CALIBRATION_DEFAULTS.items() if name in own])
        for name in CALIBRATION_FIELDS[1:]
    }
    for field in dataclasses.fields(kind):
        if needs := field.metadata.get("needs"):
            served[field.name] = needs[0], [needs[1]]
    if hasattr(kind, "detector"):
        del served["prior"]  # It serves the detectors too, whatever the rounding.
    merged = {**fields, **changes}
    for name, (chooser, ways) in served.items():
        before, after = (str(each.get(chooser)).strip().lower() for each in (fields, merged))
        if name not in changes and before in ways and after not in ways:
            merged.pop(name, None)
    return merged


def _unshadowed_gains(scenario: Settings) -> Array:
    if scenario.path_gains_db is not None:
        return 10 ** (np.array(scenario.path_gains_db) / 10)
    return ring_gains(scenario.devices, scenario.inner_radius_m, scenario.outer_radius_m)


def cross_gains(scenario: Settings) -> Array:
    """Return β between each device and the other cell's coordinator, with its own shadowing."""
    distance_m = scenario.neighbor_distance_m or 0
    gains = gains_from_afar(_unshadowed_gains(scenario), distance_m, scenario.inner_radius_m)
    return shadowed(gains, scenario.shadowing_db, "cross shadowing")
