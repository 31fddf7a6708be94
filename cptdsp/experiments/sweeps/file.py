"""A sweep's results on disk: a flat table with a row for each finished point, as CSV or JSON."""

import contextlib
import csv
import io
import json
import math
import os
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...captures.errors import CaptureError
from ...captures.outputs import PathLike, check_output
from ...captures.text import read_text

FORMAT_VERSION = 1

Row = dict[str, Any]

_REPLACE = "choose another file, or start afresh with --force (overwrite=True in Python)"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class SweepFile:
    """The file is replaced whole at each save, so a kill at any moment leaves a valid table."""

    def __init__(self, path: PathLike) -> None:
        # A link stays a link: its target is what gets replaced.
        self.path = Path(os.path.realpath(check_output(path, overwrite=True)))
        self._name = str(path)
        self._suffix = Path(path).suffix.lower()
        if self._suffix not in (".csv", ".json"):
            raise CaptureError(f"{path}: a sweep's file must end in .csv or .json")
        if not os.access(self.path.parent, os.W_OK):
            raise CaptureError(f"cannot write in {self.path.parent}; choose another folder")
        self._next_save = 0.0

    @property
    def rested(self) -> bool:
        """Whether saving now keeps the time spent on a very long table to a tenth of the run."""
        return time.monotonic() >= self._next_save

    def save(self, rows: Sequence[Row]) -> None:
        started = time.thread_time()
        text = _to_json(rows) if self._suffix == ".json" else _to_csv(rows)
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}.tmp")
        try:
            with draft.open("w", encoding="utf-8", newline="") as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._next_save = time.monotonic() + 10 * (time.thread_time() - started)

    def load(self, plans: Sequence[Row], results: dict[str, type]) -> dict[int, Row]:
        """Return the finished rows by point, or refuse a file with a point not of this sweep.

        Args:
            plans: each point's row as far as the settings fix it.
            results: the other columns, and their types.
        """
        text = read_text(self.path) if self.path.exists() else ""
        if not text.strip():
            return {}
        try:
            saved = json.loads(text) if self._suffix == ".json" else _from_csv(text)
            if not isinstance(saved, list):
                raise TypeError
            versions = {_whole(row["format_version"]) for row in saved}
        except (ValueError, TypeError, LookupError, RecursionError, csv.Error):
            raise CaptureError(
                f"{self._name} exists, and its header or rows are not a sweep's; {_REPLACE}"
            ) from None
        if versions - {FORMAT_VERSION}:
            raise CaptureError(
                f"{self._name} has format version {max(versions)}, and this cptdsp knows version "
                f"{FORMAT_VERSION}; upgrade cptdsp, or {_REPLACE}"
            )
        if any(row.get("sweep_id") != plans[0]["sweep_id"] for row in saved):
            saved = _renumbered(saved, plans) or saved
        rows = [self._check(row, plans, results) for row in saved]
        return {row["point"]: row for row in rows}

    def _check(self, saved: Row, plans: Sequence[Row], results: dict[str, type]) -> Row:
        try:
            index = _whole(saved["point"])
            if saved["sweep_id"] != plans[0]["sweep_id"]:
                difference = _difference(saved, plans[index] if 0 <= index < len(plans) else {})
                problem = f"holds a sweep with other settings ({difference}); restore them"
            elif added := sorted(saved.keys() - plans[0].keys() - results.keys()):
                problem = f"has a column {added[0]!r} that saving would lose; remove it"
            else:
                plan = plans[range(len(plans)).index(index)]
                row = plan | {name: _value(saved[name], kind) for name, kind in results.items()}
                if None in (row["success"], row["ci_low"], row["ci_high"]):
                    raise ValueError("its success or interval is missing")
                return row
        except KeyError as error:
            problem = f"lacks the column {error}; restore it"
        except (ValueError, TypeError) as error:
            problem = f"has a damaged row for point {saved['point']} ({error}); delete that row"
        raise CaptureError(f"{self._name} {problem}, or {_REPLACE}")


def _renumbered(saved: Sequence[Row], plans: Sequence[Row]) -> list[Row] | None:
    """Return another sweep's rows as points of this one, if every one of them is."""
    names = [name for name in plans[0] if name not in ("point", "sweep_id")]

    def settings(row: Row) -> tuple[Any, ...]:
        return tuple(_comparable(row.get(name)) for name in names)

    planned = {settings(plan): plan for plan in plans}
    if not all(settings(row) in planned for row in saved):
        return None
    found = [(row, planned[settings(row)]) for row in saved]
    # A long list stands in one row only, which must be there to be compared.
    unmoved = {
        f"as point {p['point']}" for row, p in found if str(row.get("point")) == str(p["point"])
    }
    cells = {cell for _, plan in found for cell in plan.values() if isinstance(cell, str)}
    if any(cell.startswith("as point ") for cell in cells - unmoved):
        return None
    return [row | {"point": plan["point"], "sweep_id": plan["sweep_id"]} for row, plan in found]


def _comparable(value: Any) -> Any:
    text = _cell(value).lstrip("'").lower()
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return _value(text, kind)
    return text


def _difference(saved: Row, plan: Row) -> str:
    """Name a setting that differs between a saved row and the row that would now be written."""
    for name, value in plan.items():
        then, now = _cell(saved.get(name)).lstrip("'"), _cell(value).lstrip("'")
        if name != "sweep_id" and then.lower() != now.lower() and not _same_number(then, now):
            return f"{name} was {then[:40] or 'unset'} and is now {now[:40] or 'unset'}"
    return "its points are not the same"


def _same_number(first: str, second: str) -> bool:
    try:
        return _value(first, float) == _value(second, float)
    except ValueError:
        return False


def _value(cell: Any, kind: type) -> Any:
    if kind is not float:
        return _whole(cell) if kind is int else str(cell)
    if cell in (None, ""):
        return None
    # Some spreadsheets save a decimal comma.
    if not math.isfinite(number := float(str(cell).replace(",", "."))):
        raise ValueError(f"{cell!r} is not a finite number")
    return number


def _whole(cell: Any) -> int:
    if not re.fullmatch(r"\d+([.,]0{1,2})?", str(cell)):
        raise ValueError(f"{cell!r} is not a whole number")
    return int(re.split("[.,]", str(cell))[0])


def _to_json(rows: Sequence[Row]) -> str:
    return "[\n" + ",\n".join(json.dumps(row, allow_nan=False) for row in rows) + "\n]\n"


def _to_csv(rows: Sequence[Row]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return stream.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return "" if value is None else json.dumps(value) if isinstance(value, list) else str(value)


def _from_csv(text: str) -> list[Row]:
    lines = text.split("\n")
    start = [("sweep_id" in line) for line in lines].index(True)
    delimiter = max(",;\t", key=lines[start].count)
    limit = csv.field_size_limit(len(text))
    try:
        table = [
            [cell.strip() for cell in row]
            for row in csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
        ]
    finally:
        csv.field_size_limit(limit)
    header, *body = (row for row in table if any(row))
    return [{name: cell for name, cell in zip(header, row, strict=False) if name} for row in body]
