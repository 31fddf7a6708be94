"""A sweep's table as CSV or JSON text, and its cells as spreadsheets give them back."""

import contextlib
import csv
import io
import json
import math
import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Thousands, where the mark cannot be a decimal point.
_GROUPED = re.compile(r"\d{1,3}(([\s'’]\d{3})+|(,\d{3}){2,}|(\.\d{3}){2,})")


def to_json(rows: Sequence[Row]) -> str:
    return "[\n" + ",\n".join(json.dumps(row, allow_nan=False) for row in rows) + "\n]\n"


def to_csv(rows: Sequence[Row]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([as_text(value) for value in row.values()] for row in rows)
    return stream.getvalue()


def from_csv(text: str) -> tuple[str, list[Row]]:
    """Return what the user wrote above the header, and the rows."""
    lines = text.split("\n")
    start = next((n for n, line in enumerate(lines) if "sweep_id" in _heading(line)), None)
    if start is None:
        raise ValueError("no line has the heading sweep_id")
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
    header = list(map(_heading, header))
    title = [line for line in lines[:start] if line.strip(",;\t ") and not line.startswith("sep=")]
    return "".join(line + "\n" for line in title), [_named(header, row) for row in body]


def _heading(text: str) -> str:
    return text.lower().replace(" ", "_")


def _named(header: list[str], cells: list[str]) -> Row:
    """Name a row's cells. One under no heading, or a repeated one, is named by its place."""
    row: Row = {}
    for place, cell in enumerate(cells):
        name = header[place] if place < len(header) else ""
        if name and name not in row:
            row[name] = cell
        elif cell and not (place == 0 and cell.isdigit()):  # pandas saves its index there.
            row[f"number {place + 1}"] = cell
    return row


def as_text(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return "" if value is None else json.dumps(value) if isinstance(value, list) else str(value)


def as_shown(cell: Any) -> Decimal | None:
    """Return a cell's number with just the digits that it shows; None if it is no number."""
    if isinstance(cell, str | int | float):
        with contextlib.suppress(InvalidOperation):
            # Some spreadsheets save a decimal comma.
            number = Decimal(_ungrouped(str(cell)).replace(",", ".").replace("−", "-"))
            if number.is_finite() and abs(number.adjusted()) < 400:
                return number
    return None


def as_type(cell: Any, kind: type) -> Any:
    if kind is not float:
        return as_whole(cell) if kind is int else str(cell)
    if cell in (None, ""):
        return None
    if (number := as_shown(cell)) is None or not math.isfinite(number):
        raise ValueError(f"{cell!r} is not a finite number")
    return float(number)


def as_whole(cell: Any) -> int:
    if not re.fullmatch(r"\d+([.,]0{1,2})?", text := _ungrouped(str(cell))):
        raise ValueError(f"{cell!r} is not a plain whole number")
    return int(re.split("[.,]", text)[0])


def _ungrouped(text: str) -> str:
    return re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text
