"""A scenario in which the coordinator names the active devices."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..runtime.errors import ParameterError
from ..runtime.model.parameters import Parameter
from .scenario import Scenario
from .settings.checks import choice, number, setting, with_checked_names
from .settings.fields import CALIBRATION_FIELDS
from .settings.limits import COUNT_USES, MAX_SIGNATURE_SYMBOLS, MAX_SYMBOLS

if TYPE_CHECKING:
    from .schemes.signatures import SignatureScheme


def _check_table(name: str, value: Any) -> tuple[tuple[complex, ...], ...]:
    """Take rows of symbols, one long list of them, or rows of [real, imaginary] as from JSON."""
    from .signals.pilots import check_signatures

    try:
        table = np.asarray(value)
    except ValueError:
        table = value
    else:
        if table.ndim == 3 and table.shape[2] == 2 and table.dtype.kind in "iuf":
            table = table @ [1, 1j]
        if table.ndim == 1 and table.dtype.kind in "iufc" and table.size <= MAX_SIGNATURE_SYMBOLS:
            return (tuple(table.astype(complex).tolist()),)
    check_signatures(table)
    return tuple(map(tuple, table.astype(complex).tolist()))


@with_checked_names
@dataclass(frozen=True, kw_only=True, repr=False)
class Identification(Scenario):
    """A `Scenario` whose devices send signatures, for `identify`, `sweep`, `record` and `Cell`.

    A slot's `symbols` hold the downlink pilot and the scheme's count, where these are used, and
    the rest is the signature. A device always spends `symbols` · p̄/β on average.

    >>> slot = Identification(symbols=48, detector="map", count="likelihood").model
    >>> slot.downlink_symbols, slot.count_symbols, slot.signatures.shape
    (2, 4, (1000, 42))
    """

    symbols: int = number(
        32,
        "T, all of a slot's symbols: downlink, count and signature.",
        Parameter(int, at_least=1, at_most=MAX_SYMBOLS),
    )
    detector: str = choice(
        "How the devices are found. For coherent they invert their channel.",
        *("coherent", "covariance", "map", "amp", "omp"),
    )
    count: str = choice(
        "Leave out the scheme's count, stop at it, or weigh each K by it.", *COUNT_USES
    )
    capped: float = number(
        0.003,
        "For coherent: the share of channels that are too weak to be inverted in full.",
        Parameter(float, at_least=1e-9, below=1),
        needs=("detector", "coherent"),
    )
    signatures: Sequence[Sequence[complex]] | None = setting(
        None, "A row of symbols for each device, in place of random phases.", list, _check_table
    )

    def _check_applies(self, field: dataclasses.Field[Any]) -> None:
        if field.name == "antennas" and self.detector == "coherent":
            raise ParameterError(
                "a device can invert its channel to one antenna only, so coherent cannot use "
                f"{self.antennas}; choose another detector, such as covariance"
            )
        if field.metadata.get("needs") and field.name != "prior":
            super()._check_applies(field)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.calibrate == "blind":
            raise ParameterError(
                "signatures give no estimates on a lattice, so calibrate cannot be blind; "
                "use devices, with the detector coherent"
            )
        if self.calibrate == "devices" and self.detector != "coherent":
            raise ParameterError(
                f"for {self.detector} the devices arrive with random phases, so their own gains "
                "cannot be learnt; use the detector coherent, or leave calibrate out"
            )
        length = self.model.signature_symbols
        if self.devices * length > MAX_SIGNATURE_SYMBOLS:
            raise ParameterError(
                f"the signatures may have {MAX_SIGNATURE_SYMBOLS:,} symbols in all, not "
                f"{self.devices:,} devices times {length:,}"
            )
        if self.antennas * self.model.uplink_symbols > MAX_SYMBOLS:
            raise ParameterError(f"antennas times symbols must be at most {MAX_SYMBOLS:,}")

    @classmethod
    def _from(cls, scenario: Scenario, changes: Mapping[str, Any]) -> Self:
        """Like `replace`, but from a plain scenario too."""
        names = {field.name for field in dataclasses.fields(scenario)} - {*vars(scenario)["_unset"]}
        return cls.from_dict({name: getattr(scenario, name) for name in names} | {**changes})

    @functools.cached_property
    def _counting(self) -> Scenario | None:
        """The scenario of the count alone. A scheme for one antenna counts at the first."""
        from .schemes.base import scheme_classes

        if self.count == "none":
            return None
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Scenario)}
        if "antennas" not in scheme_classes()[self.scheme].options:
            del fields["antennas"]
        if self.rounding != "map":
            del fields["prior"]
        # The devices are calibrated by their signatures, and that serves their count too.
        fields = {name: value for name, value in fields.items() if name not in CALIBRATION_FIELDS}
        if self.calibrate != "none":
            del fields["common_gain_db"]
        return Scenario(**fields)

    @property
    def model(self) -> "SignatureScheme":
        """The slot's parts, its `signatures`, and their `arrival_power`."""
        from .schemes.signatures import Arm, SignatureScheme

        counter = self._counting.model if self._counting else None
        model = vars(self).get("_model")
        if model is None or model.counter is not counter:
            arm = Arm(
                self.symbols,
                counter,
                self.capped if self.detector == "coherent" else None,
                None if self.signatures is None else np.array(self.signatures),
            )
            vars(self)["_model"] = model = SignatureScheme(self, arm)
        return model

    def to_dict(self) -> dict[str, Any]:
        rows = [[[s.real, s.imag] for s in row] for row in self.signatures or ()]
        return super().to_dict() | {"signatures": rows or None}
