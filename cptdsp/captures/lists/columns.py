"""Which columns of a table hold numbers, judged by all its rows, and which make the list."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..errors import CaptureError
from .cells import (
    IMAGINARY,
    INDEX,
    NAME,
    QUANTITY,
    REAL,
    CellError,
    Row,
    cell_at,
    convert,
    filled,
    is_number,
    stands_for_a_value,
)
from .headers import begins_data, find_header

MAX_COLUMNS = 256
_SUMMARY = re.compile(r"(total|sum|mean|average|median):?", re.IGNORECASE)
# As in "antenna gain" or "gain_std", which stand beside the list and are not it.
_BESIDE = re.compile(r"(?<![a-z])(ant(enna)?|tx|lna|agc|std(dev)?|sd|sigma|err(or)?)(?![a-z])")
_POLAR = re.compile(r"mag|abs|amp|angle|arg|(?<!in)(?<!in-)phase")


class Wanted(NamedTuple):
    """What kind of list to look for; see `read_numbers`."""

    complex_valued: bool
    heading: str
    from_zero: bool
    table: bool = False


class Reading(NamedTuple):
    """`doubt` is why to refuse the list, if this reading is the one chosen."""

    values: Array
    header: list[str]
    doubt: str


class _Column(NamedTuple):
    place: int
    heading: str
    values: Array


def read_table(rows: Sequence[Row], lines: Sequence[int], wanted: Wanted) -> Reading:
    """Return the list in `rows`, which came from the numbered `lines` of a file."""
    top = next((at for at in range(len(rows)) if begins_data(rows, at)), None)
    if top is None:
        raise CaptureError(
            f"it holds no numbers from line {lines[0]} on, and ends in {rows[-1][-1][-40:]!r}; "
            "write a plain one on each line, such as -90.5"
        )
    body, body_lines = rows[top:], lines[top:]
    if len(body) > 1 and _SUMMARY.fullmatch(body[-1][0].strip()):
        raise CellError(lines[-1], body[-1][0], "begins a summary, not a value")
    places = [at for at, cell in enumerate(body[0]) if is_number(cell)]
    # A name may happen to be a number.
    places = [p for p in places if all(is_number(cell_at(row, p)) for row in body[:50])] or places
    if len(body) == 1 and len(places) > 1 and all(filled(row) < 2 for row in rows[:top]):
        titles = [[max(row, key=len)] for row in rows[:top]]
        header, doubt = find_header(titles, lines, ["0"], [0])
        return Reading(_read_row(body[0], lines[top], wanted), header, doubt)
    header, doubt = find_header(rows[:top], lines, body[0], places)
    titled = header if filled(header) > 1 or filled(body[0]) == 1 else []
    columns = _columns(body, body_lines, titled, wanted)
    return Reading(_pick(columns, body_lines[0], wanted), header, doubt)


def _read_row(row: Row, line: int, wanted: Wanted) -> Array:
    cells = [cell.strip() for cell in row]
    while not cells[-1]:
        cells.pop()
    cells = cells[next(at for at, cell in enumerate(cells) if cell) :]
    is_labelled = not is_number(cells[0]) and cells[0] not in ("i", "j")
    if is_labelled and not stands_for_a_value(cells[0]):
        del cells[0]
    return convert(cells, [line] * len(cells), wanted.complex_valued)


def _columns(
    body: Sequence[Row], lines: Sequence[int], header: list[str], wanted: Wanted
) -> list[_Column]:
    """Return the columns of numbers. One with text among its numbers is names, or is refused."""
    width = max(map(len, body))
    if width > MAX_COLUMNS:
        line = lines[[len(row) for row in body].index(width)]
        raise CaptureError(f"line {line} has over {MAX_COLUMNS} cells; keep one column or one row")
    headings = [cell_at(header, place) for place in range(max(width, len(header)))]
    asked = _asked_for(headings, wanted)
    full, mixed = [], []
    for place, heading in enumerate(headings):
        cells = [row[place] if place < len(row) else "" for row in body]
        try:
            values = convert(cells, lines, wanted.complex_valued)
        except CellError as fault:
            numbers = [cell.strip() for cell in cells if is_number(cell)]
            if asked == [place] and not "".join(cells).strip():
                raise CaptureError(
                    f"line {lines[0]} has only a row number or a name; add its value"
                ) from None
            if asked == [place] or (place in asked and (numbers or not heading.count(" "))):
                raise
            if numbers:
                mixed.append((place, numbers, fault))
        else:
            if place in asked or not (asked and NAME.fullmatch(heading)):
                full.append(_Column(place, heading, values))
        if header and place >= len(header) and any(map(is_number, cells)):
            line = next(line for line, cell in zip(lines, cells, strict=True) if is_number(cell))
            raise CaptureError(f"line {line} has more cells than the header; remove or quote them")

    for place, numbers, error in mixed:
        is_counter = wanted.from_zero and place == 0 and not NAME.fullmatch(headings[place])
        is_text = NAME.fullmatch(headings[place]) or (asked and headings[place])
        if is_counter or not full or not (is_text or _are_names(place, numbers, full, wanted)):
            raise error
    return full


def _asked_for(headings: list[str], wanted: Wanted) -> list[int]:
    """Return the places of the columns that the header marks as the list."""
    parts = [at for at, h in enumerate(headings) if REAL.fullmatch(h) or IMAGINARY.fullmatch(h)]
    if wanted.complex_valued and any(IMAGINARY.fullmatch(headings[at]) for at in parts):
        return parts
    return _headed(headings, wanted.heading)


def _headed(headings: list[str], word: str) -> list[int]:
    """Return the places of the headings with this word, or else of those that name any list."""
    named = [
        at
        for at, heading in enumerate(headings)
        if word and word.lower() in heading and not _BESIDE.search(heading)
    ]
    return named or [at for at, heading in enumerate(headings) if QUANTITY.fullmatch(heading)]


def _are_names(place: int, numbers: list[str], full: list[_Column], wanted: Wanted) -> bool:
    """Whether the numbers in a column of text are mere labels, with no header to say so."""
    values = full[-1].values
    looks_like_values = bool((values != np.rint(values.real)).any() or (values.real < 0).any())
    could_be_real_parts = wanted.complex_valued and len(full) == 1 and not values.imag.any()
    return (
        place < full[0].place
        and looks_like_values
        and not could_be_real_parts
        and all(text[0].isdigit() for text in numbers)
    )


def _pick(columns: list[_Column], line: int, wanted: Wanted) -> Array:
    """Return the list that the numeric columns make."""
    complex_valued, heading, from_zero, table = wanted
    real = [each for each in columns if REAL.fullmatch(each.heading)]
    imaginary = [each for each in columns if IMAGINARY.fullmatch(each.heading)]
    if complex_valued and len(real) == len(imaginary) == 1 and real[0] is not imaginary[0]:
        return real[0].values + 1j * imaginary[0].values
    if len(columns) > 1 and (
        _counts_rows(columns[0].values) or INDEX.fullmatch(columns[0].heading)
    ):
        counter = columns[0]
        if complex_valued and len(columns) == len(counter.values) == 2 and not counter.heading:
            raise CaptureError(
                f"line {line}: the first column may be row numbers or real parts; add a header "
                "such as 'real,imag' or 'index,value'"
            )
        if from_zero and not np.array_equal(counter.values, np.arange(len(counter.values))):
            raise CaptureError(
                f"from line {line}, its first column must count 0, 1, 2, ...; add the missing rows"
            )
        columns = columns[1:]
    if len(columns) == 1:
        if INDEX.fullmatch(columns[0].heading) and _counts_rows(columns[0].values):
            raise CaptureError(f"line {line} has only a row number; add a column of values")
        return columns[0].values
    if complex_valued and any(_POLAR.search(each.heading) for each in columns):
        raise CaptureError("its header speaks of magnitude or phase; give real and imaginary parts")
    if table and (len(columns) > 2 or any(each.values.imag.any() for each in columns)):
        return np.column_stack([each.values for each in columns])
    chosen = _headed([each.heading for each in columns], heading)
    if len(chosen) == 1:
        return columns[chosen[0]].values
    if complex_valued and len(columns) == 2 and not any(c.values.imag.any() for c in columns):
        return columns[0].values + 1j * columns[1].values
    keep = "one column, or a real and an imaginary one" if complex_valued else "one column"
    raise CaptureError(f"line {line} has several columns of numbers; keep {keep}, or add a header")


def _counts_rows(values: Array) -> bool:
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
