"""The scenario: every number that describes a cell and a scheme, checked once.

A field declared here is at once a Python argument, a command-line flag, a key in a scenario file
and something to sweep.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.errors import ParameterError, suggestion
from ..runtime.parameters import Parameter, one_of
from ..runtime.ports import Array, read_only

if TYPE_CHECKING:
    from .schemes.base import Scheme

MAX_DEVICES = 10_000_000
MAX_SYMBOLS = 100_000
PILOT_NAMES = ("ones", "zadoff-chu")
_DEFAULT_DEVICES = 1000
# Within these, no product in the chains leaves the range of float32.
_DBM = Parameter(float, "dBm", at_least=-200, at_most=100)
_LEAST_GAIN_DB = -250


def _field(
    default: Any, help: str, kind: type, check: Callable[[str, Any], Any], **more: Any
) -> Any:
    metadata = {"help": help, "kind": kind, "check": check, **more}
    return dataclasses.field(default=default, metadata=metadata)


def _number(default: float | None, help: str, parameter: Parameter[Any]) -> Any:
    return _field(default, help, parameter.kind, parameter.check)


def _choice(help: str, *choices: str) -> Any:
    return _field(
        choices[0], help, str, lambda name, value: one_of(name, value, choices), choices=choices
    )


def _check_scheme(name: str, value: Any) -> str:
    from .schemes.base import scheme_classes

    return one_of(name, value.lower() if isinstance(value, str) else value, scheme_classes())


def _check_active(name: str, value: Any) -> float:
    number = Parameter(float, at_least=0).check(name, value)
    return int(number) if number.is_integer() else number


def _check_pilot(name: str, value: Any) -> str | tuple[complex, ...]:
    if isinstance(value, str):
        return one_of(name, value, PILOT_NAMES)
    try:
        return tuple(complex(*s) if isinstance(s, list | tuple) else complex(s) for s in value)
    except (TypeError, ValueError):
        raise ParameterError(
            f"pilot must be 'ones', 'zadoff-chu' or a list of symbols, not {value!r:.60}"
        ) from None


def _check_gains(name: str, value: Any) -> tuple[float, ...]:
    gains = np.asarray(value if isinstance(value, Sequence | np.ndarray) else None, object)
    try:
        gains = gains.astype(float)
    except (TypeError, ValueError):
        gains = np.empty(0)
    if gains.ndim != 1 or not 0 < len(gains) <= MAX_DEVICES:
        raise ParameterError(f"{name} must be a list of 1 to {MAX_DEVICES} numbers")
    if not (valid := (gains < 0) & (gains >= _LEAST_GAIN_DB)).all():
        device = int(valid.argmin())
        raise ParameterError(
            f"{name} must lie from {_LEAST_GAIN_DB} dB to below 0 dB, but number {device + 1} is "
            f"{gains[device]:g}; write a loss of 110 dB, or a ratio of 1e-11, as -110"
        )
    return tuple(gains.tolist())


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A cell, its traffic and a scheme. The defaults are the paper's.

    The devices fill a ring around the coordinator evenly by area, one in each of Q annuli of
    equal area, with a path loss of 130 + 37.6 log₁₀(d / km) dB. A ring is thus the same for every
    seed, and gives the average over random drops. For any other cell, give `path_gains_db`.

    >>> scenario = Scenario(scheme="u-cpt", active=12)
    >>> scenario.replace(active=2000)
    Traceback (most recent call last):
    cptdsp.runtime.errors.ParameterError: active (2000) cannot be above devices (1000)
    """

    scheme: str = _field("a-cpt-d", "u-cpt, a-cpt-f or a-cpt-d.", str, _check_scheme)
    active: float = _field(
        5,
        "K, the active devices in a slot; their mean if the traffic is random.",
        float,
        _check_active,
    )
    devices: int = _number(
        None,
        f"Q, all devices: {_DEFAULT_DEVICES}, or as many as there are path gains.",
        Parameter(int, at_least=1, at_most=MAX_DEVICES),
    )
    traffic: str = _choice("How K varies from slot to slot.", "fixed", "bernoulli", "poisson")
    n1: int = _number(
        2, "Downlink pilot symbols.", Parameter(int, at_least=0, at_most=MAX_SYMBOLS // 2)
    )
    n2: int = _number(
        4,
        "Uplink pilot symbols. U-CPT has no downlink, and sends n1 + n2.",
        Parameter(int, at_least=1, at_most=MAX_SYMBOLS // 2),
    )
    xi: float = _number(
        0.01,
        "The probability that an active device stays silent.",
        Parameter(float, above=0, below=1),
    )
    dl_power_dbm: float = _number(30.0, "The coordinator's transmit power.", _DBM)
    rx_power_dbm: float = _number(-110.0, "The target mean power of a device on arrival.", _DBM)
    noise_dbm: float = _number(-120.0, "The noise power at every receiver.", _DBM)
    rounding: str = _choice("To the nearest integer, or by maximum likelihood.", "ni", "ml")
    pilot: str | Sequence[complex] = _field(
        "ones", "The pilot: ones, zadoff-chu, or your own uplink symbols.", list, _check_pilot
    )
    inner_radius_m: float = _number(
        25.0, "The ring's inner radius.", Parameter(float, "m", at_least=1, at_most=1e5)
    )
    outer_radius_m: float = _number(
        500.0, "The ring's outer radius.", Parameter(float, "m", at_least=1, at_most=1e5)
    )
    path_gains_db: Sequence[float] | None = _field(
        None, "Each device's mean path gain, in place of the ring.", list, _check_gains
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                vars(self)[field.name] = field.metadata["check"](field.name, value)
        listed = None if self.path_gains_db is None else len(self.path_gains_db)
        vars(self)["devices"] = self.devices or listed or _DEFAULT_DEVICES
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
        self.model.check()

    @functools.cached_property
    def model(self) -> "Scheme":
        """The scheme's blocks and constants, worked out for this scenario."""
        from .schemes.base import scheme_classes

        return scheme_classes()[self.scheme](self)

    @functools.cached_property
    def path_gains(self) -> Array:
        """β for every device, as ratios."""
        if self.path_gains_db is not None:
            return read_only(10 ** (np.array(self.path_gains_db) / 10))
        inner, outer = self.inner_radius_m / 1000, self.outer_radius_m / 1000
        area_within = (np.arange(self.devices) + 0.5) / self.devices
        squared_km = inner**2 + area_within * (outer**2 - inner**2)
        return read_only(1e-13 * squared_km ** (-3.76 / 2))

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

    def replace(self, **changes: Any) -> "Scenario":
        """Return a scenario with some fields changed."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if changes.get("path_gains_db") is not None:
            del fields["devices"]
        return self.from_dict(fields | changes)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON can hold them; a pilot's symbols become [real, imaginary]."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if not isinstance(self.pilot, str):
            fields["pilot"] = [[symbol.real, symbol.imag] for symbol in self.pilot]
        return {key: list(v) if isinstance(v, tuple) else v for key, v in fields.items()}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Scenario":
        """Make a scenario from `to_dict`'s result, or from any part of it."""
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [key for key in fields if key not in known]:
            raise ParameterError(f"unknown setting {unknown[0]!r}; {suggestion(unknown[0], known)}")
        return cls(**fields)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a TOML scenario file. Its `seed`, if any, is for the command line alone."""
        from .scenario_file import read_settings

        return cls(
            **{key: value for key, value in read_settings(path, []).items() if key != "seed"}
        )

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        defaults |= {"scheme": None, "devices": _DEFAULT_DEVICES}
        texts = {
            key: repr(getattr(self, key)) for key in defaults if getattr(self, key) != defaults[key]
        }
        shown = (
            f"{key}={text if len(text) < 60 else text[:40] + '…)'}" for key, text in texts.items()
        )
        return f"Scenario({', '.join(shown)})"
