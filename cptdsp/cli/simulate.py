"""`cptdsp simulate`."""

from typing import TYPE_CHECKING, Any

import click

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
from .options import COUNT, Settings, json_option, scenario_options
from .output import progress_bar, report, table

if TYPE_CHECKING:
    from ..experiments.simulation import SimulateResult

_KEYS = (
    *("success", "ci_low", "ci_high", "mean", "variance", "pmf", "slots", "invalid"),
    *("errors", "error_rate", "error_ci_low", "error_ci_high", "effective_slots"),
    *(*ENERGY_KEYS, "slots_per_second", "digest", "seed"),
)


@click.command("simulate")
@scenario_options
@click.option("--slots", type=COUNT, default=1_000_000, show_default=True, help="Slots to run.")
@click.option("--chunk", type=COUNT, help="The most steps that a block takes in one call.")
@click.option("--threads", type=COUNT, help="Threads in each process.  [default: one a core]")
@click.option(
    "--processes",
    type=COUNT,
    default=1,
    show_default=True,
    help="2 moves the devices to a process of their own, and 3 the air as well.",
)
@click.option("--digest", is_flag=True, help="Show the SHA-256 of the detected K sequence.")
@click.option("--profile", is_flag=True, help="Show each block's items and share of the time.")
@json_option
def command(
    settings: Settings, slots: int, digest: bool, profile: bool, as_json: bool, **how: Any
) -> None:
    """Run a CPT chain sample by sample, and score the detected K against the truth.

    With no --scheme, the paper's three run side by side. On one kind of processor the seed alone
    decides the result, whatever --chunk, --threads and --processes are.

    \b
    Example:
      cptdsp simulate --scheme a-cpt-d --active 12 --slots 4e6
    """
    from ..experiments.simulation import simulate

    named = "scheme" in settings.given
    scenarios = [settings.scenario()] if named else settings.paper_scenarios()
    results: list[SimulateResult] = []
    how["digest"] = digest or as_json
    with progress_bar(slots * len(scenarios), "slots") as show:

        def progress(done: int) -> None:
            show(len(results) * slots + done)

        for scenario in scenarios:
            result = simulate(scenario, slots=slots, progress=progress, seed=settings.seed, **how)
            results.append(result)

    data = {result.scenario.scheme: _as_dict(result, profile) for result in results}
    text = [_summary(results)]
    if results[0].calibration:
        text.append(f"{calibration_table(data)}\n{ONE_TRAINING}")
    if digest:
        text.append(table([[result.scenario.scheme, result.digest] for result in results]))
    if profile:
        text += map(_profile, results)
    report(next(iter(data.values())) if named else data, "\n\n".join(text), as_json)


def _as_dict(result: "SimulateResult", profile: bool) -> dict[str, Any]:
    data = {"scheme": result.scenario.scheme} | {key: getattr(result, key) for key in _KEYS}
    data |= calibration_figures(result.scenario, result.calibration)
    return data | ({"profile": [row._asdict() for row in result.profile]} if profile else {})


def _summary(results: list["SimulateResult"]) -> str:
    first = results[0]
    scenario = first.scenario
    active = f"K = {scenario.active}" + f" on average ({scenario.traffic})" * (
        scenario.traffic != "fixed"
    )
    rows = [
        [
            result.scenario.scheme,
            percent(result.success),
            rate(result.error_rate),
            interval(result.error_ci_low, result.error_ci_high),
            f"{result.mean:.3f}",
            f"{result.variance:.4g}",
            *(amount(getattr(result, key)) for key in ENERGY_KEYS),
            f"{result.slots_per_second:,.0f}",
        ]
        for result in results
    ]
    header = [
        "scheme",
        "success",
        "error rate",
        "95 % interval",
        "mean",
        "variance",
        *ENERGY_HEADER,
    ]
    title = f"{active} of {scenario.devices} devices, {first.slots:,} slots, seed {first.seed}"
    return f"{title}\n{table([[*header, 'slots/s'], *rows])}"


def _profile(result: "SimulateResult") -> str:
    rows = [[row.name, f"{row.items:,}", f"{100 * row.share:.1f} %"] for row in result.profile]
    return table([[f"block of {result.scenario.scheme}", "items", "time"], *rows])
