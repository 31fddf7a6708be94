"""A sweep's file or rows, as the points that a figure needs."""

import csv
import dataclasses
import json
import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from ..captures.errors import CaptureError, warn
from ..captures.sweep_cells import Row, as_shown, as_text, from_csv
from ..captures.text import DECOMPRESSORS, read_text
from ..cpt.settings.fields import Settings
from ..cpt.settings.limits import IDENTIFICATION_FIELDS
from ..runtime.errors import ParameterError

NEWEST_FORMAT = 2

_SNIFFED_BYTES = 1 << 18
_SHARES = ("success", "ci_low", "ci_high")
_SETTINGS = {field.name for field in dataclasses.fields(Settings)}
_SETTINGS |= {"seed", *IDENTIFICATION_FIELDS}

Value = float | str


class Point(NamedTuple):
    """A row's settings, and its rates of error: measured, the interval's ends, and in theory."""

    settings: dict[str, Value]
    rate: float
    low: float
    high: float
    theory: float | None


class Study(NamedTuple):
    """The settings that were varied, in order, and the finished points."""

    varied: list[str]
    points: list[Point]


def is_sweep_file(name: str) -> bool:
    """Tell a sweep's table from a capture by how it begins. A pipe is left unread."""
    path = Path(os.path.expanduser(name))
    if not os.path.isfile(path):
        return False
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    for magic, opener in DECOMPRESSORS.items():
        if start.startswith(magic):
            try:
                with opener(path) as file:
                    start = file.read(_SNIFFED_BYTES)
            except Exception:  # Each decompressor has its own kinds; the capture's reader says why.
                return False
    # Without its zeros, the ASCII in UTF-16 and UTF-32 is plain.
    text = start.replace(b"\0", b"").lower().replace(b"ci ", b"ci_")
    # In JSON, a long list among the settings may come before any result.
    return (b"ci_low" in text and b"ci_high" in text) or bool(re.match(rb'\W*{\s*"point"', text))


def read_study(source: Any) -> Study:
    """Take a .csv or .json file, the rows of `sweep`, or a pandas table of them."""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            return _study(_read_rows(name), name)
        except CaptureError:
            raise
        except (ValueError, RecursionError, csv.Error) as error:
            raise CaptureError(f"{name} cannot be drawn as a sweep: {error}") from None
    rows = source.to_dict("records") if hasattr(source, "columns") else source
    try:
        return _study(_as_rows(rows), "the sweep")
    except ValueError as error:
        raise ParameterError(f"this cannot be drawn as a sweep: {error}") from None


def _read_rows(name: str) -> list[Row]:
    text = read_text(name)
    if not (name.lower().endswith(".json") or re.match(r'\s*(\[\s*[{\]]|{\s*")', text)):
        rows = from_csv(text)[1]
        # Tables that were pasted together repeat their header.
        return [row for row in rows if list(row) != list(row.values())]
    try:
        table = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON ({error}); mend that place") from None
    if isinstance(table, dict) and all(isinstance(column, dict) for column in table.values()):
        # As pandas saves it by default.
        index: Iterable[str] = next(iter(table.values()), ())
        table = [{key: column.get(n) for key, column in table.items()} for n in index]
    return _as_rows(table)


def _as_rows(table: Any) -> list[Row]:
    rows = list(table) if isinstance(table, Iterable) else [table]
    if not all(isinstance(row, Mapping) for row in rows):
        raise ValueError("it is no list of rows; give what sweep returned or wrote")
    return rows


def _study(rows: list[Row], name: str) -> Study:
    if not rows:
        raise ValueError("it has no finished point; try again when one has ended")
    columns = list(dict.fromkeys(str(column) for row in rows for column in row))
    if missing := [column for column in _SHARES if column not in columns]:
        raise ValueError(f"it lacks the column {missing[0]}; restore it")
    if (version := max(as_shown(row.get("format_version")) or 0 for row in rows)) > NEWEST_FORMAT:
        raise ValueError(
            f"it has format version {version}, and this cptdsp knows up to {NEWEST_FORMAT}; "
            "upgrade cptdsp"
        )
    # A line that was cut short lacks its last columns, and may end within a number.
    whole = [
        (number, row)
        for number, row in enumerate(rows, 1)
        if _text(row.get("success")) and ("sweep_id" in row or "sweep_id" not in columns)
    ]
    if not whole:
        raise ValueError("none of its rows has a result; run the sweep again")
    if len(whole) < len(rows):
        warn(f"{len(rows) - len(whole)} of the rows of {name} are not complete, and are left out")
    cells = _Cells([row for _, row in whole])
    points = []
    for number, row in whole:
        try:
            points.append(cells.point(row, columns))
        except ValueError as error:
            raise ValueError(f"in row {number}, {error}; mend or delete that row") from None
    if cells.rounding > 0.05 * min(point.high for point in points):
        warn(
            f"the results in {name} are rounded, so the intervals are drawn wider and the theory "
            "is rough; save it with all its digits"
        )
    varied = _varied(columns, points)
    if _kinds(varied, points) < len(points):
        warn(f"some rows of {name} have the same settings, and so share a curve; is a column lost?")
    return Study(varied, points)


