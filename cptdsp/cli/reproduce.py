"""`cptdsp reproduce`."""

from pathlib import Path

import click

from .options import COUNT, force_option, json_option
from .output import progress_bar, report, table


@click.command("reproduce")
@click.argument("folder", type=click.Path(path_type=Path), default="results")
@click.option(
    "--slots",
    type=COUNT,
    default=1_000_000,
    show_default=True,
    help="Slots for each marker; a table's cell gets four times as many.",
)
@click.option("--workers", type=COUNT, help="Cores to use.  [default: all]")
@click.option(
    "--seed", type=COUNT, default=0, show_default=True, help="Decides all random numbers."
)
@force_option
@json_option
def command(
    folder: Path, slots: int, workers: int | None, seed: int, force: bool, as_json: bool
) -> None:
    """Redo the paper's table and figures, by theory and by the sample-level flowgraphs.

    FOLDER, by default results, gets each figure as PNG and PDF, its data as CSV, and index.html,
    which puts the printed values beside ours.

    \b
    Example:
      cptdsp reproduce results
    """
    from ..experiments.reproduction.run import STEPS, reproduce

    with progress_bar(STEPS, "steps") as show:
        result = reproduce(
            folder, slots=slots, overwrite=force, workers=workers, progress=show, seed=seed
        )
    rows = [
        [row["case"], f"{100 * row['printed']:.{row['printed_decimals']}f}"]
        + [f"{100 * row[key]:.2f}" for key in ("theory", "success")]
        for row in result.table
    ]
    text = table([["success in %", "printed", "theory", "flowgraph"], *rows])
    data = {"page": str(result.page), "files": list(map(str, result.files)), "table": result.table}
    report(data, f"{text}\n\nwrote {result.page} and {len(result.files) - 1} more files", as_json)
