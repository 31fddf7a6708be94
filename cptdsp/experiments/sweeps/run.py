"""Parameter studies: the same chain at many settings, with counts and confidence intervals."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ...captures.outputs import PathLike
from ...cpt.fitting import check_block_given
from ...cpt.scenario import Scenario
from ...cpt.settings.limits import IDENTIFICATION_FIELDS
from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from ...runtime.model.parameters import whole
from ..block_copies import copy_of
from ..identification.settings import identification_of
from ..simulation import DEFAULT_SEED
from .batches import Point, run_points
from .experiment import experiment_of
from .file import SweepFile
from .plans import Row, Vary, expand, plan_rows
from .stopping import Stopping
from .table import Table
from .workers import open_workers


def sweep(
    scenario: Scenario,
    vary: Vary,
    *,
    slots: int | None = None,
    precision: float | None = None,
    errors: int | None = None,
    channel: Block | None = None,
    detector: Block | str | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], Any] | None = None,
    seed: int = DEFAULT_SEED,
) -> list[Row]:
    """Simulate a scenario at many settings; return a dictionary for each, as pandas takes them.

    >>> for row in sweep(Scenario(), {"active": [1, 12]}, precision=0.001):
    ...     print(f"{row['active']} {row['success']:.2f} {row['theory']:.2f}")
    1 0.96 0.96
    12 0.84 0.84

    Args:
        scenario: with a `cpt.Identification`, or one of its fields varied, `identify` is swept.
        vary: values for each field, of which every combination is run; or a list of points,
            each a dictionary of fields.
        slots: the most for a point: by default a million, or 10,000 to identify, and a thousand
            times that with `precision` or `errors`. A point that hits it first is warned of.
        precision: stop a point once half its 95 % interval is this narrow; 0.001 is ±0.1 point.
        errors: stop a point once it has this many, or its `precision` if that comes first.
        channel, detector: blocks of your own, as for `simulate` or `identify`. Each batch runs a
            copy.
        output: a .csv or .json file, saved as each point ends. If it holds some of this sweep's
            points, only the others run, and those of a scheme or block of yours that has changed.
            Any other content is refused, and so is a file that another sweep is writing.
        overwrite: start afresh, whatever `output` holds.
        workers: how many of this machine's cores to use; by default all.
        scheduler: a Dask client, cluster or scheduler address to run on instead.
        progress: called with the number of points done, fractions included.
        seed: with the settings, it alone decides the counts, whatever the workers. Another
            kind of processor may round differently, and so move a rare slot.
    """
    if not isinstance(scenario, Scenario):
        raise ParameterError(f"sweep needs a cpt.Scenario, not {scenario!r:.60}")
    changes = expand(vary)
    if isinstance(detector, str) or any(c.keys() & IDENTIFICATION_FIELDS for c in changes):
        # The first point may be valid where the scenario alone is not.
        common = {k: v for k, v in changes[0].items() if all(k in each for each in changes)}
        scenario = identification_of(scenario, **{"detector": detector} | common)
        detector = None if isinstance(detector, str) else detector
    experiment, seed = experiment_of(scenario), whole("seed", seed)
    stopping = Stopping.checked(slots, precision, errors, experiment.usual_slots)
    given = {"channel": channel, "detector": detector}
    blocks = {role: check_block_given(role, b) for role, b in given.items() if b is not None}
    # Fitting a block into a chain leaves traces on it.
    tried = {role: copy_of(block) for role, block in blocks.items()}
    settings = stopping._asdict() | {"seed": seed, "own_blocks": " and ".join(blocks) or None}
    plans = plan_rows(scenario, changes, settings, lambda at: experiment.check_blocks(at, **tried))
    table = Table(experiment, plans, [name for each in changes for name in each], stopping, blocks)

    def scenario_at(index: int) -> Scenario:
        # Built one at a time, since a scenario of a large cell holds megabytes.
        return scenario.replace(**changes[index])

    with contextlib.ExitStack() as held:
        pool = held.enter_context(open_workers(workers, scheduler))
        file = None if output is None else held.enter_context(SweepFile(output))
        if file and not overwrite:
            table.resume(file, scenario_at)
        if file and len(table.finished) < len(plans):
            file.check_writable()
        points = (
            Point(index, scenario_at(index), table.code(index), stopping, seed)
            for index in range(len(plans))
            if index not in table.finished
        )
        _fill(table, run_points(points, pool, seed), file, progress)
    table.warn_of_cap()
    table.warn_of_calibration()
    return table.rows()


def _fill(
    table: Table,
    rounds: Iterable[Sequence[Point]],
    file: SweepFile | None,
    progress: Callable[[float], Any] | None,
) -> None:
    """Add the points as they end, and keep the file up to date however the run ends."""
    saved = len(table.finished)
    try:
        for started in rounds:
            for point in started:
                if point.finished:
                    table.add(point)
            if file and len(table.finished) > saved and file.rested:
                file.save(table.rows())
                saved = len(table.finished)
            if progress is not None:
                under_way = sum(point.share_done for point in started if not point.finished)
                progress(len(table.finished) + under_way)
    finally:
        if file and len(table.finished) > saved:
            file.save(table.rows())
