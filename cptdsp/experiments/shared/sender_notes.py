"""A recording's notes as a tag, so that `detect` can check its settings against a pipe's sender."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ...cpt.scenario import Scenario
from ...cpt.settings.fields import CALIBRATION_FIELDS
from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag

KEY = "cptdsp:notes"
VERSION = 1

# The receiver's own choices, and what befalls the signal without its knowing.
_UNCHECKED = (
    *("rounding", "prior", "carrier_offset", "timing_offset"),
    *("phase_error_deg", "gain_error_db", "hardware", "common_gain_db"),
    *("neighbor_distance_m", "neighbor_sends", *CALIBRATION_FIELDS),
)
# Only a rounding with a prior looks at these.
_TRAFFIC = ("active", "traffic", "burst_ratio", "burst_slots", "quiet_slots", "hold_slots")


def notes_tags(metadata: Mapping[str, Any]) -> list[Tag]:
    """Return the tag for the first item of a pipe, if the metadata has a scenario."""
    fields = metadata.get("cptdsp:scenario")
    if not isinstance(fields, Mapping):
        return []
    notes = {
        "version": VERSION,
        "scenario": {name: _brief(value) for name, value in fields.items()},
        "samples_per_symbol": metadata.get("cptdsp:samples_per_symbol"),
    }
    # As text, it passes through GNU Radio and SigMF unchanged.
    return [Tag(0, KEY, json.dumps(notes, separators=(",", ":")))]


def _brief(value: Any) -> Any:
    """A list, which may hold millions of path gains, travels as its hash."""
    if not isinstance(value, list):
        return value
    return [hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]]


class SenderCheck(Block):
    """Passes samples on, unless their sender's notes contradict a setting that was only assumed.

    Attributes:
        heard: whether such notes have come.
    """

    inputs, outputs = (Port("in", None),), (Port("out", None),)
    heard = False

    def __init__(
        self, scenario: Scenario, given: Scenario | Mapping[str, Any] | None, framed: bool
    ) -> None:
        self._scenario, self._framed = scenario, framed
        self._given = set(vars(given) if isinstance(given, Scenario) else given or ())

    def work(self, samples: Array) -> Array:
        for tag in self.input_tags[0]:
            if tag.key == KEY and (notes := _parse(tag.value)):
                self.heard = True
                if flags := self._missing_flags(*notes):
                    raise ParameterError(
                        "the samples were made with other settings than those assumed; give "
                        f"{' '.join(flags)} (or the same in Python)"
                    )
        return samples

    def _missing_flags(self, sent: Mapping[str, Any], sps: Any) -> list[str]:
        used, skipped = self._scenario.to_dict(), {*self._given, *_UNCHECKED}
        if self._scenario.rounding not in ("map", "track"):
            skipped.update(_TRAFFIC)
        if self._scenario.rounding != "track":
            skipped.add("fading_correlation")
        if "path_gains_db" in self._given or sent.get("path_gains_db"):
            skipped.add("devices")
        flags = [
            _flag(name, sent[name])
            for name, value in used.items()
            if name not in skipped and sent.get(name) not in (None, _brief(value))
        ]
        return flags + [_flag("sps", sps)] * bool(sps and not self._framed)


def _parse(text: Any) -> tuple[Mapping[str, Any], Any] | None:
    try:
        notes = json.loads(text)
        if notes["version"] == VERSION:
            return dict(notes["scenario"]), notes["samples_per_symbol"]
    except (TypeError, ValueError, LookupError, RecursionError):
        pass
    return None


def _flag(name: str, value: Any) -> str:
    flag = "path-gains" if name == "path_gains_db" else name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    # The value is the sender's text, on its way to a terminal.
    shown = "FILE" if isinstance(value, list) else ascii(value).strip("'").removesuffix(".0")
    return f"--{flag} {shown:.40}"
