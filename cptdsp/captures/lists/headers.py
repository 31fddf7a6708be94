"""Where a table's data begin, and what the rows above them are.

Every row from the first number on is data. A row above is passed over only if it cannot be data
whose value is missing. `places` are the columns in which the first row of data has its numbers.
"""

import re
from collections.abc import Sequence

from .cells import (
    IMAGINARY,
    QUANTITY,
    CellError,
    Row,
    cell_at,
    filled,
    heads_names,
    is_heading,
    is_number,
    stands_for_a_value,
)

_YEAR = re.compile(r"\s*(19|20)\d\d\s*")
_RULE = re.compile(r"[-=_*:+ ]{3,}|")
_UNIT = re.compile(r"\(.*\)|db[im]?|k?m|units?|-?", re.IGNORECASE)


class Caution(str):
    """A doubt too slight to refuse a list for: a word above a lone column is mostly its heading."""


def _is_numbered_header(row: Row) -> bool:
    """pandas heads unnamed columns with their numbers, and its index with nothing."""
    return len(row) > 1 and list(row) == ["", *map(str, range(len(row) - 1))]


def begins_data(rows: Sequence[Row], at: int) -> bool:
    row, following = rows[at], rows[at + 1 : at + 2]
    numbers = [cell for cell in row if is_number(cell)]
    if numbers and following:
        if at == 0 and _is_numbered_header(row) and rows[-1][0].strip():
            return False
        is_dated_title = filled(row) > len(numbers) and all(map(_YEAR.fullmatch, numbers))
        return not is_dated_title or any(map(is_number, following[0]))
    return bool(numbers)


def find_header(
    above: Sequence[Row], lines: Sequence[int], first: Row, places: list[int]
) -> tuple[list[str], str]:
    """Return the header among the rows `above` the `first` of data, and any doubt about it."""
    if not above:
        return [], ""
    if _is_numbered_header(above[0]):
        if len(above) > 1:
            raise CellError(lines[1], _value(above[1], places))
        return [], ""

    head = _header_place(above, places, least=min(2, filled(first)))
    is_sure = head is not None and _names_the_list(above[head], places)
    for at, row in enumerate(above):
        is_rule = _value(row, places) and all(_RULE.fullmatch(cell.strip()) for cell in row)
        # Under a title, unlike under a header, an empty cell only keeps the distance.
        is_spacer = at and not is_sure and not filled(row) and " " in above[0][0]
        if is_rule or is_spacer or (is_sure and at == head):
            continue
        if head is not None and at > head:
            is_data = not _holds_units(row, places)
        else:
            lacks_value = len(row) > 1 and (places[0] > 0 or not _value(row, places))
            is_data = _holds_a_value(row, places) or (head is None and lacks_value)
        if is_data:
            raise CellError(lines[at], cell_at(row, places[-1]))

    at = len(above) - 1 if head is None else head
    doubt = (
        f"line {lines[at]}: {(_value(above[at], places) or above[at][0])[:40]!r} may be a heading, "
        "or a row without its number; add the number, or head the column 'value', or begin the "
        "line with '# '"
    )
    header = [cell.strip().lower() for cell in above[at]]
    if _is_evidently_no_data(header, places):
        return header, ""
    return header, Caution(doubt) if len(above) == len(first) == len(header) == 1 else doubt


def _value(row: Row, places: list[int]) -> str:
    return next(filter(None, (cell_at(row, place) for place in reversed(places))), "")


def _names_the_list(row: Row, places: list[int]) -> bool:
    cells = [cell_at(row, place).lower() for place in places]
    return any(QUANTITY.fullmatch(cell) or IMAGINARY.fullmatch(cell) for cell in cells)


def _header_place(above: Sequence[Row], places: list[int], least: int) -> int | None:
    """Return which row is the header. Unlike a title, it fills `least` cells or more."""
    wide = [
        at
        for at, row in enumerate(above)
        if (_value(row, places) and filled(row) >= least)
        or (places[-1] and is_heading(cell_at(row, places[-1])))
    ]
    if named := [at for at in wide if _names_the_list(above[at], places)]:
        return named[-1]
    # One column's titles look like its header, so there the last line is taken for it.
    return wide[0 if least > 1 else -1] if wide else None


def _is_evidently_no_data(header: list[str], places: list[int]) -> bool:
    text = _value(header, places)
    if len(header) == 1:  # A lone word may be a name whose value was never typed.
        word = header[0]
        is_title = not word or (" " in word and not text[:1].isdigit())
        return is_title or is_heading(word) or len(places) > 1
    return not text or heads_names(header[0]) or len(places) > 1 or is_heading(text)


def _holds_units(row: Row, places: list[int]) -> bool:
    return _value(row, places) not in ("", "-") and all(_UNIT.fullmatch(c.strip()) for c in row)


def _holds_a_value(row: Row, places: list[int]) -> bool:
    """Whether a would-be title or header is data: spoilt, or parted unlike the other rows."""
    parts = re.split(r"[,;|\t]", ";".join(row))
    cells = [cell_at(row, place) for place in places] + parts[:1] * (len(row) == 1)
    if any(cell and not _YEAR.fullmatch(cell) and stands_for_a_value(cell) for cell in cells):
        return True
    return not filled(row) or any(
        re.match(r"\s*-\d", part) or (is_number(part) and not _YEAR.fullmatch(part))
        for part in parts
    )
