"""Finding the rows of an earlier sweep among the points of a longer one."""

import bisect
import functools
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from ...captures.sweep_cells import as_shown, as_text
from ...cpt.settings.derived import LATER_DEFAULTS
from .plans import LIST_ELSEWHERE, Row, digest, sweep_id

# No spreadsheet saves more digits than this.
_SPREADSHEET_DIGITS = 15
# Its general format keeps six digits at least.
_GENERAL_ROUNDING = Decimal("5e-6")


def as_points_of(plans: Sequence[Row], saved: Sequence[Row]) -> list[Row] | None:
    """Return another sweep's rows as points of this one, if every one of them is.

    A setting that a spreadsheet has rounded is taken for the nearest that is planned. Where that
    leaves doubt, the points must give the `sweep_id` that the file has.
    """
    names = [name for name in plans[0] if name not in ("point", "sweep_id", "format_version")]
    saved = [LATER_DEFAULTS | row for row in saved]
    is_rounded = all(_digits(cell) <= _SPREADSHEET_DIGITS for row in saved for cell in row.values())
    columns = [_Column(name, plans, saved, is_rounded) for name in names]
    planned = {tuple(c.planned[n] for c in columns): plan for n, plan in enumerate(plans)}
    found = [planned.get(tuple(c.saved[n] for c in columns), {}) for n in range(len(saved))]
    if not all(found):
        return None
    if any(column.in_doubt for column in columns) and not _is_proven(saved, found):
        return None
    return [
        row | {"point": plan["point"], "sweep_id": plan["sweep_id"]}
        for row, plan in zip(saved, found, strict=True)
    ]


def difference(saved: Row, plan: Row) -> str:
    """Name a setting that differs between a saved row and the row that would now be written."""
    differing = [
        (name, cell, value)
        for name, value in plan.items()
        for cell in [saved.get(name, LATER_DEFAULTS.get(name))]
        if name not in ("sweep_id", "format_version") and _comparable(cell) != _comparable(value)
    ]
    if not differing:
        return "its points are not the same"
    name, *both = min(differing, key=lambda each: _may_be_rounded(*map(as_shown, each[1:])))
    then, now = (as_text(each).lstrip("'")[:40] or "unset" for each in both)
    return f"{name} was {then} and is now {now}"


class _Column:
    """One setting of the plans and of the saved rows, in a form that can be compared."""

    def __init__(
        self, name: str, plans: Sequence[Row], saved: Sequence[Row], is_rounded: bool
    ) -> None:
        self.planned, self.saved = _values(name, plans), _values(name, saved)
        self.in_doubt = False
        self._is_whole = all(isinstance(plan[name], int) for plan in plans)
        self._numbers = sorted({each for each in self.planned if isinstance(each, Decimal)})
        if is_rounded and self._numbers:
            self.saved = list(map(self._unrounded, self.saved))

    def _unrounded(self, cell: Decimal | str) -> Decimal | str:
        if isinstance(cell, str):
            return cell
        place = bisect.bisect(self._numbers, cell)
        neighbours = self._numbers[max(place - 1, 0) : place + 1]
        nearest = min(neighbours, key=lambda each: abs(each - cell))
        if nearest == cell or not _may_be_rounded(cell, nearest):
            return cell
        # A seed that is nearly the same is another seed.
        self.in_doubt |= self._is_whole or abs(nearest - cell) > abs(cell) * _GENERAL_ROUNDING
        return nearest


def _values(name: str, rows: Sequence[Row]) -> list[Decimal | str]:
    cells = {f"{LIST_ELSEWHERE}{as_shown(row.get('point'))}": row.get(name) for row in rows}

    @functools.cache
    def comparable(text: str) -> Decimal | str:
        return _comparable(cells.get(text, text))

    return [
        comparable(cell) if isinstance(cell := row.get(name), str) else _comparable(cell)
        for row in rows
    ]


def _comparable(cell: Any) -> Decimal | str:
    number = as_shown(cell)
    return digest(as_text(cell).lstrip("'").strip().lower()) if number is None else number


def _digits(cell: Any) -> int:
    number = as_shown(cell)
    return 0 if number is None or number == int(number) else len(number.as_tuple().digits)


def _may_be_rounded(cell: Decimal | None, value: Decimal | None) -> bool:
    if cell is None or value is None:
        return False
    return abs(value - cell) <= Decimal(1).scaleb(int(cell.as_tuple().exponent))


def _is_proven(saved: Sequence[Row], found: Sequence[Row]) -> bool:
    """Whether these points, in the file's order, make up the very sweep that wrote it."""
    earlier = {as_shown(row.get("point")): plan for row, plan in zip(saved, found, strict=True)}
    plans = [earlier.get(Decimal(n), {}) | {"point": n} for n in range(len(earlier))]
    return all(row.get("sweep_id") == saved[0].get("sweep_id") for row in saved) and (
        sweep_id(plans) == saved[0].get("sweep_id")
    )
