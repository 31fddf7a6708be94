"""Rates and energies as the tables of results show them."""

import math

ENERGY_HEADER = ("tx mW", "energy/slot", "downlink/slot")
ENERGY_KEYS = ("tx_power", "energy_per_slot", "downlink_energy_per_slot")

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


def amount(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 999.5 <= value < 1e7 else f"{value:.3g}"
