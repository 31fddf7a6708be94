"""From what a caller gives to the `Identification` that runs."""

from collections.abc import Mapping
from typing import Any

from ...cpt.identification import Identification
from ...cpt.scenario import Scenario
from ...runtime.errors import ParameterError
from ..shared.recording_notes import Notes

_Given = Identification | Mapping[str, Any] | None


def identification_of(scenario: Scenario | None, **changes: Any) -> Identification:
    """Return the scenario with those changes that are not None.

    A block as the detector has the devices send as an `Identification` says, and otherwise
    with no downlink.
    """
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise ParameterError(f"identify needs a cpt.Scenario, not {scenario!r:.60}")
    if callable(changes.get("detector")):
        changes["detector"] = None if isinstance(scenario, Identification) else "map"
    given = {name: value for name, value in changes.items() if value is not None}
    return Identification._from(scenario, given)


def with_detector(given: _Given, detector: str) -> _Given:
    if isinstance(given, Identification):
        return given.replace(detector=detector)
    return {**(given or {}), "detector": detector} if isinstance(given, Mapping | None) else given


def identification_for(metadata: Mapping[str, Any], given: _Given, name: str) -> Identification:
    """Return the scenario that a capture notes, under the settings that are given."""
    if isinstance(given, Identification):
        return given
    if not isinstance(given, Mapping | None):
        raise ParameterError(f"scenario must be a cpt.Identification or a dict, not {given!r:.60}")
    noted = Notes.from_metadata(metadata, name).scenario
    if noted is None:
        return Identification.from_dict(given or {})
    if "symbols" not in noted:
        raise ParameterError(
            f"{name} holds counting pilots and no signatures; use detect, or record with --symbols"
        )
    try:
        sent = Identification.from_dict(noted)
        scenario = sent.replace(**(given or {}))
    except ParameterError as error:
        raise ParameterError(f"with the scenario that {name} carries, {error}") from None
    if _layout(scenario) != _layout(sent):
        raise ParameterError(
            f"{name} was sent for --symbols {sent.symbols} --detector {sent.detector} --count "
            f"{sent.count} --antennas {sent.antennas}, and the settings given need other symbols; "
            "leave them out"
        )
    return scenario


def _layout(scenario: Identification) -> tuple[int, ...]:
    slot = scenario.model
    return slot.antennas, slot.count_symbols, slot.signature_symbols, slot.arm.capped is None
