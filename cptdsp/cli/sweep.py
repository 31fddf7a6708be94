"""`cptdsp sweep`."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from ..cpt.identification import Identification
from ..cpt.scenario import Scenario
from ..cpt.settings.checks import unknown_setting
from ..runtime.errors import ParameterError
from ..runtime.model.parameters import one_of
from .figures import (
    ENERGY_HEADER,
    ENERGY_KEYS,
    ONE_TRAINING,
    amount,
    calibration_cells,
    interval,
    percent,
    predicted_rate,
    rate,
)
from .options import COUNT, Settings, force_option, identification_options, json_option
from .output import progress_bar, report, table
from .scheme_files import scheme_named
from .sweep_values import parse_numbers

_TRUTHS = {"false": False, "true": True}


@click.command("sweep")
@click.option(
    "--vary",
    metavar="NAME=VALUES",
    multiple=True,
    required=True,
    help="A scenario setting and its values: 1,2,5 or 1:12 or -120:-100:5 or 1e-4:0.1:log7. "
    "Repeat it to run every combination.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .csv or .json file, saved as each point ends. The same command resumes it.",
)
@click.option(
    "--slots",
    type=COUNT,
    help="The most slots for a point.  [default: 1e6, or 1e4 to identify; a thousand times that "
    "with --precision or --errors]",
)
@click.option(
    "--precision",
    type=float,
    help="Stop a point once half its 95 % interval is this narrow; 0.001 is 0.1 point.",
)
@click.option(
    "--errors",
    type=COUNT,
    help="Stop a point once it has this many errors, or its --precision if that comes first.",
)
@click.option("--workers", type=COUNT, help="Local cores to use.  [default: all]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@identification_options
@force_option
@json_option
def command(
    vary: Sequence[str],
    settings: Settings,
    output: Path | None,
    force: bool,
    as_json: bool,
    **how: Any,
) -> None:
    """Simulate a scenario at many settings, with counts and confidence intervals.

    The seed and the settings alone decide the counts, on one kind of processor. Given or varied,
    --symbols, --detector or --count makes it a sweep of identify.

    \b
    Examples:
      cptdsp sweep --vary scheme=a-cpt-f,a-cpt-d --vary active=1:12 --precision 0.001 -o k.csv
      cptdsp sweep --scheme a-cpt-s --vary rx-power-dbm=-116:-108:2 --errors 100
      cptdsp sweep --vary symbols=24,32,48 --vary detector=coherent,map --traffic poisson
    """
    from ..experiments.sweeps.plans import expand
    from ..experiments.sweeps.run import sweep

    axes: dict[str, list[Any]] = {}
    for text in vary:
        name, values = _axis(text, settings.files)
        if name in axes:
            raise ParameterError(f"{name} is varied twice; give all its values in one --vary")
        axes[name] = values
    points = expand(axes)
    if output is not None:
        settings.protect(output)
    with progress_bar(100, "%") as show:
        rows = sweep(
            _base(settings, points),
            points,
            output=output,
            overwrite=force,
            progress=lambda done: show(int(100 * done / len(points))),
            seed=settings.seed,
            **how,
        )
    report({"points": rows}, _summary(list(axes), rows), as_json)


def _base(settings: Settings, points: list[dict[str, Any]]) -> Scenario:
    """Return the first point that has a use for every flag, so that the others can inherit them."""
    for point in points[:-1]:
        with contextlib.suppress(ParameterError):
            return settings.scenario(**point)
    return settings.scenario(**points[-1])


def _axis(text: str, files: list[Path]) -> tuple[str, list[Any]]:
    from ..cpt.settings.files import load_list

    name, _, values = (part.strip() for part in text.partition("="))
    if not values:
        raise ParameterError(f"--vary {text} has no values; write it as in --vary active=1:12")
    kinds = {field.name: field.metadata["kind"] for field in dataclasses.fields(Identification)}
    name = name.lstrip("-").replace("-", "_").lower()
    name = "path_gains_db" if name == "path_gains" else name
    if name not in kinds:
        raise ParameterError(unknown_setting(name, kinds))
    if kinds[name] in (int, float):
        return name, parse_numbers(values)
    words = [word.strip() for word in values.split(",")]
    if kinds[name] is bool:
        return name, [_TRUTHS[one_of(name, word.lower(), _TRUTHS)] for word in words]
    if name == "scheme":
        return name, [scheme_named(word, files) for word in words]
    return name, [load_list(name, word, Path(), files) for word in words]


def _summary(varied: list[str], rows: list[dict[str, Any]]) -> str:
    header = ["slots", "errors", "success", "error rate", "95 % interval"]
    own: dict[str, Callable[[Any], str]] = {"in theory": lambda row: predicted_rate(row["theory"])}
    if "missed" in rows[0]:
        own = {
            "missed/slot": lambda row: rate(row["missed"]),
            "false/slot": lambda row: rate(row["false_alarms"]),
        }
    has_goal = bool(rows[0]["precision"] or rows[0]["target_errors"])
    lines = [
        [
            *(f"{row[name]!s:.24}" for name in varied),
            f"{row['slots']:,}",
            f"{row['errors']:,}",
            percent(row["success"]),
            rate(row["error_rate"]),
            interval(row["error_ci_low"], row["error_ci_high"]),
            *(cell(row) for cell in own.values()),
            *(amount(row[key]) for key in ENERGY_KEYS),
            *[row["stopped_by"]] * has_goal,
        ]
        for row in rows
    ]
    text = table([[*varied, *header, *own, *ENERGY_HEADER, *["stopped by"] * has_goal], *lines])
    trained = [(row, calibration_cells(row)) for row in rows if row["calibrate"] != "none"]
    if not trained:
        return text
    varied = [name for name in varied if name != "training_slots"]  # The cells have it.
    lines = [[*(f"{row[n]!s:.24}" for n in varied), *cells.values()] for row, cells in trained]
    return f"{text}\n\n{table([[*varied, *trained[0][1]], *lines])}\n{ONE_TRAINING}"
