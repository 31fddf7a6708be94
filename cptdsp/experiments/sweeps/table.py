"""A sweep's rows: which of a file's still hold, and what a finished point adds."""

import contextlib
import logging
import math
from collections.abc import Callable, Mapping, Sequence

from ... import __version__
from ...cpt import calibration
from ...cpt.rates import memory_of
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import scheme_classes
from ...cpt.score import downlink_energy
from ...interactive.tables import Rows
from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from .batches import Point
from .experiment import Experiment
from .file import SweepFile
from .plans import Row
from .scheme_code import UNKNOWN, OwnCode
from .stopping import Stopping

_MOST_NAMED = 10
_LOG = logging.getLogger("cptdsp")


class Table:
    """The rows so far. Each has a mark of any code of the user's that gave it."""

    def __init__(
        self,
        experiment: Experiment,
        plans: Sequence[Row],
        varied: Sequence[str],
        stopping: Stopping,
        blocks: Mapping[str, Block],
    ) -> None:
        self._experiment, self._plans, self._stopping = experiment, plans, stopping
        names = {plan["scheme"] for plan in plans}
        self._schemes = {name: OwnCode(scheme_classes()[name]) for name in names}
        self._blocks = {role: OwnCode(block) for role, block in blocks.items()}
        marked = ["scheme"] * any(code.mark for code in self._schemes.values()) + [*blocks]
        self._results = experiment.columns | {"theory": float, "stopped_by": str}
        self._results["cptdsp_version"] = str
        marks = [f"{role}_code" for role in marked]
        calibrates = any(plan["calibrate"] != "none" for plan in plans)
        self._of_training = calibration.COLUMNS if calibrates else {}
        results = [*self._results, *self._of_training]
        self._columns = [*dict.fromkeys(["point", *varied, *results, *marks, *plans[0]])]
        self._major = {*varied, *experiment.columns, "theory", *self._of_training}
        self._major.remove("effective_slots")
        self.finished: dict[int, Row] = {}
        # These may well be right, so each stays in the file until it has been run again.
        self._unproven: dict[int, Row] = {}

    def code(self, index: int) -> dict[str, OwnCode]:
        """Return a point's scheme and the user's blocks, by their roles."""
        return {"scheme": self._schemes[self._plans[index]["scheme"]], **self._blocks}

    def resume(self, file: SweepFile, scenario_at: Callable[[int], Scenario]) -> None:
        reasons: dict[str, str] = {}
        marks = [f"{role}_code" for role in self.code(0)]
        for index, row in file.load(self._plans, self._results, marks, self._of_training).items():
            if "errors" not in row:
                row |= self._added_since_version_1(row, scenario_at(index))
            changed, in_doubt = {}, {}
            for role, code in self.code(index).items():
                then, now = row[f"{role}_code"], code.mark
                what = f"the code of {row['scheme']}" if role == "scheme" else f"your {role}"
                if then == now != UNKNOWN:
                    continue
                if now and (then in (None, UNKNOWN) or now == UNKNOWN):
                    in_doubt[what] = "cannot be shown to be the same as for"
                else:
                    changed[what] = "has changed since"
            reasons |= changed or in_doubt
            if not changed:
                (self._unproven if in_doubt else self.finished)[index] = row
        for what, reason in reasons.items():
            _LOG.warning(f"{what} {reason} its rows in {file.name}; they run again")
        if self.finished:
            _LOG.info(f"{file.name} has {len(self.finished)} of {len(self._plans)} points already")
        if narrow := [n for n, row in self.finished.items() if row["effective_slots"] is None]:
            _LOG.warning(
                f"in {file.name}, an earlier cptdsp took the slots of {_named(narrow)} as "
                "independent, so the intervals may be too narrow; delete a row to run it again"
            )

    def _added_since_version_1(self, row: Row, scenario: Scenario) -> Row:
        errors, half_width = row["slots"] - row["correct"], (row["ci_high"] - row["ci_low"]) / 2
        return {
            "errors": errors,
            "error_rate": errors / row["slots"],
            "error_ci_low": 1 - row["ci_high"],
            "error_ci_high": 1 - row["ci_low"],
            "effective_slots": None if memory_of(scenario) else float(row["slots"]),
            "downlink_energy_per_slot": downlink_energy(scenario.model),
            # Only the precision stopped a point early, whatever a spreadsheet has rounded since.
            "stopped_by": self._stopping.reason(row["slots"], errors, half_width) or "precision",
        }

    def add(self, point: Point) -> None:
        columns = self._experiment.columns
        numbers = {name: kind(getattr(point.score, name)) for name, kind in columns.items()}
        numbers["theory"] = math.nan
        if not self._blocks:
            with contextlib.suppress(ParameterError):  # The theory does not cover this point.
                numbers["theory"] = self._experiment.predicted(point.scenario)
        self.finished[point.index] = {
            **self._plans[point.index],
            **{name: value if math.isfinite(value) else None for name, value in numbers.items()},
            **{f"{role}_code": code.mark for role, code in self.code(point.index).items()},
            **dict.fromkeys(self._of_training),
            **(point.score.calibration._figures() if point.score.calibration else {}),
            "stopped_by": point.stopped_by,
            "cptdsp_version": __version__,
        }

    def warn_of_cap(self) -> None:
        capped = [index for index, row in self.finished.items() if row["stopped_by"] == "slots"]
        if capped and self._stopping.goal:
            _LOG.warning(
                f"{_named(capped)} hit the cap of {self._stopping.max_slots:,} slots before "
                f"{self._stopping.goal}; --slots (slots=) sets it"
            )

    def warn_of_calibration(self) -> None:
        points: dict[str, list[int]] = {}
        for index, row in sorted(self.finished.items()):
            if problem := row.get("calibration_problem"):
                points.setdefault(problem, []).append(index)
        for problem, indices in list(points.items())[:_MOST_NAMED]:
            _LOG.warning(f"at {_named(indices)}, calibration {problem}")

    def rows(self) -> list[Row]:
        rows = self._unproven | self.finished
        ordered = ({name: rows[index][name] for name in self._columns} for index in sorted(rows))
        return Rows(ordered, minor=set(self._columns) - self._major)


def _named(points: list[int]) -> str:
    first, more = sorted(points)[:_MOST_NAMED], len(points) - _MOST_NAMED
    text = f"point{'s' * (len(points) > 1)} {', '.join(map(str, first))}"
    return text + f" and {more:,} more" * (more > 0)
