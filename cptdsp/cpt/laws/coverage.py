"""What the theory covers: which settings, and which chains of blocks.

A scheme's formula speaks for the chain of the class that defines it. A subclass that changes that
chain does not inherit the formula, unless it defines it again.
"""

import dataclasses
from typing import Any

from ...runtime.errors import ParameterError
from ..editions import is_shipped
from ..settings.fields import Model, Settings

# A field that is not listed is refused when it is set, so a new option cannot go unnoticed.
PAPER_FIELDS = frozenset(
    {"scheme", "active", "devices", "traffic", "n1", "n2", "xi", "rounding", "pilot"}
    | {"dl_power_dbm", "rx_power_dbm", "noise_dbm"}
    | {"inner_radius_m", "outer_radius_m", "path_gains_db"}
)

# The members of a scheme on which each of its formulas rests.
_SENDING = (
    *("wire_air", "wire_beacon", "wire_device", "_wire_precoding", "power_control"),
    *("estimate_noise", "fading_law"),
)
_ESTIMATING = (*_SENDING, "wire_coordinator", "estimator", "coherent")
_RESTS_ON = {
    "tx_power": _SENDING,
    "distribution": _ESTIMATING,
    "pmf": (*_ESTIMATING, "rounding"),
}


class NoTheoryError(ParameterError):
    """The theory does not cover a scenario. Simulation does."""


def unmodelled(scenario: Settings) -> dict[str, Any]:
    """Return the defaults of those fields that are set and that the theory knows nothing of."""
    return set_beyond(scenario, {*PAPER_FIELDS, "antennas", *scenario.model.modelled_fields})


def set_beyond(scenario: Settings, known: set[str]) -> dict[str, Any]:
    return {
        field.name: field.default
        for field in dataclasses.fields(scenario)
        if field.name not in known and getattr(scenario, field.name) != field.default
    }


def owner(scheme: Model, member: str) -> type:
    """Return the class from which a scheme has a member."""
    kind = type(scheme)
    return next((each for each in kind.__mro__ if member in vars(each)), kind)


def departures(scheme: Model, formula: str) -> list[str]:
    """Return the members by which a scheme's chain differs from the one that a formula is for."""
    order, author = type(scheme).__mro__, owner(scheme, formula)
    known = order[order.index(author) :]
    changed = [name for name in _RESTS_ON[formula] if _find(order, name) is not _find(known, name)]
    # Our formulas go by `amplitude`, so a power control will do just if it agrees with that.
    if "power_control" in changed:
        changed.remove("power_control")
    elif not is_shipped(author):
        return changed
    return changed if getattr(scheme, "_follows_amplitude", True) else [*changed, "power_control"]


def check_formula(scheme: Model, formula: str) -> None:
    """Refuse a formula that was written for another chain than the scheme's."""
    if changed := departures(scheme, formula):
        if changed == ["power_control"]:
            raise NoTheoryError(
                f"{scheme.name}'s power_control does not send what its amplitude says; "
                "make the two agree, or simulate"
            )
        raise NoTheoryError(
            f"{scheme.name} has its own {changed[0]}, which the theory of "
            f"{owner(scheme, formula).__name__} knows nothing of; give its class a {formula} "
            "method, or simulate"
        )


def _find(classes: tuple[type, ...], member: str) -> object:
    return next((vars(each)[member] for each in classes if member in vars(each)), None)
