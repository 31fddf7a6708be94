"""What a calibration learnt, and what it cost."""

from dataclasses import dataclass, field
from typing import Any

from ..interactive.tables import Tabular
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from .settings.fields import Settings

# What tables and JSON say of a calibration, beside the scenario's settings.
COLUMNS: dict[str, type] = {
    "training_energy": float,
    "training_downlink_energy": float,
    "total_feedback_bits": int,
    "calibration_scale": float,
    "calibration_problem": str,
}


@dataclass(frozen=True, kw_only=True)
class Calibration(Tabular):
    """What one training learnt, and what it cost.

    Attributes:
        method: "blind" or "devices".
        training_slots: those that it learnt from.
        training_energy, training_downlink_energy: what all devices, and the coordinator, sent in
            them, in mW · symbols; 0 if they were a capture's own slots.
        total_feedback_bits: all that the devices were told.
        scale: the factor on every device's amplitude. For "blind" the coordinator applies it, and
            for "devices" it is part of the `corrections`.
        problem: why it learnt nothing or too little; None if all went well.
        corrections: for "devices", the complex factor by which each multiplies its bursts.
    """

    method: str
    training_slots: int
    training_energy: float = 0.0
    training_downlink_energy: float = 0.0
    total_feedback_bits: int = 0
    scale: float = 1.0
    problem: str | None = None
    corrections: Array | None = field(default=None, repr=False, compare=False)

    def _figures(self) -> dict[str, Any]:
        return {column: getattr(self, column.removeprefix("calibration_")) for column in COLUMNS}


def checked_calibration(scenario: Settings, given: Calibration | None) -> Calibration:
    """Refuse a calibration that is missing, or was made for another kind of scenario."""
    if not isinstance(given, Calibration):
        raise ParameterError(
            f"calibrate is {scenario.calibrate}, so give calibration=experiments.calibrate("
            f"scenario), not {given!r:.60}"
        )
    if given.method != scenario.calibrate:
        raise ParameterError(
            f"the calibration is {given.method}, but calibrate is {scenario.calibrate}; set it to "
            f"{given.method}"
        )
    corrections = () if given.corrections is None else given.corrections
    if given.method == "devices" and len(corrections) != scenario.devices:
        raise ParameterError(
            f"the calibration has corrections for {len(corrections)} devices, and the scenario has "
            f"{scenario.devices}; calibrate this one"
        )
    return given
