"""From text to rows of cells: comments, quotes, and which mark parts the cells."""

import csv
import itertools
import re
from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array
from ..errors import CaptureError, warn
from .cells import IMAGINARY, INDEX, NAME, REAL, CellError, Row, heads_names, is_number
from .columns import Reading, Wanted, read_table
from .headers import Caution

_REWRITES = {"−": "-", "–": "-", "‑": "-", "‐": "-", "\u200b": "", "\ufeff": "", "+-": "-"}
_REWRITES |= {"[": "", "]": "", "“": '"', "”": '"'}
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij])")
_UNIT = re.compile(r"(?<=\d) ?dB\b")
_BLANK = ' \t,;|"`'
_MARKS = ("#", "%", "//")
# A spreadsheet's "#N/A" or "#DIV/0!" is a missing value, not a comment.
_MARK = r"(?:#(?![A-ZÀ-Þ/0¡¿]{3,}[!?]|N/?[A-Z]\b)|%|//)"
_COMMENT_LINE = re.compile(rf' *{_MARK}|[\s,;]*{_MARK} |```|"?sep=.[\s",;]*$')
# The sign in "50%" changes the number, and so is no comment.
_REMARK = re.compile(rf"(?<=[\d.ij)])(?: *(?!%){_MARK}| +%(?=.*\w)).*")
_LAST_SPACE = re.compile(r"(?<=[^ #%/]) ++(?=\S+$)")
_DELIMITER = re.compile(r"[,;|\t]")
_MARKED_NAME = re.compile(r" *(?:[#%]++|//++|```)(?! )([^,;|\t]*)[,;|\t]")
_CANNOT_BE_DECIMAL = re.compile(r", ?[-+]\d|, ?\d*\.\d")


def parse_list(text: str, wanted: Wanted) -> Array:
    """Return the list in `text`; see `read_numbers`."""
    lines, numbers = _content(_part_spaced_names(_tidy(text).split("\n")))
    if not lines:
        raise CaptureError("it holds no numbers; write one value on each line")
    reading = _read(lines, numbers, wanted)
    if isinstance(reading.doubt, Caution):
        warn(f"{reading.doubt}. It was taken for a heading")
    elif reading.doubt:
        raise CaptureError(reading.doubt)
    return reading.values


def _tidy(text: str) -> str:
    for old, new in _REWRITES.items():
        text = text.replace(old, new)
    if " + " in text or " - " in text:
        text = _SPACED_COMPLEX.sub(r"\1", text)
    if text.startswith('"x"\n'):  # R's header for a vector.
        text = "value" + text[3:]
    return _UNIT.sub("", text) if "dB" in text else text


def _part_spaced_names(lines: list[str]) -> list[str]:
    """Put a tab before each value, if all rows are like "roof top -90", with one number each."""
    rows = 0
    for line in lines:
        if _COMMENT_LINE.match(line):
            continue
        numeric = list(map(is_number, line.split()))
        if _DELIMITER.search(line) or any(numeric[:-1]) or numeric == [True]:
            return lines
        rows += any(numeric)
    return [_LAST_SPACE.sub("\t", line.rstrip()) for line in lines] if rows > 1 else lines


def _content(lines: list[str]) -> tuple[list[str], list[int]]:
    """Return the lines that are neither blank nor comments, and their numbers.

    In a table of names, a line such as "#2,-90" is a row. "#roof,-90" could be either.
    """
    # pandas writes a value that is missing from a lone column as "".
    kept = {at: line for at, line in enumerate(lines, 1) if line.strip(_BLANK) or line == '""'}
    comments = {at: kept.pop(at) for at in [a for a in kept if _COMMENT_LINE.match(kept[a])]}
    rows = [_parts(line) for line in itertools.islice(kept.values(), 100)]
    data = [row for row in rows if any(map(is_number, row))]
    is_named = not all(is_number(row[0]) for row in data) or any(
        len(row) > 1 and NAME.fullmatch(row[0].strip().lower()) for row in rows
    )
    if is_named:
        kept = {at: line for at, line in kept.items() if line != '""'}
    top = min(kept, default=0)
    is_headed = bool(rows) and len(rows[0]) > 1 and heads_names(rows[0][0])
    for at, line in comments.items():
        if not (marked := _MARKED_NAME.match(line)) or (is_headed and at < top):
            continue
        cells, name = _parts(line), marked[1]
        is_numbered = bool(re.match(r" *#\d", line))
        if not is_numbered and not any(map(is_number, cells[1:])):
            continue
        if not data or (is_named and is_numbered):
            kept[at] = line
        elif _could_be_row(name, data, is_named, is_above=at < top):
            raise CaptureError(
                f"line {at} may be a comment, or a row whose name begins like one; put a space "
                "after the mark, or the name in quotation marks"
            )
    numbers = sorted(kept)
    return [kept[at] for at in numbers], numbers


def _could_be_row(name: str, data: Sequence[Row], is_named: bool, is_above: bool) -> bool:
    """Among numbered rows "#2,-70" could be one more, unlike "#-70,5" or a "#version,2" on top."""
    if is_named:
        return True
    is_value = is_number(name) and not name.isdigit()
    is_table = any(len(row) > 1 for row in data)
    return is_table and not is_value and (name.isdigit() or not is_above)


