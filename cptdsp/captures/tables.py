"""Finding the one list of numbers in a table that a person or a spreadsheet wrote."""

import csv
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from .errors import CaptureError

_REWRITES = {"−": "-", "–": "-", "‑": "-", "‐": "-", "\u200b": "", "\ufeff": "", "+-": "-"}
_REWRITES |= {"[": "", "]": "", "“": '"', "”": '"'}
_BLANK = ' \t,;|"`'
# A spreadsheet's "#N/A" or "#DIV/0!" is a missing value, not a comment.
_COMMENT = re.compile(r"(?:#(?![A-Z/0]{3,}[!?]|N/A)|%|//|^sep=|^```).*", re.MULTILINE)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij])")
_UNIT = re.compile(r"(?<=\d) ?dB\b")
_WORDS = re.compile(r"[\W_]*[^\W\d_]|\W*\d+\W+[^\W\d_]{3}|\W*\d{4}-\d\d-\d\d|[-=_* ]{3,}$")
_MISSING = re.compile(r"[#+-]?(n/?a|nan|inf|null|none)$|#\S+[!?]$", re.IGNORECASE)
_INDEX = re.compile(r"(index|idx|id|n|k|no|nr|row|device|node|sample|symbol)([ _]?(id|no|index))?")
_REAL = re.compile(r"(.*[ _])?(re|real|i|in-?phase)([ _(].*)?")
_IMAGINARY = re.compile(r"(.*[ _])?(im|imag|imaginary|q|quadrature)([ _(].*)?")
# Python reads these, but "(5)" is an accountant's -5.
_NOT_A_NUMBER = re.compile(r"_|^J$|,$|\([^ijJ()]*\)", re.MULTILINE)
_WORD_AND_VALUE = re.compile(r"\D*[^\W\d] ?(-\d+|[-+]?\d*[.,]\d+)")
_SUMMARY = re.compile(r"(total|sum|mean|average|median):?", re.IGNORECASE)
_POLAR = re.compile(r"mag|abs|amp|angle|arg|(?<!in)(?<!in-)phase")


class Wanted(NamedTuple):
    """What kind of list to look for; see `read_numbers`."""

    complex_valued: bool
    heading: str
    from_zero: bool


class _Column(NamedTuple):
    heading: str
    values: Array


class _Reading(NamedTuple):
    values: Array
    header: list[str]


class _CellError(CaptureError):
    def __init__(self, line: int, cell: str, fault: str = "is not a finite number") -> None:
        what = f"{cell.strip()[:40]!r} {fault}" if cell.strip() else "a cell is empty"
        super().__init__(f"line {line}: {what}; correct it, or remove the line")
        self.line = line


def parse_list(text: str, wanted: Wanted) -> Array:
    """Return the list in `text`; see `read_numbers`."""
    lines = _tidy(text).split("\n")
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(_BLANK)]
    lines = [lines[number - 1] for number in numbers]
    if not lines:
        raise CaptureError("it holds no numbers; write one value on each line")

    def read(delimiter: str | None) -> _Reading:
        return _read(_split(lines, delimiter), numbers, wanted)

    # The last line is data, whereas the first may be a title with any punctuation.
    last = re.sub(r'"[^"]*"', "0", lines[-1]).strip(" ")
    for delimiter in ";|\t":
        if delimiter in (last.strip() if "," in last and delimiter == "\t" else last):
            return read(delimiter).values
    if "," not in last and '"' in lines[-1] and " " not in last:
        return read(",").values
    if re.search(r"[\dij)] +[-+(.\d]", last) and not re.search(r"[^\W\dijeE]", last):
        return read(None).values

    # A comma either parts cells or is the decimal mark. Try both.
    readings, errors = {}, []
    for delimiter in ",;" if any("," in line for line in lines) else ";":
        try:
            readings[delimiter] = read(delimiter)
        except CaptureError as error:
            errors.append(error)
    if not readings:
        if any(re.search(r",[-+ ]|\..*,|,.*\.", line) for line in lines[-9:]):
            raise errors[0]  # Such commas cannot be decimal marks.
        raise max(errors, key=lambda error: getattr(error, "line", 0))
    if len(readings) == 1:
        return readings.popitem()[1].values
    return _choose(readings[","], readings[";"], lines, numbers)


def _tidy(text: str) -> str:
    for old, new in _REWRITES.items():
        text = text.replace(old, new)
    if any(mark in text for mark in ("#", "%", "//", "sep=", "```")):
        text = _COMMENT.sub(_keep_percent, text)
    if " + " in text or " - " in text:
        text = _SPACED_COMPLEX.sub(r"\1", text)
    return _UNIT.sub("", text) if "dB" in text else text


