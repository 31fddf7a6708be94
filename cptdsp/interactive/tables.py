"""Results as the HTML tables that a notebook shows."""

import dataclasses
import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from .reprs import brief, markup_text

T = TypeVar("T")

_MOST_ROWS = 60
_MOST_ITEMS = 8
_MOST_CHARACTERS = 200
_LEFT = ' style="text-align: left"'


class Tabular:
    """Shows a dataclass as a table of the fields in its repr."""

    # Fields and properties that come first, whether or not the repr has them.
    _leading: ClassVar[tuple[str, ...]] = ()

    def _repr_html_(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        names = [*self._leading, *(field.name for field in fields if field.repr)]
        return page(pairs({name: getattr(self, name) for name in names}, type(self).__name__))


class Rows(list[T]):
    """A list of dictionaries or named tuples, which a notebook shows as a table.

    Args:
        minor: columns that are folded away if every row has the same in them.
    """

    def __init__(self, rows: Iterable[T] = (), minor: Iterable[str] = ()) -> None:
        super().__init__(rows)
        self._minor = set(minor)

    def _repr_html_(self) -> str | None:
        rows: list[Any] = [getattr(row, "_asdict", lambda row=row: row)() for row in self]
        if not rows or not all(isinstance(row, Mapping) for row in rows):
            return None
        names = list(dict.fromkeys(itertools.chain(*rows)))
        common = {
            name: rows[0].get(name)
            for name in names
            if name in self._minor and len({repr(row.get(name)) for row in rows}) == 1
        }
        names = [name for name in names if name not in common]
        half, more = _MOST_ROWS // 2, len(rows) - _MOST_ROWS
        lines = [
            _line(f"<td>{_cell(row.get(name))}</td>" for name in names)
            for row in (rows[:half] + rows[-half:] if more > 0 else rows)
        ]
        if more > 0:
            lines.insert(half, _line([f'<td colspan="{len(names)}"{_LEFT}>{more:,} more</td>']))
        head = _line(f"<th>{_cell(name)}</th>" for name in names)
        table = f"<table><thead>{head}</thead><tbody>{''.join(lines)}</tbody></table>"
        return page(table, folded("the same in every row", common))


def page(*parts: str) -> str:
    # Without these classes, what lies between two dollar signs would be typeset.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def pairs(values: Mapping[str, Any], title: str = "") -> str:
    """Return a table with a row for each name and value."""
    head = f'<thead><tr><th colspan="2"{_LEFT}>{_cell(title)}</th></tr></thead>' if title else ""
    lines = (
        _line([f"<th{_LEFT}>{_cell(name)}</th><td{_LEFT}>{_cell(value)}</td>"])
        for name, value in itertools.islice(values.items(), _MOST_ROWS)
    )
    more = len(values) - _MOST_ROWS
    rest = _line([f'<td colspan="2"{_LEFT}>{more:,} more</td>']) * (more > 0)
    return f"<table>{head}<tbody>{''.join(lines)}{rest}</tbody></table>"


def folded(summary: str, values: Mapping[str, Any]) -> str:
    return f"<details><summary>{summary}</summary>{pairs(values)}</details>" if values else ""


def _line(cells: Iterable[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>"


def _cell(value: Any) -> str:
    if isinstance(value, Tabular):
        value = vars(value)
    if isinstance(value, Mapping) and value:
        return pairs({name: _text(each) for name, each in value.items()})
    if isinstance(value, list | tuple) and 0 < len(value) <= _MOST_ITEMS:
        return markup_text(", ".join(map(_text, value)))
    return markup_text(_text(value))


def _text(value: Any) -> str:
    if value is None or (isinstance(value, dict | list | tuple) and not value):
        return "–"
    if isinstance(value, np.ndarray | list | tuple):
        return brief(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        # A rate or a frequency in Hz needs all its digits.
        is_whole = isinstance(value, numbers.Integral) or 1e5 <= abs(float(value)) < 1e15
        return f"{round(value):,}" if is_whole else f"{float(value):.6g}"
    text = str(value)
    return text[:_MOST_CHARACTERS] + "…" * (len(text) > _MOST_CHARACTERS)
