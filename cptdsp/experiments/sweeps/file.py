"""A sweep's results on disk: a flat table with a row for each finished point, as CSV or JSON."""

import csv
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from ...captures.errors import CaptureError
from ...captures.outputs import Output, PathLike
from ...captures.sweep_cells import as_type, as_whole, from_csv, to_csv, to_json
from ...captures.text import read_text
from .matching import as_points_of, difference
from .plans import FORMAT_VERSION, Row

# The results that a row of version 1 has. The rest follow from them and from its settings.
_RESULTS_IN_VERSION_1 = {
    *("slots", "correct", "invalid", "success", "ci_low", "ci_high", "mean", "variance"),
    *("tx_power", "energy_per_slot", "theory", "cptdsp_version"),
}
_RATES = ("success", "ci_low", "ci_high", "error_rate", "error_ci_low", "error_ci_high")
_REPLACE = "choose another file, or start afresh with --force (overwrite=True in Python)"


class SweepFile:
    """One sweep's hold on a file. Each save replaces it whole, so it is valid after any kill."""

    def __init__(self, path: PathLike) -> None:
        self.name, self._path = str(path), Path(path).expanduser()
        self._suffix = self._path.suffix.lower()
        if self._suffix not in (".csv", ".json"):
            raise CaptureError(f"{path}: a sweep's file must end in .csv or .json")
        # A finished sweep can be read back from a file that may not be written.
        is_read_only = self._path.is_file() and not os.access(self._path, os.W_OK)
        self._output = None if is_read_only else Output(path, overwrite=True)
        self._title, self._next_save = "", 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._output is not None:
            self._output.close()

    def check_writable(self) -> None:
        self._output = self._output or Output(self._path, overwrite=True)

    @property
    def rested(self) -> bool:
        """Whether saving now keeps the time spent on a very long table to a tenth of the run."""
        return time.monotonic() >= self._next_save

    def save(self, rows: Sequence[Row]) -> None:
        started = time.thread_time()
        text = to_json(rows) if self._suffix == ".json" else self._title + to_csv(rows)
        assert self._output is not None
        self._output.write(text.encode())
        self._next_save = time.monotonic() + 10 * (time.thread_time() - started)

    def load(
        self,
        plans: Sequence[Row],
        results: dict[str, type],
        marks: Sequence[str],
        of_training: dict[str, type],
    ) -> dict[int, Row]:
        """Return the finished rows by point, or refuse a file with a point not of this sweep.

        Args:
            plans: each point's row as far as the settings fix it.
            results: the other columns, and their types. A row of version 1 lacks some.
            marks: the columns for the user's code, which may be missing.
            of_training: the columns, and their types, that only a point which calibrates needs.
        """
        text = read_text(self._path) if self._path.is_file() else ""
        if not text.strip():
            return {}
        try:
            is_json = self._suffix == ".json"
            self._title, saved = ("", json.loads(text)) if is_json else from_csv(text)
            versions = _versions(saved)
        except (ValueError, RecursionError, csv.Error) as error:
            raise CaptureError(
                f"{self.name} exists, and its header or rows are not a sweep's ({error}); "
                f"mend that, or {_REPLACE}"
            ) from None
        if versions - {1, FORMAT_VERSION}:
            raise CaptureError(
                f"{self.name} has format version {max(versions)}, and this cptdsp knows 1 to "
                f"{FORMAT_VERSION}; upgrade cptdsp, or {_REPLACE}"
            )
        if any(row.get("sweep_id") != plans[0]["sweep_id"] for row in saved):
            saved = as_points_of(plans, saved) or saved
        rows = [self._check(row, plans, results, marks, of_training) for row in saved]
        return {row["point"]: row for row in rows}

    def _check(
        self,
        saved: Row,
        plans: Sequence[Row],
        results: dict[str, type],
        marks: Sequence[str],
        of_training: dict[str, type],
    ) -> Row:
        try:
            index = as_whole(saved["point"])
            if saved["sweep_id"] != plans[0]["sweep_id"]:
                differing = difference(saved, plans[index] if 0 <= index < len(plans) else {})
                problem = f"holds a sweep with other settings ({differing}); restore them"
            elif added := sorted(saved.keys() - {*plans[0], *results, *marks, *of_training}):
                problem = f"has a column {added[0]!r} that saving would lose; remove it"
            else:
                plan = plans[range(len(plans)).index(index)]
                if as_whole(saved["format_version"]) == 1:
                    results = {k: v for k, v in results.items() if k in _RESULTS_IN_VERSION_1}
                row = plan | {name: as_type(saved[name], kind) for name, kind in results.items()}
                if not row["slots"] or any(row.get(name, 0) is None for name in _RATES):
                    raise ValueError("its success or interval is missing")
                for name, kind in of_training.items():
                    cell = None if plan["calibrate"] == "none" else saved[name]
                    row[name] = None if cell in (None, "") else as_type(cell, kind)
                return row | {name: saved.get(name) or None for name in marks}
        except KeyError as error:
            problem = f"lacks the column {error}; restore it"
        except (ValueError, TypeError) as error:
            problem = f"has a damaged row for point {saved['point']} ({error}); mend or delete it"
        raise CaptureError(f"{self.name} {problem}, or {_REPLACE}")


def _versions(saved: object) -> set[int]:
    if not isinstance(saved, list):
        raise ValueError("it is no list of rows")
    for number, row in enumerate(saved, 1):
        if not isinstance(row, dict) or row.get("format_version") in (None, ""):
            raise ValueError(f"row {number} has no format_version")
    return {as_whole(row["format_version"]) for row in saved}