def _keep_percent(comment: re.Match[str]) -> str:
    """Drop a comment, but not the sign in "50%", which changes the number."""
    before = comment.string[max(comment.start() - 2, 0) : comment.start()].rstrip(" ")
    return comment[0] if comment[0][0] == "%" and before[-1:].isdigit() else ""


def _split(lines: list[str], delimiter: str | None) -> list[Sequence[str]]:
    if delimiter is None:
        return [tuple(line.replace('"', "").split()) for line in lines]
    # Tuples of strings cost the garbage collector nothing, unlike a million lists.
    if '"' not in "".join(lines):
        return [tuple(line.split(delimiter)) for line in lines]
    # A quote that is left open would swallow the lines after it.
    closed = (line + '"' if line.count('"') % 2 else line for line in lines)
    try:
        reader = csv.reader(closed, delimiter=delimiter, skipinitialspace=True)
        rows: list[Sequence[str]] = list(map(tuple, reader))
    except csv.Error as error:
        raise CaptureError(f"it is not a table ({error}); write one value on each line") from None
    if len(rows) != len(lines):
        raise CaptureError("its quotation marks do not pair up; remove them")
    return rows


def _choose(parted: _Reading, decimal: _Reading, lines: list[str], numbers: list[int]) -> Array:
    """Settle whether "1,5" is two cells or one and a half, when both make a list."""
    if np.array_equal(parted.values, decimal.values):
        return parted.values
    if len(parted.header) > 1 and any(
        name.fullmatch(parted.header[0]) for name in (_INDEX, _REAL, _IMAGINARY)
    ):
        return parted.values
    if len(parted.header) == 1 or any(re.search(r",0\d|^-0,", line) for line in lines):
        return decimal.values
    number, line = next(
        each for each in zip(numbers[::-1], lines[::-1], strict=True) if "," in each[1]
    )
    raise CaptureError(
        f"line {number}: {line.strip()[:40]!r} may be two values, or one with a decimal comma; "
        "add a header, or use decimal points, or part the values with semicolons"
    )


def _number(cell: str) -> complex | None:
    text = cell.strip().lstrip("'").replace(",", ".")
    try:
        return None if _NOT_A_NUMBER.search(text) else complex(re.sub(r"i(?=\)?$)", "j", text))
    except ValueError:
        return None


def _is_words(cell: str) -> bool:
    """Whether a cell is a name or a title, and not a number, a mistyped one or a missing one."""
    text = cell.strip()
    if not _WORDS.match(text) or _MISSING.match(text):
        return False
    return text[-1] not in "ijy)" or _number(text) is None  # "-j" and "infinity" are numbers.


def _count_preamble(rows: list[Sequence[str]]) -> int:
    """Count the rows of title and header: those with words where the last row has none."""
    named = [_is_words(cell) for cell in rows[-1]]
    width = sum(bool(cell.strip()) for cell in rows[-1])
    for count, row in enumerate(rows):
        words = [_is_words(cell) for cell in row]
        filled = sum(bool(cell.strip()) for cell in row)
        # pandas heads unnamed columns with their numbers, and its index with nothing.
        if list(row) == ["", *map(str, range(len(row) - 1))] and rows[-1][0].strip():
            continue
        over_numbers = any(a and not b for a, b in itertools.zip_longest(words, named))
        if not (over_numbers or (any(words) and filled < width)):
            return count
    return len(rows)