def _parts(line: str) -> list[str]:
    return _DELIMITER.split(line.replace('"', ""))


def _has_number(line: str) -> bool:
    return any(map(is_number, _parts(line)))


def _read(lines: list[str], numbers: list[int], wanted: Wanted) -> Reading:
    """Try the marks that may part the cells, the likeliest first."""

    def read(delimiter: str | None) -> Reading:
        return read_table(*_split(lines, numbers, delimiter), wanted)

    ends = lines if len(lines) <= 100 else lines[:50] + lines[-50:]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in ends]
    sample = [line for line in unquoted if re.search(r"\d", line)] or unquoted
    errors: list[CaptureError] = []
    # A tab at the end of lines with commas is only a stray one, unless some line has it inside.
    marks = ";|" + "\t" * any("\t" in line.strip() or "," not in line for line in ends)
    spread = {mark: sum(mark in line for line in unquoted) for mark in marks + ","}
    mark = max(marks, key=spread.__getitem__)
    # Names may hold any of those marks, but a decimal comma must not pass for a delimiter.
    commas_part = spread[","] >= spread[mark] and any(map(_CANNOT_BE_DECIMAL.search, sample))
    is_common = 2 * sum(mark in line for line in sample) >= len(sample)
    if is_common and not (commas_part and spread[","] > spread[mark]):
        try:
            return read(mark)
        except CaptureError as error:
            if not commas_part:
                raise
            errors.append(error)
    last = _REMARK.sub("", sample[-1]).strip()
    if re.search(r"[\dij)] +[-+(.\d]", last) and not re.search(r"[^\W\dijeE]|,[-+ ]", last):
        try:
            return read(None)
        except CaptureError as error:
            errors.append(error)
            if not any(map(_CANNOT_BE_DECIMAL.search, sample)):
                raise

    # A comma either parts cells or is the decimal mark. Try both.
    readings, faults = {}, []
    for delimiter in ",;" if any("," in line for line in lines) else ";":
        try:
            readings[delimiter] = read(delimiter)
        except CaptureError as error:
            faults.append(error)
    if len(readings) == 2:
        return _choose(readings[","], readings[";"], lines, numbers)
    if readings:
        return readings.popitem()[1]
    if errors or any(re.search(r",[-+ ]|\..*,|,.*\.|[^\W\d],", line) for line in sample):
        raise (errors + faults)[0]
    raise max(faults, key=lambda error: getattr(error, "line", 0))


def _split(
    lines: list[str], numbers: list[int], delimiter: str | None
) -> tuple[Sequence[Row], Sequence[int]]:
    """Return the rows, and the number of the line on which each begins."""
    text = "\n".join(lines)
    rows: list[Row]
    if delimiter is None:
        rows = [tuple(_REMARK.sub("", line).replace('"', "").split()) or ("",) for line in lines]
        return rows, numbers
    if '"' in text:
        rows, numbers = _split_quoted(lines, numbers, delimiter)
    else:  # Tuples of strings cost the garbage collector nothing, unlike a million lists.
        rows = [tuple(line.split(delimiter)) for line in lines]
    return list(map(_without_remark, rows)) if any(m in text for m in _MARKS) else rows, numbers


def _split_quoted(
    lines: list[str], numbers: list[int], delimiter: str
) -> tuple[list[Row], list[int]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    starts, done = [], 0
    try:
        for row in reader:
            # A note may run over several lines, but a quote that is left open swallows rows.
            if reader.line_num > done + 1 and any(
                _has_number(cell.replace("\n", ";")) for cell in row if "\n" in cell
            ):
                raise CellError(numbers[done], lines[done], "leaves a quotation mark open")
            rows.append(tuple(cell.replace("\n", " ") for cell in row) or ("",))
            starts.append(numbers[done])
            done = reader.line_num
    except csv.Error as error:
        raise CellError(numbers[done], lines[done], f"is not a table's row ({error})") from None
    return rows, starts


def _without_remark(row: Row) -> Row:
    """Drop a comment that follows a number, unless that is a name such as "12 #3"."""
    for place, cell in enumerate(row):
        remark = _REMARK.search(cell)
        is_name = place == 0 and any(map(is_number, row[place + 1 : place + 2]))
        if remark and not is_name and is_number(value := cell[: remark.start()]):
            return (*row[:place], value)
    return row


def _choose(parted: Reading, decimal: Reading, lines: list[str], numbers: list[int]) -> Reading:
    """Settle whether "1,5" is two cells or one and a half, when both make a list."""
    if np.array_equal(parted.values, decimal.values):
        return parted
    if len(parted.header) > 1 and any(
        name.fullmatch(parted.header[0]) for name in (INDEX, NAME, REAL, IMAGINARY)
    ):
        return parted
    if len(parted.header) == 1 or any(re.search(r",0\d|^-0,", line) for line in lines):
        return decimal
    number, line = next(
        each for each in zip(numbers[::-1], lines[::-1], strict=True) if "," in each[1]
    )
    raise CaptureError(
        f"line {number}: {line.strip()[:40]!r} may be two values, or one with a decimal comma; "
        "add a header, or use decimal points, or part the values with semicolons"
    )
