"""`cptdsp theory`."""

from typing import Any

import click

from ..cpt.scenario import Scenario
from ..runtime.errors import ParameterError
from .figures import ENERGY_HEADER, ENERGY_KEYS, amount, percent, predicted_rate
from .options import Settings, json_option, scenario_options
from .output import report, table
from .sweep_values import parse_numbers

_KEYS = ("success", "mean", "variance", "pmf", "tx_power", "energy_per_slot")


@click.command("theory")
@scenario_options
@click.option(
    "--method",
    type=click.Choice(["exact", "paper"]),
    default="exact",
    show_default=True,
    help="The exact distribution, or the paper's approximation of it.",
)
@click.option("--at", metavar="VALUES", help="Give the estimate's CDF and PDF here, as in 4:6:0.5.")
@click.option("--best-xi", is_flag=True, help="First find the best silence probability.")
@click.option("--best-split", is_flag=True, help="First find the best split of n1 + n2.")
@click.option(
    "--least-symbols",
    "target",
    type=float,
    metavar="SUCCESS",
    help="First find the fewest symbols that reach this success, from 0 to 1.",
)
@click.option(
    "--for-active", metavar="VALUES", help="Search for the best mean over these K, as in 1:12."
)
@json_option
def command(
    settings: Settings, method: str, at: str | None, as_json: bool, **searches: Any
) -> None:
    """Work out a scheme's success, and the distribution of its estimate, from formulas.

    With no --scheme, the paper's three stand side by side; a search takes a-cpt-d.

    \b
    Examples:
      cptdsp theory --active 12 --rounding ml
      cptdsp theory --best-xi --for-active 1:12
    """
    from ..cpt.score import downlink_energy
    from ..cpt.theory.prediction import predict

    values = [] if at is None else parse_numbers(at)
    searching = any(value is not None and value is not False for value in searches.values())
    alone = searching or "scheme" in settings.given
    scenarios = [_search(settings.scenario(), **searches)] if alone else settings.paper_scenarios()
    results = []
    for scenario in scenarios:
        prediction = predict(scenario, method=method)
        result = {key: getattr(scenario, key) for key in ("scheme", "n1", "n2", "xi")}
        result |= {"method": method} | {key: getattr(prediction, key) for key in _KEYS}
        result["error_rate"] = 1 - prediction.success
        result["downlink_energy_per_slot"] = downlink_energy(scenario.model)
        if values:
            estimate = prediction.distribution
            result |= {"at": values, "cdf": estimate.cdf(values), "pdf": estimate.pdf(values)}
        results.append(result)
    text = _summary(scenarios[0], results, searching)
    report(results[0] if alone else {each["scheme"]: each for each in results}, text, as_json)


def _search(
    scenario: Scenario, best_xi: bool, best_split: bool, target: float | None, for_active: Any
) -> Scenario:
    from ..cpt import theory

    if for_active is not None and not (best_xi or best_split or target is not None):
        raise ParameterError("--for-active needs --best-xi, --best-split or --least-symbols")
    active: Any = None if for_active is None else parse_numbers(for_active)
    if best_xi:
        scenario = theory.best_xi(scenario, active=active)
    if target is not None:
        scenario = theory.least_symbols(scenario, target, active=active)
    elif best_split:
        scenario = theory.best_split(scenario, active=active)
    if best_xi and (best_split or target is not None):
        # The best ξ moves a little with the split.
        scenario = theory.best_xi(scenario, active=active)
    return scenario


def _summary(scenario: Scenario, results: list[dict[str, Any]], searched: bool) -> str:
    traffic = "" if scenario.traffic == "fixed" else f" on average ({scenario.traffic})"
    method = "exact theory" if results[0]["method"] == "exact" else "the paper's approximations"
    lines = [f"K = {scenario.active}{traffic} of {scenario.devices} devices, {method}"]
    if searched:
        lines.insert(0, f"found: --n1 {scenario.n1} --n2 {scenario.n2} --xi {scenario.xi:g}")
    rows = [
        [
            result["scheme"],
            percent(result["success"]),
            predicted_rate(result["success"]),
            f"{result['mean']:.3f}",
            f"{result['variance']:.4g}",
            *(amount(result[key]) for key in ENERGY_KEYS),
        ]
        for result in results
    ]
    header = ["scheme", "success", "error rate", "mean", "variance", *ENERGY_HEADER]
    lines.append(table([header, *rows]))
    for result in results:
        if "at" in result:
            points = zip(result["at"], result["cdf"], result["pdf"], strict=True)
            rows = [[f"{x:g}", f"{cdf:.6f}", f"{pdf:.6f}"] for x, cdf, pdf in points]
            lines += ["", table([[f"{result['scheme']} at", "CDF", "PDF"], *rows])]
    return "\n".join(lines)
