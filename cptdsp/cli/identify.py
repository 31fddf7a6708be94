"""`cptdsp identify`."""

import warnings
from typing import Any

import click

from ..cpt.identification import Identification
from ..runtime.errors import CptdspWarning
from .capture_options import file_options
from .figures import (
    ENERGY_HEADER,
    ENERGY_KEYS,
    ONE_TRAINING,
    amount,
    calibration_figures,
    calibration_table,
    interval,
    percent,
    rate,
)
from .options import (
    COUNT,
    Settings,
    force_option,
    identification_options,
    json_option,
    refuse_given,
)
from .output import progress_bar, report, say, table
from .pipe_options import pipe_options

_SCORE_KEYS = (
    *("success", "ci_low", "ci_high", "missed", "false_alarms", "slots"),
    *("errors", "error_rate", "error_ci_low", "error_ci_high", "effective_slots"),
    *("total_missed", "total_false_alarms", *ENERGY_KEYS, "slots_per_second", "digest", "seed"),
)
_CAPTURE_KEYS = ("slots", "invalid", "slots_lost", "left_over", "mean", "digest")
_FOR_A_SIMULATION = ("slots", "chunk", "threads")


@click.command("identify")
@click.argument("source", metavar="[IN]", required=False)
@identification_options
@click.option("--slots", type=COUNT, default=10_000, show_default=True, help="Slots to simulate.")
@click.option("--chunk", type=COUNT, help="The most steps that a block takes in one call.")
@click.option("--threads", type=COUNT, help="[default: one a core]")
@click.option(
    "--csv", metavar="OUT", help="Write IN's slot,k_hat,devices there; - for standard output."
)
@click.option("--scale", type=float, help="What IN's symbols were multiplied by, from √mW.")
@file_options
@pipe_options(receiving=True)
@force_option
@json_option
def command(source: str | None, settings: Settings, as_json: bool, **how: Any) -> None:
    """Find which devices are active in each slot, by their signatures.

    With no IN it simulates a cell, and a slot is right if exactly its active devices were found.
    IN is a file, - or a ZeroMQ address with aligned symbols, as from record --symbols.

    \b
    Examples:
      cptdsp identify --symbols 32 --detector coherent --traffic poisson
      cptdsp identify --symbols 16 --detector covariance --antennas 8
      cptdsp identify uplink.sigmf-meta --csv devices.csv
    """
    running = {name: how.pop(name) for name in _FOR_A_SIMULATION}
    if source is None:
        refuse_given(set(how) | set(how["pipe"] or ()), "is for a capture; name one as IN")
        _simulate(settings, running, as_json)
    else:
        refuse_given({*running, "seed"}, "is for a simulation; leave it or IN out")
        _read(source, settings, how, as_json)


def _simulate(settings: Settings, running: dict[str, Any], as_json: bool) -> None:
    from ..experiments.identification.simulated import identify

    scenario = Identification.from_dict(settings.given)
    if "scheme" in settings.given and scenario.count == "none":
        warnings.warn("the scheme is not used without --count", CptdspWarning, stacklevel=1)
    with progress_bar(running["slots"], "slots") as show:
        result = identify(scenario, progress=show, seed=settings.seed, **running)
    columns = {
        "detector": scenario.detector,
        "success": percent(result.success),
        "error rate": rate(result.error_rate),
        "95 % interval": interval(result.error_ci_low, result.error_ci_high),
        "missed/slot": rate(result.missed),
        "false/slot": rate(result.false_alarms),
        **{h: amount(getattr(result, k)) for h, k in zip(ENERGY_HEADER, ENERGY_KEYS, strict=True)},
        "slots/s": f"{result.slots_per_second:,.0f}",
    }
    average = f" on average ({scenario.traffic})" * (scenario.traffic != "fixed")
    text = (
        f"K = {scenario.active}{average} of {scenario.devices} devices, {result.slots:,} slots, "
        f"seed {result.seed}\n{_spent(scenario)}\n{table([[*columns], [*columns.values()]])}"
    )
    data = _arm(scenario) | {key: getattr(result, key) for key in _SCORE_KEYS}
    if figures := calibration_figures(scenario, result.calibration):
        text += f"\n\n{calibration_table({scenario.detector: figures})}\n{ONE_TRAINING}"
    report(data | figures, text, as_json)


def _read(source: str, settings: Settings, how: dict[str, Any], as_json: bool) -> None:
    from ..experiments.identification.captured import identify_capture

    if how["csv"] == "-" and as_json:
        raise click.UsageError("--json needs standard output to itself; give --csv a file")
    settings.protect(how["csv"])
    how["overwrite"] = how.pop("force")
    with progress_bar(how["length"], "samples") as show:
        result = identify_capture(source, settings.given, keep=False, progress=show, **how)
    others = {"lost": result.slots_lost, "invalid": result.invalid}
    text = (
        f"{result.slots:,} slots"
        + "".join(f", {count:,} {what}" for what, count in others.items() if count)
        + f"; {result.scenario.detector} found {result.mean:.3f} devices a slot\n"
        + _spent(result.scenario)
    )
    if how["csv"] == "-":
        say(text)
    else:
        data = _arm(result.scenario) | {key: getattr(result, key) for key in _CAPTURE_KEYS}
        report(data, text, as_json)


def _arm(scenario: Identification) -> dict[str, Any]:
    parts = "antennas", "downlink_symbols", "count_symbols", "signature_symbols"
    chosen = {key: getattr(scenario, key) for key in ("detector", "count", "symbols")}
    return chosen | {key: getattr(scenario.model, key) for key in parts}


def _spent(scenario: Identification) -> str:
    slot = scenario.model
    parts = {
        "downlink": slot.downlink_symbols,
        f"for {scenario.scheme}'s count ({scenario.count})": slot.count_symbols,
        "signature": slot.signature_symbols,
    }
    shares = ", ".join(f"{symbols} {part}" for part, symbols in parts.items() if symbols)
    antennas = f"{slot.antennas} antenna{'s' * (slot.antennas > 1)}"
    return f"{scenario.symbols} symbols: {shares}; {antennas}"
