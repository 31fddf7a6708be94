"""What other parts ask of a scenario's settings, beyond the fields themselves."""

import dataclasses
from typing import Any, TypeVar

from ...runtime.errors import ParameterError
from .fields import Settings

_Scenario = TypeVar("_Scenario", bound=Settings)

_FIELDS_IN_EVERY_FILE = {
    *("scheme", "active", "devices", "traffic", "burst_ratio", "burst_slots", "quiet_slots"),
    *("hold_slots", "n1", "n2", "xi", "dl_power_dbm", "rx_power_dbm", "noise_dbm", "rounding"),
    *("prior", "pilot", "inner_radius_m", "outer_radius_m", "path_gains_db", "antennas", "debias"),
    *("design_active", "rician_factor", "fading_correlation", "carrier_offset", "timing_offset"),
    *("phase_error_deg", "gain_error_db", "peak_power_dbm"),
}
# A file that lacks one of these settings may be older than it, and so had the default.
LATER_DEFAULTS = {
    field.name: field.default
    for field in dataclasses.fields(Settings)
    if field.name not in _FIELDS_IN_EVERY_FILE
}


def uncalibrated(scenario: _Scenario, **changes: Any) -> _Scenario:
    """Return the scenario with no calibration; itself if it has none, and nothing changes."""
    if scenario.calibrate == "none" and not changes:
        return scenario
    return scenario.replace(calibrate="none", **changes)


def behind_calibration(scenario: _Scenario) -> _Scenario:
    """Return the scenario as the blocks after a calibration are to take it."""
    return scenario if scenario.calibrate == "none" else uncalibrated(scenario, common_gain_db=0)


def holds_devices(scenario: Settings) -> bool:
    """Whether a device that is active in one slot tends to be so in the next."""
    return scenario.traffic == "bursty" and scenario.hold_slots > 1


def model_of(scenario: Settings, scheme: str, user: str) -> Any:
    """Return the scenario's model, which must be the scheme of this name or be derived from it."""
    lineage = type(scenario.model).__mro__ if isinstance(scenario, Settings) else ()
    if not any(vars(each).get("name") == scheme for each in lineage):
        raise ParameterError(
            f"{user} needs a Scenario with scheme={scheme!r}, not {scenario!r:.60}"
        )
    return scenario.model
