"""What `record` notes in a SigMF recording, so that `detect` needs no settings for it.

The SigMF writer adds `cptdsp:version` and `cptdsp:scale`, and the reader refuses a newer version.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...captures.errors import CaptureError
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import scheme_classes
from ...cpt.settings.derived import LATER_DEFAULTS
from ...cpt.settings.fields import CALIBRATION_FIELDS
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import real

_CELL = ("devices", "path_gains_db")


class Notes(NamedTuple):
    """Each field is a global one in the `cptdsp:` namespace, and may be absent."""

    scenario: Mapping[str, Any] | None = None
    seed: int | None = None
    samples_per_symbol: float | None = None
    symbol_rate: float | None = None

    def to_metadata(self) -> dict[str, Any]:
        kind = "framed waveform" if self.samples_per_symbol else "uplink symbols, slot after slot"
        noted = {f"cptdsp:{k}": v for k, v in self._asdict().items() if v is not None}
        if self.scenario:
            # An earlier cptdsp refuses settings that it does not know, even unused ones.
            noted["cptdsp:scenario"] = {
                k: v for k, v in self.scenario.items() if v != LATER_DEFAULTS.get(k, ...)
            }
        return {"core:description": f"Simulated coordinated pilot transmission: {kind}", **noted}

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any], name: str) -> "Notes":
        notes = cls(*(metadata.get(f"cptdsp:{key}") for key in cls._fields))
        try:
            if not isinstance(notes.scenario, Mapping | None):
                raise ParameterError("cptdsp:scenario must be an object of settings")
            for key in ("samples_per_symbol", "symbol_rate"):
                if getattr(notes, key) is not None:
                    real(f"cptdsp:{key}", getattr(notes, key), above=0)
        except ParameterError as error:
            raise CaptureError(
                f"in the metadata of {name}, {error}; correct or remove it"
            ) from None
        return notes

    def scenario_with(self, given: Scenario | Mapping[str, Any] | None, name: str) -> Scenario:
        """Return the scenario to detect with: the noted one, under the settings that are given."""
        if isinstance(given, Scenario):
            return given
        if not isinstance(given, Mapping | None):
            raise ParameterError(f"scenario must be a cpt.Scenario or a dict, not {given!r:.60}")
        given, fields = dict(given or {}), dict(self.scenario or {})
        for field in dataclasses.fields(Scenario):
            # A noted setting goes with the choice that it served, as a prior with its rounding.
            choice, served = field.metadata.get("needs", (None, None))
            if given.get(choice, served) != served:
                fields.pop(field.name, None)
        if given.get("calibrate", fields.get("calibrate")) != fields.get("calibrate"):
            fields = {k: v for k, v in fields.items() if k not in CALIBRATION_FIELDS}
        if scheme := scheme_classes().get(str(given.get("scheme")).lower()):
            if "antennas" not in (*given, *scheme.options) and fields.get("antennas", 1) != 1:
                raise ParameterError(
                    f"{name} was recorded with {fields['antennas']!r:.20} antennas, and "
                    f"{scheme.name} reads one; leave out --scheme (scheme=)"
                )
            for field in dataclasses.fields(Scenario):
                if field.metadata.get("by_scheme") and field.name not in scheme.options:
                    fields.pop(field.name, None)
        if cell := {k: v for k, v in given.items() if k in _CELL}:
            # Another cell replaces the noted one whole, and the true K must not stand in its way.
            devices = Scenario.from_dict({"active": 0, **cell}).devices
            active = real("active", fields.get("active", Scenario.active))
            fields = {k: v for k, v in fields.items() if k not in _CELL}
            fields["active"] = min(active, devices)
        try:
            return Scenario.from_dict(fields | given)
        except ParameterError as error:
            if self.scenario is None:
                raise
            raise ParameterError(f"with the scenario that {name} carries, {error}") from None

    def check_feedback(self, scenario: Scenario, name: str) -> None:
        """Refuse to calibrate devices, unless the capture says that they were calibrated so."""
        noted = self.scenario or {}
        is_as_noted = all(noted.get(key) == getattr(scenario, key) for key in CALIBRATION_FIELDS)
        if scenario.calibrate == "devices" and not is_as_noted:
            raise ParameterError(
                f"no feedback can reach the devices in {name}, so leave out --calibrate devices "
                "(calibrate=) and its settings; devices that were corrected before need none, and "
                "detect can learn the common scale with blind"
            )

    def rate_with(
        self, stated: float | None, symbol_rate: float | None, sample_rate: float | None
    ) -> float | None:
        """Return the samples a symbol to detect with; None for aligned symbols."""
        if stated is None and symbol_rate is None:
            # The noted symbol rate still holds for a recording that has been resampled.
            stated = None if sample_rate and self.symbol_rate else self.samples_per_symbol
            symbol_rate = self.symbol_rate if sample_rate else None
        return samples_a_symbol(stated, symbol_rate, sample_rate)


def samples_a_symbol(
    stated: float | None, symbol_rate: float | None, sample_rate: float | None
) -> float | None:
    """Return the stated samples a symbol, or the ratio of the rates; None for aligned symbols."""
    if symbol_rate is None:
        return stated
    symbol_rate = real("symbol_rate", symbol_rate, above=0)
    if sample_rate is None:
        if stated is None:
            raise ParameterError(
                "a symbol rate needs the sample rate, which is not known; give --sample-rate "
                "(sample_rate=), or --sps (samples_per_symbol=)"
            )
        return stated
    ratio = real("sample_rate", sample_rate, above=0) / symbol_rate
    if stated is not None and abs(real("samples_per_symbol", stated) / ratio - 1) > 1e-3:
        raise ParameterError(
            f"the rates give {ratio:.6g} samples a symbol, not {stated:g}; leave out either "
            "--sps (samples_per_symbol=) or --symbol-rate (symbol_rate=)"
        )
    return ratio
