"""Parameter studies: the same chain at many settings, with counts and confidence intervals."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ... import __version__
from ...captures.outputs import PathLike
from ...cpt.scenario import Scenario
from ...cpt.theory.prediction import predict
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import real, whole
from ..simulation import DEFAULT_SEED, DEFAULT_SLOTS
from .batches import Point, run_points
from .file import FORMAT_VERSION, Row, SweepFile
from .workers import open_workers

MAX_POINTS = 10_000
# With a precision, this only stops a point that would otherwise run for hours.
DEFAULT_SLOTS_WITH_PRECISION = 1_000_000_000
_LONGEST_REPEATED_LIST = 64

_SCORE_COLUMNS: dict[str, type] = {
    **dict.fromkeys(["slots", "correct", "invalid"], int),
    **dict.fromkeys(["success", "ci_low", "ci_high", "mean", "variance"], float),
    **dict.fromkeys(["tx_power", "energy_per_slot"], float),
}
_RESULT_COLUMNS = _SCORE_COLUMNS | {"theory": float, "cptdsp_version": str}

Vary = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]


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
            points, only the others run; any other content is refused.
        overwrite: start afresh, whatever `output` holds.
        workers: how many of this machine's cores to use; by default all.
        scheduler: a Dask client, cluster or scheduler address to run on instead.
        progress: called with the number of points done, fractions included.
        seed: with the settings, it alone decides the counts, wherever the sweep runs.
    """
    if not isinstance(scenario, Scenario):
        raise ParameterError(f"sweep needs a cpt.Scenario, not {scenario!r:.60}")
    if precision is not None:
        precision = real("precision", precision, at_least=1e-9, below=0.5)
    if slots is None:
        slots = DEFAULT_SLOTS if precision is None else DEFAULT_SLOTS_WITH_PRECISION
    slots, seed = whole("slots", slots, 1), whole("seed", seed)
    changes = expand(vary)
    plans = _plans(scenario, changes, {"max_slots": slots, "precision": precision, "seed": seed})
    file = None if output is None else SweepFile(output)
    rows = file.load(plans, _RESULT_COLUMNS) if file and not overwrite else {}
    if rows:
        logging.getLogger("cptdsp").info(f"{output} has {len(rows)} of {len(plans)} points already")

    varied = [name for change in changes for name in change]
    columns = list(dict.fromkeys(["point", *varied, *_RESULT_COLUMNS, *plans[0]]))

    def table() -> list[Row]:
        return [{name: rows[index][name] for name in columns} for index in sorted(rows)]

    # Built one at a time, since a scenario of a large cell holds megabytes.
    points = (
        Point(index, scenario.replace(**change), slots, precision)
        for index, change in enumerate(changes)
        if index not in rows
    )
    saved = len(rows)
    with open_workers(workers, scheduler) as pool:
        try:
            for started in run_points(points, pool, seed):
                for point in started:
                    if point.finished:
                        rows[point.index] = plans[point.index] | _results(point)
                if file and len(rows) > saved and file.rested:
                    file.save(table())
                    saved = len(rows)
                if progress is not None:
                    progress(len(rows) + sum(p.share_done for p in started if not p.finished))
        finally:
            if file and len(rows) > saved:
                file.save(table())
    return table()


def expand(vary: Vary) -> list[dict[str, Any]]:
    """Return each point's changes to the scenario. The last field varies fastest."""
    points: Iterable[Any]
    if isinstance(vary, Mapping):
        axes = [_values(name, values) for name, values in vary.items()]
        points = (dict(zip(vary, values, strict=True)) for values in itertools.product(*axes))
    else:
        points = vary if isinstance(vary, Iterable) else [vary]
    changes = list(itertools.islice(points, MAX_POINTS + 1))
    if not all(isinstance(c, Mapping) and all(isinstance(n, str) for n in c) for c in changes):
        raise ParameterError(
            "vary must be like {'active': [1, 2]} or [{'n1': 1, 'n2': 5}, {'n1': 2, 'n2': 4}], "
            f"not {vary!r:.60}"
        )
    if not 0 < len(changes) <= MAX_POINTS:
        raise ParameterError(
            f"a sweep has 1 to {MAX_POINTS} points; this has {'more' if changes else 'none'}"
        )
    return [dict(change) for change in changes]


def _values(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ParameterError(f"the values of {name} must be a list, such as [{values!r:.40}]")
    return list(itertools.islice(values, MAX_POINTS + 1))


def _plans(scenario: Scenario, changes: Sequence[Mapping[str, Any]], settings: Row) -> list[Row]:
    """Check every point before any runs, and return its row as far as the settings fix it."""
    plans = []
    first_use: dict[tuple[str, str], int] = {}
    for index, change in enumerate(changes):
        try:
            fields = scenario.replace(**change).to_dict()
        except ParameterError as error:
            place = ", ".join(f"{name}={value!s:.30}" for name, value in change.items())
            raise ParameterError(f"at {place}: {error}") from None
        for name, value in fields.items():
            if isinstance(value, list) and len(value) > _LONGEST_REPEATED_LIST:
                first = first_use.setdefault((name, _digest(value)), index)
                fields[name] = value if first == index else f"as point {first}"
        plans.append({"point": index, **fields, **settings})
    # Defaults are left out, so that a field which a later version adds changes nothing.
    defaults = {field.name: field.default for field in dataclasses.fields(scenario)}
    chosen = [{k: v for k, v in plan.items() if v != defaults.get(k)} for plan in plans]
    # The letters keep a spreadsheet from reading it as a number.
    marks = {"sweep_id": "id" + _digest(chosen), "format_version": FORMAT_VERSION}
    return [plan | marks for plan in plans]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _results(point: Point) -> Row:
    row = {name: kind(getattr(point.score, name)) for name, kind in _SCORE_COLUMNS.items()}
    row["theory"] = math.nan
    with contextlib.suppress(ParameterError):  # The theory does not cover this point.
        row["theory"] = predict(point.scenario).success
    measured = {name: value if math.isfinite(value) else None for name, value in row.items()}
    return measured | {"cptdsp_version": __version__}
