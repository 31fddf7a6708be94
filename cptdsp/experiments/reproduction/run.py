"""The paper's table and figures, redone and written to a folder."""

import contextlib
import csv
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ... import __version__
from ...captures.errors import CaptureError
from ...captures.outputs import Output, PathLike, write_all, write_failure
from ...cpt import theory
from ...cpt.coordinator.correlators import Correlator
from ...cpt.coordinator.estimators import KEstimator
from ...cpt.coordinator.optimum import OptimumDetector
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import PAPER_SCHEMES
from ...cpt.score import Score, Scorer
from ...flowgraph import Flowgraph
from ...plot.paper_charts import DATA_VERSION, Chart
from ...plot.paper_page import Table, page
from ...runtime.model.parameters import whole
from ..simulation import DEFAULT_SEED, DEFAULT_SLOTS, finite_cell, simulate
from .charts import CHARTS, Effort

STEPS = len(CHARTS) + 1

_PAPER = (
    "López, Brante, Souza, Juntti and Latva-aho, “Coordinated Pilot Transmissions for Detecting "
    "the Signal Sparsity Level in a Massive IoT Network under Rayleigh Fading”"
)
# What the preprint prints, for U-CPT, A-CPT-F and A-CPT-D.
_PRINTED_NEAREST = (0.0717, 0.3170, 0.9169)
_PRINTED_LIKELIEST = (0.0724, 0.3250, 0.9270)
_PRINTED_OPTIMUM = 0.0724
_PRINTED_TEN_SYMBOLS = (0.075, 0.333, 0.949)
_PRINTED_TEN_OVER_24 = (0.9932, 0.9940, 0.9937)
_PRINTED_XI = 0.003
_TABLE_SLOTS_FACTOR = 4


class Reproduction(NamedTuple):
    """The HTML page, every file written, and the printed success values beside ours."""

    page: Path
    files: list[Path]
    table: list[dict[str, Any]]


def reproduce(
    folder: PathLike = "results",
    *,
    slots: int = DEFAULT_SLOTS,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Callable[[int], Any] | None = None,
    seed: int = DEFAULT_SEED,
) -> Reproduction:
    """Redo the paper's results: lines from theory, and markers from the sample-level flowgraphs.

    Args:
        folder: gets each figure as PNG and PDF, its data as CSV, table.csv and index.html.
        slots: for each marker; a cell of the table gets four times as many.
        workers: how many cores to use; by default all.
        progress: called with the number of steps done: the table, then each figure.
    """
    workers = None if workers is None else whole("workers", workers, 1, 1024)
    effort = Effort(whole("slots", slots, 1), workers, whole("seed", seed))
    with contextlib.ExitStack() as held:
        outputs = _claim(Path(folder).expanduser(), overwrite, held)
        table, contents = _make(effort, progress)
        _replace_together({output: contents[name] for name, output in outputs.items()})
    if progress is not None:
        progress(STEPS)
    return Reproduction(outputs["index.html"].path, [each.path for each in outputs.values()], table)


def _make(
    effort: Effort, progress: Callable[[int], Any] | None
) -> tuple[list[dict[str, Any]], dict[str, bytes]]:
    """Return the table, and each file's content by its name."""
    table = _success_table(effort)
    contents = {"table.csv": _as_csv(table).encode()}
    charts: list[Chart] = []
    pictures = {}
    for name, make in CHARTS.items():
        if progress is not None:
            progress(len(charts) + 1)
        charts.append(chart := make(name, effort))
        pictures[name] = contents[f"{name}.png"] = chart.picture("png")
        contents |= {f"{name}.pdf": chart.picture("pdf"), f"{name}.csv": chart.data().encode()}
    introduction = (
        f"The results of {_PAPER}, redone by cptdsp {__version__} with seed {effort.seed}. "
        "Unless a caption says otherwise, K = 5 of Q = 1000 devices are active, N₁ = 2, N₂ = 4, "
        "ξ = 0.01, p = 30 dBm, p̄ = −110 dBm and σ² = −120 dBm. "
        f"Each marker comes from {effort.slots:,} slots of the sample-level flowgraph."
    )
    tables = [_shown(table), _design_table()]
    contents["index.html"] = page("CPT results", introduction, tables, charts, pictures).encode()
    return table, contents


def _claim(folder: Path, overwrite: bool, held: contextlib.ExitStack) -> dict[str, Output]:
    """Take hold of every output before the long work begins."""
    if folder.exists() and not folder.is_dir():
        raise CaptureError(f"{folder} is a file; give a folder for the results")
    folder.mkdir(parents=True, exist_ok=True)
    names = [f"{name}.{kind}" for name in CHARTS for kind in ("png", "pdf", "csv")]
    return {
        name: held.enter_context(Output(folder / name, overwrite=overwrite))
        for name in ("index.html", "table.csv", *names)
    }


