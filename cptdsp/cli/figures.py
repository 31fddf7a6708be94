"""Rates and energies as the tables of results show them."""

import math
from typing import TYPE_CHECKING, Any

from .output import table

if TYPE_CHECKING:
    from ..cpt.calibration import Calibration
    from ..cpt.scenario import Scenario

ENERGY_HEADER = ("tx mW", "energy/slot", "downlink/slot")
ENERGY_KEYS = ("tx_power", "energy_per_slot", "downlink_energy_per_slot")
ONE_TRAINING = "An interval holds for its one training; another seed trains anew."

# The theory's numerical error.
_LEAST_PREDICTED = 1e-9


def percent(success: float) -> str:
    """Show a success with enough digits to tell it from 100 %.

    >>> percent(0.91787), percent(1 - 1.2e-6)
    ('91.79 %', '99.99988 %')
    """
    missing = 100 * (1 - success)
    is_near = 100 * _LEAST_PREDICTED <= missing < 0.01
    return f"{100 * success:.{1 - math.floor(math.log10(missing)) if is_near else 2}f} %"


def rate(share: float) -> str:
    return "0" if not share else f"{share:.4f}" if share >= 0.01 else f"{share:.2e}"


def interval(low: float, high: float) -> str:
    return f"{rate(low)} to {rate(high)}"


def predicted_rate(success: float | None) -> str:
    if success is None:
        return "-"
    return rate(1 - success) if 1 - success >= _LEAST_PREDICTED else f"< {_LEAST_PREDICTED:g}"


def calibration_figures(scenario: "Scenario", calibration: "Calibration | None") -> dict[str, Any]:
    """Return what a calibration spent and learnt, under the names of a sweep's columns."""
    if calibration is None:
        return {}
    return {
        "calibrate": calibration.method,
        "training_slots": calibration.training_slots,
        "feedback_bits": scenario.feedback_bits,
        **calibration._figures(),
    }


def calibration_cells(figures: dict[str, Any]) -> dict[str, str]:
    """Return the same for a table, by their headings."""
    scale = figures["calibration_scale"]
    found_none = figures["calibrate"] == "blind" and figures["calibration_problem"]
    return {
        "training slots": _total(figures["training_slots"]),
        "their energy": _total(figures["training_energy"]),
        "downlink": _total(figures["training_downlink_energy"]),
        "feedback bits": _total(figures["total_feedback_bits"]),
        "scale": "no lattice" if found_none else "-" if scale is None else f"{scale:.4f}",
    }


def _total(value: float | None) -> str:
    return f"{value:,.0f}" if value and 100 <= value < 1e12 else amount(value)


def calibration_table(figures: dict[str, dict[str, Any]]) -> str:
    """Return a row for each of the named calibrations, which were all made in one way."""
    cells = {name: calibration_cells(each) for name, each in figures.items()}
    header = [f"calibrate {next(iter(figures.values()))['calibrate']}", *next(iter(cells.values()))]
    rows = [[name, *each.values()] for name, each in cells.items()]
    return table([header, *rows])


def amount(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 999.5 <= value < 1e7 else f"{value:.3g}"
