"""Parameter studies: the same chain at many settings, with counts and confidence intervals."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ... import __version__
from ...captures.outputs import PathLike
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import scheme_classes
from ...cpt.theory.prediction import predict
from ...interactive.tables import Rows
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import real, whole
from ..simulation import DEFAULT_SEED, DEFAULT_SLOTS
from .batches import Point, run_points
from .file import SweepFile
from .plans import Row, Vary, expand, plan_rows
from .scheme_code import UNKNOWN, SchemeCode
from .workers import open_workers

# With a precision, this only stops a point that would otherwise run for hours.
DEFAULT_SLOTS_WITH_PRECISION = 1_000_000_000

_SCORE_COLUMNS: dict[str, type] = {
    **dict.fromkeys(["slots", "correct", "invalid"], int),
    **dict.fromkeys(["success", "ci_low", "ci_high", "mean", "variance"], float),
    **dict.fromkeys(["tx_power", "energy_per_slot"], float),
}
_RESULT_COLUMNS = _SCORE_COLUMNS | {"theory": float, "cptdsp_version": str}


def sweep(
    scenario: Scenario,
    vary: Vary,
    *,
    slots: int | None = None,
    precision: float | None = None,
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
        vary: values for each field, of which every combination is run; or a list of points,
            each a dictionary of fields.
        slots: the most for a point: by default a million, or a billion with `precision`.
        precision: stop a point once half its 95 % interval is this narrow; 0.001 is ±0.1 point.
        output: a .csv or .json file, saved as each point ends. If it holds some of this sweep's
            points, only the others run, and those of a scheme of yours that has been edited.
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
    if precision is not None:
        precision = real("precision", precision, at_least=1e-9, below=0.5)
    if slots is None:
        slots = DEFAULT_SLOTS if precision is None else DEFAULT_SLOTS_WITH_PRECISION
    slots, seed = whole("slots", slots, 1), whole("seed", seed)
    changes = expand(vary)
    settings = {"max_slots": slots, "precision": precision, "seed": seed}
    plans = plan_rows(scenario, changes, settings)
    table = _Table(plans, [name for change in changes for name in change])
    with contextlib.ExitStack() as held:
        pool = held.enter_context(open_workers(workers, scheduler))
        file = None if output is None else held.enter_context(SweepFile(output))
        if file and not overwrite:
            table.resume(file)
        if file and len(table.finished) < len(plans):
            file.check_writable()
        # Built one at a time, since a scenario of a large cell holds megabytes.
        points = (
            Point(index, scenario.replace(**change), table.code(index), slots, precision)
            for index, change in enumerate(changes)
            if index not in table.finished
        )
        _fill(table, run_points(points, pool, seed), file, progress)
    return table.rows()


class _Table:
    """The rows so far. Those of a user's scheme have a mark of the code that gave them."""

    def __init__(self, plans: Sequence[Row], varied: Sequence[str]) -> None:
        self._plans = plans
        names = {plan["scheme"] for plan in plans}
        self._codes = {name: SchemeCode(scheme_classes()[name]) for name in names}
        marked = ["scheme_code"] * any(code.mark for code in self._codes.values())
        self._columns = [*dict.fromkeys(["point", *varied, *_RESULT_COLUMNS, *marked, *plans[0]])]
        self._major = {*varied, *_SCORE_COLUMNS, "theory"}
        self.finished: dict[int, Row] = {}
        # These may well be right, so each stays in the file until it has been run again.
        self._unproven: dict[int, Row] = {}

    def code(self, index: int) -> SchemeCode:
        return self._codes[self._plans[index]["scheme"]]

    def resume(self, file: SweepFile) -> None:
        reasons = {}
        for index, row in file.load(self._plans, _RESULT_COLUMNS).items():
            then, now = row["scheme_code"], self.code(index).mark
            if then == now != UNKNOWN:
                self.finished[index] = row
            elif now and (then in (None, UNKNOWN) or now == UNKNOWN):
                self._unproven[index] = row
                reasons[row["scheme"]] = "cannot be shown to be the same as for"
            else:
                reasons[row["scheme"]] = "has changed since"
        log = logging.getLogger("cptdsp")
        for scheme, reason in reasons.items():
            log.warning(f"the code of {scheme} {reason} its rows in {file.name}; they run again")
        if self.finished:
            log.info(f"{file.name} has {len(self.finished)} of {len(self._plans)} points already")

    def add(self, point: Point) -> None:
        mark = {"scheme_code": self.code(point.index).mark}
        self.finished[point.index] = self._plans[point.index] | _results(point) | mark

    def rows(self) -> list[Row]:
        rows = self._unproven | self.finished
        ordered = ({name: rows[index][name] for name in self._columns} for index in sorted(rows))
        return Rows(ordered, minor=set(self._columns) - self._major)


def _fill(
    table: _Table,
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


def _results(point: Point) -> Row:
    row = {name: kind(getattr(point.score, name)) for name, kind in _SCORE_COLUMNS.items()}
    row["theory"] = math.nan
    with contextlib.suppress(ParameterError):  # The theory does not cover this point.
        row["theory"] = predict(point.scenario).success
    measured = {name: value if math.isfinite(value) else None for name, value in row.items()}
    return measured | {"cptdsp_version": __version__}