def _replace_together(contents: dict[Output, bytes]) -> None:
    """Write every draft first, so that a full disk does not leave the files of two runs."""
    try:
        for output, content in contents.items():
            write_all(draft := output.draft(), content)
            if output.path.is_file():
                os.fsync(draft.fileno())
        for output in contents:
            output.commit()
    except OSError as error:
        raise write_failure(output.path, error) from error


def _success_table(effort: Effort) -> list[dict[str, Any]]:
    slots = _TABLE_SLOTS_FACTOR * effort.slots
    rows = []

    def add(case: str, printed: float, decimals: int, scenario: Scenario, score: Score) -> None:
        row = {"case": f"{scenario.scheme.upper()}, {case}", "printed": printed}
        row |= {"printed_decimals": decimals, "theory": theory.predict(scenario).success}
        keys = ("success", "ci_low", "ci_high", "slots", "tx_power", "energy_per_slot")
        rows.append(row | {key: getattr(score, key) for key in keys})

    def run(scenario: Scenario) -> Score:
        return simulate(scenario, slots=slots, threads=effort.workers, seed=effort.seed)

    for index, scheme in enumerate(PAPER_SCHEMES):
        nearest = Scenario(scheme=scheme)
        likeliest, ten = nearest.replace(rounding="ml"), theory.best_split(nearest, symbols=10)
        add("nearest integer", _PRINTED_NEAREST[index], 2, nearest, run(nearest))
        add("ML rounding", _PRINTED_LIKELIEST[index], 2, likeliest, run(likeliest))
        if scheme == "u-cpt":
            score = _run_optimum(likeliest, slots, effort)
            add("optimum detector", _PRINTED_OPTIMUM, 2, likeliest, score)
        add("best split of N = 10", _PRINTED_TEN_SYMBOLS[index], 1, ten, run(ten))
    return rows


def _run_optimum(scenario: Scenario, slots: int, effort: Effort) -> Score:
    symbols = scenario.model.uplink_symbols
    cell, scorer = finite_cell(scenario, slots, energy=True), Scorer(symbols)
    graph, correlator = Flowgraph(effort.seed), Correlator(symbols)
    graph.connect(cell["received"], correlator, OptimumDetector(scenario), scorer["k_hat"])
    graph.connect(correlator, KEstimator(scenario), scorer["k_relaxed"])
    graph.connect(cell["count"], scorer["count"])
    graph.connect(cell["energy"], scorer["energy"])
    graph.run(threads=effort.workers)
    return scorer.score


def _as_csv(rows: list[dict[str, Any]]) -> str:
    stream = io.StringIO()
    writer = csv.DictWriter(stream, [*rows[0], "format_version"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"format_version": DATA_VERSION} for row in rows)
    return stream.getvalue()


def _shown(rows: list[dict[str, Any]]) -> Table:
    cells = [
        [
            row["case"],
            f"{100 * row['printed']:.{row['printed_decimals']}f}",
            f"{100 * row['theory']:.2f}",
            f"{100 * row['success']:.2f} ± {50 * (row['ci_high'] - row['ci_low']):.2f}",
            f"{row['tx_power']:.2f}",
            f"{row['energy_per_slot']:.1f}",
        ]
        for row in rows
    ]
    note = (
        f"The flowgraph ran {rows[0]['slots']:,} slots for each row; ± is its 95 % interval. The "
        "printed values carry an error of their own: U-CPT's first has the closed form "
        "exp(−271/301) − exp(−331/301) = 7.345 %. Nothing here is tuned toward them."
    )
    header = ["", "printed", "exact theory", "flowgraph", "mW a device", "mW · symbols a slot"]
    return Table("Success, in %", note, header, cells)


def _design_table() -> Table:
    rows = []
    for scheme, printed in zip(PAPER_SCHEMES, _PRINTED_TEN_OVER_24, strict=True):
        splits = (theory.best_split(Scenario(scheme=scheme), symbols=n) for n in (10, 24))
        ten, many = (theory.predict(split).success for split in splits)
        case = f"{scheme.upper()}, success with N = 10 as a share of that with N = 24"
        rows.append([case, f"{100 * printed:.2f} %", f"{100 * ten / many:.2f} %"])
    xi = theory.best_xi(Scenario(), active=range(1, 13)).xi
    rows.append(["A-CPT-D, one ξ for every K up to 12", f"about {_PRINTED_XI}", f"{xi:.2g}"])
    note = "Our ξ gives the best mean success over K = 1 to 12."
    return Table("Design values", note, ["", "printed", "exact theory"], rows)