def _is_spoilt_data(row: Sequence[str], last: Sequence[str]) -> bool:
    """Whether what passed for a header is a first value with a remark, such as "about -90"."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(cells) == sum(bool(cell.strip()) for cell in last) and any(
        _WORD_AND_VALUE.fullmatch(cell) or (_number(cell) is not None and cell not in "ij")
        for cell in cells
    )


def _read(rows: list[Sequence[str]], numbers: list[int], wanted: Wanted) -> _Reading:
    if len(rows) > 1 and _SUMMARY.fullmatch(rows[-1][0].strip()):
        raise _CellError(numbers[-1], rows[-1][0], "begins a summary, not a value")
    if all(_is_words(cell) or not cell.strip() for cell in rows[-1]):
        if len(rows) == 1:
            raise CaptureError("it holds no numbers; write one value on each line")
        raise _CellError(numbers[-1], max(rows[-1], key=len))
    skip = _count_preamble(rows)
    if skip and _is_spoilt_data(rows[skip - 1], rows[-1]):
        skip -= 1
    header = [cell.strip().lower() for cell in rows[skip - 1]] if skip else []
    rows, numbers = rows[skip:], numbers[skip:]
    if len(rows) == 1 and sum(map(bool, header)) < 2:
        cells = list(rows[0])
        while not cells[-1].strip():
            cells.pop()
        cells = list(itertools.dropwhile(lambda cell: _is_words(cell) or not cell.strip(), cells))
        return _Reading(_convert(cells, numbers * len(cells), wanted.complex_valued), header)

    columns = []
    for index in range(max(map(len, rows[:1000] + rows[-1:]))):
        cells = [row[index] if index < len(row) else "" for row in rows]
        name = header[index] if index < len(header) else ""
        is_needed = _IMAGINARY.fullmatch(name) or _REAL.fullmatch(name)
        if is_needed or not all(not cell.strip() or _is_words(cell) for cell in cells):
            columns.append(_Column(name, _convert(cells, numbers, wanted.complex_valued)))
        if len(columns) > 16:
            break
    else:
        for number, row in zip(numbers, rows, strict=True):
            if len(row) > index + 1 and "".join(row[index + 1 :]).strip():
                raise CaptureError(f"line {number} has more cells than the others; remove them")
    return _Reading(_pick(columns, numbers[0], wanted), header)


def _convert(cells: list[str], numbers: list[int], complex_valued: bool) -> Array:
    kind = complex if complex_valued else float
    joined = "\n".join(cells)
    if "," in joined and "." in joined:
        for number, cell in zip(numbers, cells, strict=True):
            if "," in cell:
                raise _CellError(number, cell, "has a comma, in a column with points")
    try:
        if any(mark in joined for mark in ("(", "_", ",\n")) and _NOT_A_NUMBER.search(joined):
            raise ValueError
        plain = joined.replace(",", ".").replace("i", "j").replace("'", "")
        values = np.array(list(map(kind, plain.split("\n"))))
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    for number, cell in zip(numbers, cells, strict=True):
        value = _number(cell)
        if value is None or not np.isfinite(value):
            raise _CellError(number, cell)
        if not complex_valued and re.search("[ijJ(]", cell):
            raise CaptureError(f"line {number}: {cell.strip()!r} is complex; give real numbers")
    raise _CellError(numbers[0], cells[0])


def _pick(columns: list[_Column], line: int, wanted: Wanted) -> Array:
    """Return the list that the numeric columns make."""
    complex_valued, heading, from_zero = wanted
    real = [each for each in columns if _REAL.fullmatch(each.heading)]
    imaginary = [each for each in columns if _IMAGINARY.fullmatch(each.heading)]
    if complex_valued and len(real) == len(imaginary) == 1 and real[0] is not imaginary[0]:
        return real[0].values + 1j * imaginary[0].values
    if len(columns) > 1 and _is_index(columns[0]):
        if (
            complex_valued
            and len(columns) == len(columns[0].values) == 2
            and not columns[0].heading
        ):
            raise CaptureError(
                f"line {line}: the first column may be row numbers or real parts; add a header "
                "such as 'real,imag' or 'index,value'"
            )
        if from_zero and not np.array_equal(columns[0].values, np.arange(len(columns[0].values))):
            raise CaptureError("its first column must count 0, 1, 2, ...; add the missing rows")
        columns = columns[1:]
    if len(columns) == 1:
        if _INDEX.fullmatch(columns[0].heading) and _counts_rows(columns[0].values):
            raise CaptureError(f"line {line} has only a row number; add a column of values")
        return columns[0].values
    if complex_valued and any(_POLAR.search(each.heading) for each in columns):
        raise CaptureError("its header speaks of magnitude or phase; give real and imaginary parts")
    chosen = [each for each in columns if heading and heading.lower() in each.heading]
    if len(chosen) == 1:
        return chosen[0].values
    if complex_valued and len(columns) == 2 and not any(c.values.imag.any() for c in columns):
        return columns[0].values + 1j * columns[1].values
    keep = "one column, or a real and an imaginary one" if complex_valued else "one column"
    raise CaptureError(f"line {line} has several columns of numbers; keep {keep}")


def _is_index(column: _Column) -> bool:
    return _counts_rows(column.values) or bool(_INDEX.fullmatch(column.heading.rstrip(".")))


def _counts_rows(values: Array) -> bool:
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
