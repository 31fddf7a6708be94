"""What one cell is: a number, a mistyped or missing one, a heading, or other text."""

import re
from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array
from ..errors import CaptureError

Row = Sequence[str]

INDEX = re.compile(
    r"(index|idx|id|n|k|no|nr|row|device|node|sample|symbol)([ _]?(id|no|index))?\.?"
)
NAME = re.compile(r"(.*[ _])?(name|label|notes?|comments?|remarks?|(dev)?eui|mac|serial|location)")
REAL = re.compile(r"(.*[ _])?(re|real|i|in-?phase)([ _(].*)?")
IMAGINARY = re.compile(r"(.*[ _])?(im|imag|imaginary|q|quadrature)([ _(].*)?")
QUANTITY = re.compile(
    r"((path|channel)[ _-]?)?(gain|loss|beta|value|level|pilot|prior|p|prob(ability)?|weight)s?"
    r"[ _,/]*(in )?\(?(db)?\)?"
)
_ABOUT_A_LIST = re.compile(
    r"gain|loss|beta|β|value|level|pilot|prior|prob|weight|power|rssi|count|survey|sequence"
    r"|devices|atten|dämpf|pegel|wert|valeur|valor|(?<![a-z])dbm?(?![a-z])"
    r"|gewinn|verstärk|verlust|ganancia|ganho|guadagno|perte|pérdida|[增増]益|利得|усилен"
)
# What programs call a column, and symbols; but an x may mark a value that is missing.
_COLUMN = re.compile(
    r"(column|col|spalte|colonne|field|var|[vx])[ _]?\d+|unnamed: \d+|[^\W\d_x]|pl|data|mean|avg"
    r"|median|result|channel|snr"
)
_OF_DEVICES = re.compile(r"(site|sensor|station|meter|user|ue|terminal|link|gerät|nom|nombre)s?")
_PLACEHOLDER = re.compile(
    r"(?!.*[^\W_]).*|#\S+|.*\?|(no|not) .*|.*\b(n\.? ?/?[ad]|nan|inf(inity)?|null|nil|none|tb[acd]"
    r"|to ?do|unknown|unmeasured|missing|pending|offline|error|failed|broken|dead|xx+)\b\W*"
    r"|(later|see|ask|check|too|very|low|weak|bad|below|above|minus)( \S+)?|(same as|to be) .*"
)
# Python reads these, but "(5)" is an accountant's -5.
_NOT_A_NUMBER = re.compile(r"_|^J$|,$|\([^ijJ()]*\)", re.MULTILINE)
_SPOILT_NUMBER = re.compile(
    r"\D*(-\d+([.,]\d+)?|\d+[.,]\d+)"  # about -90
    r"|[~≈<>= (]*([-+] ?\d|\d*[.,]\d+(?![\d.,]| ?[kmg]?hz)).*"  # -90 by the door
    r"|(?!\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d)[\W\d]*\d[\W\dol_]*"  # 1O1, (5), but no date
)


class CellError(CaptureError):
    def __init__(self, line: int, cell: str, fault: str = "is not a finite number") -> None:
        what = f"{cell.strip()[:40]!r} {fault}" if cell.strip() else "a cell is empty"
        super().__init__(f"line {line}: {what}; correct it, or remove the line")
        self.line = line


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def cell_at(row: Row, place: int) -> str:
    return row[place].strip() if place < len(row) else ""


def number(cell: str) -> complex | None:
    text = cell.strip().lstrip("'").replace(",", ".")
    try:
        return None if _NOT_A_NUMBER.search(text) else complex(re.sub(r"i(?=\)?$)", "j", text))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number beyond doubt: "i" and "nan" may as well be names."""
    text = cell.strip()
    if not text or text[0].isalpha():
        return False
    return (value := number(text)) is not None and bool(np.isfinite(value))


def is_heading(cell: str) -> bool:
    text = cell.strip().lower()
    whole = any(each.fullmatch(text) for each in (INDEX, NAME, REAL, IMAGINARY, QUANTITY, _COLUMN))
    return whole or bool(_ABOUT_A_LIST.search(text))


def heads_names(cell: str) -> bool:
    return any(each.fullmatch(cell.strip().lower()) for each in (NAME, INDEX, _OF_DEVICES))


def stands_for_a_value(cell: str) -> bool:
    """Whether text in a value's place is a placeholder or a mistyped number, and so no heading."""
    text = cell.strip().lower()[:200]
    return bool(_PLACEHOLDER.fullmatch(text) or _SPOILT_NUMBER.fullmatch(text))


def convert(cells: Sequence[str], lines: Sequence[int], complex_valued: bool) -> Array:
    """Return the cells as numbers, or name the line of the first that is none."""
    kind = complex if complex_valued else float
    joined = "\n".join(cells)
    if "," in joined and "." in joined:
        for line, cell in zip(lines, cells, strict=True):
            if "," in cell:
                raise CellError(line, cell, "has a comma, in a column with points")
    try:
        if any(mark in joined for mark in ("(", "_", ",\n")) and _NOT_A_NUMBER.search(joined):
            raise ValueError
        plain = joined.replace(",", ".").replace("i", "j").replace("'", "")
        values = np.array(list(map(kind, plain.split("\n"))))
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    for line, cell in zip(lines, cells, strict=True):
        value = number(cell)
        if value is None or not np.isfinite(value):
            raise CellError(line, cell)
        if not complex_valued and re.search("[ijJ(]", cell):
            raise CellError(line, cell, "is complex, and real numbers are needed")
    raise CellError(lines[0], cells[0])