def _varied(columns: list[str], points: list[Point]) -> list[str]:
    """A sweep puts what it varies between `point` and `slots`."""

    def differs(name: str) -> bool:
        return len({point.settings.get(name) for point in points}) > 1

    first = columns.index("point") + 1 if "point" in columns else 0
    end = columns.index("slots") if "slots" in columns else 0
    in_order = end >= first and all(columns.index(name) > end for name in _SHARES)
    varied = [name for name in columns[first:end] if name in _SETTINGS] if in_order else []
    # Any other column there is a later release's setting, unless the user has added it.
    for name in columns[first:end] if in_order else []:
        if name not in varied and _tells_apart(name, varied, points):
            varied = sorted([*varied, name], key=columns.index)
    # Within one sweep, other settings differ only where they follow those, as a scheme's defaults.
    is_one_sweep = in_order and not differs("sweep_id")
    for name in columns:
        is_other = name in _SETTINGS and name not in varied and differs(name)
        if is_other and (not is_one_sweep or _tells_apart(name, varied, points)):
            varied.append(name)
    return varied


def _tells_apart(name: str, others: list[str], points: list[Point]) -> bool:
    return _kinds([*others, name], points) > _kinds(others, points)


def _kinds(names: list[str], points: list[Point]) -> int:
    return len({tuple(point.settings[name] for name in names) for point in points})


def _text(cell: Any) -> str:
    text = as_text(cell).strip().removeprefix("'")
    return "" if text.lower() in ("nan", "<na>", "na", "#n/a", "null", "none") else text


class _Cells:
    """Reads cells in the light of the whole table.

    Attributes:
        rounding: how far a share may be from its true value, by the digits that the table shows.
    """

    def __init__(self, rows: list[Row]) -> None:
        shares = [_text(row.get(name)) for row in rows for name in _SHARES]
        # The shares show which mark is the decimal point, and so what 1,000 means.
        group = "." if any("," in share for share in shares) else ","
        self._thousands = re.compile(rf"[1-9]\d{{0,2}}[{group}]\d{{3}}")
        shown = [number for share in shares if (number := self._number(share)) is not None]
        self.rounding = 10.0 ** min([0, *(int(each.as_tuple().exponent) for each in shown)]) / 2
        self._by_point = {(row.get("sweep_id"), as_shown(row.get("point"))): row for row in rows}

    def point(self, row: Row, columns: list[str]) -> Point:
        success, low, high = (self._share(row, name) for name in _SHARES)
        if not low - self.rounding <= success <= high + self.rounding:
            raise ValueError("success is not between ci_low and ci_high")
        rate = 1 - success
        # The counts keep a rare error that a spreadsheet rounds out of the share.
        slots, correct = (self._number(_text(row.get(name))) for name in ("slots", "correct"))
        if slots and correct is not None:
            counted = float((slots - correct) / slots)
            rate = counted if abs(counted - rate) <= self.rounding + 1e-15 else rate
        return Point(
            {name: self._setting(row, name) for name in columns},
            rate,
            low=min(max(1 - high - self.rounding, 0), rate),
            high=max(min(1 - low + self.rounding, 1), rate),
            theory=1 - self._share(row, "theory") if _text(row.get("theory")) else None,
        )

    def _number(self, text: str) -> Decimal | None:
        if text.endswith("%"):
            percent = as_shown(text[:-1].strip())
            return None if percent is None else percent.scaleb(-2)
        return as_shown(re.sub(r"\D", "", text) if self._thousands.fullmatch(text) else text)

    def _share(self, row: Row, name: str) -> float:
        share = self._number(text := _text(row.get(name)))
        if share is None or not 0 <= share <= 1:
            raise ValueError(f"{name} is {text!r:.30}, and not a number from 0 to 1")
        return float(share)

    def _setting(self, row: Row, name: str) -> Value:
        text = _text(row.get(name))
        if elsewhere := re.fullmatch(r"as point (\d+)", text):
            first = self._by_point.get((row.get("sweep_id"), Decimal(elsewhere[1])), row)
            text = _text(first.get(name))
        number = None if name == "scheme" else self._number(text)
        if number is not None and abs(number) < 1e300:
            return float(number)
        return text.lower() if text.lower() in ("true", "false") else text or "none"
