"""GNU Radio's polymorphic types (PMTs), in which its tags and metadata files are written.

A PMT is a type byte and a big-endian body. Here it becomes the nearest Python value:

    true, false       bool            vector           list
    nil               None            tuple            tuple
    symbol            str             dict             dict
    int32, int64      int             uniform vector   one-dimensional array
    uint64            UInt64          pair             Pair
    double, complex   float, complex  list of pairs    LinkedList

>>> encode({"a": 1}).hex(" ")
'09 07 02 00 01 61 03 00 00 00 01 06'
>>> decode(encode([None, "two", 3.0]))
[None, 'two', 3.0]

Some Python values have no PMT of their own, such as a float32, a matrix or a long text. Each is
written as the nearest PMT that GNU Radio can read, and the writer notes a *hint*, the name of the
true type, under that PMT's position. A reader that is given the hints restores the values.
"""

import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..runtime.errors import CptdspError

__all__ = ["LinkedList", "PMTError", "Pair", "UInt64", "decode", "decode_at", "encode"]

MAX_DEPTH = 32
MAX_VALUES = 1 << 19
# GNU Radio writes longer symbols but dies on reading one.
MAX_SYMBOL_BYTES = 1024
# GNU Radio recurses once per entry of a dict or linked list, so a very long one would crash it.
MAX_LINKS = 4096
_LONG_TUPLE = 1024

TRUE, FALSE, SYMBOL, INT32, DOUBLE, COMPLEX, NIL, PAIR = range(8)
VECTOR, DICT, UNIFORM, UINT64, TUPLE, INT64 = range(8, 14)
# By element code.
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
_WIDENED = {"b1": "u1", "f2": "f4"}
_NUMPY_HINT = re.compile(r"([biufc]\d\d?)(?:\[([\d,]{0,200})\])?")

Bytes = bytes | bytearray | memoryview


class PMTError(CptdspError, ValueError):
    """Bytes are not a PMT, or a value cannot be written as one."""


class UInt64(int):
    """An unsigned 64-bit integer, which GNU Radio keeps apart from its other integers."""


class Pair(NamedTuple):
    """Two values. A PDU is a pair of a dict and an array."""

    first: Any
    second: Any


class LinkedList(list):
    """What GNU Radio calls a list: a chain of pairs that ends in nil."""


def encode(value: Any) -> bytes:
    """Return a value's PMT."""
    writer = Writer()
    writer.write(value)
    return bytes(writer.data)


def decode(data: Bytes) -> Any:
    """Return the value of bytes that hold exactly one PMT."""
    reader = Reader(data)
    try:
        return reader.read_last()
    except PMTError:
        if not reader.looks_widened:
            raise
    return Reader(data, widened=True).read_last()


def decode_at(data: Bytes, position: int) -> tuple[Any, int]:
    """Return the value of the PMT that starts at a position, and the position just after it."""
    reader = Reader(data, position)
    return reader.read(), reader.position


class Writer:
    """Appends PMTs to `data`, and to `hints` what they cannot express.

    GNU Radio dies on reading an empty tuple, and takes minutes over a very long one. With
    `spare_gnuradio`, vectors stand in for those.
    """

    def __init__(self, *, spare_gnuradio: bool = False) -> None:
        self._spare_gnuradio = spare_gnuradio
        self.data = bytearray()
        self.hints: dict[int, str] = {}
        self.values = 0

    def pack(self, layout: str, *fields: Any) -> None:
        self.data += struct.pack(layout, *fields)

    def write(self, value: Any, depth: int = 0) -> None:
        self.values += 1
        _check_limits(depth, self.values)
        match value:
            case None:
                self.data.append(NIL)
            case str():
                self._text(value)
            case bytes() | bytearray():
                self._hint("bytes")
                self._uniform(np.frombuffer(value, np.uint8))
            case np.generic() | np.ndarray():
                self._numpy(value, depth)
            case bool():
                self.data.append(TRUE if value else FALSE)
            case int():
                self._integer(value)
            case float():
                self.pack(">Bd", DOUBLE, value)
            case complex():
                self.pack(">Bdd", COMPLEX, value.real, value.imag)
            case Pair():
                self.data.append(PAIR)
                self.write(value.first, depth + 1)
                self.write(value.second, depth + 1)
            case LinkedList():
                self._links(PAIR, value, depth + 1)
            case Mapping():
                if not value:
                    self._hint("dict")
                # GNU Radio lists the most recently set key first.
                self._links(DICT, [Pair(*entry) for entry in value.items()][::-1], depth)
            case tuple() if self._spare_gnuradio and not 0 < len(value) <= _LONG_TUPLE:
                self._hint("tuple")
                self.write(list(value), depth)
            case list() | tuple():
                self.pack(">BI", VECTOR if isinstance(value, list) else TUPLE, len(value))
                for each in value:
                    self.write(each, depth + 1)
            case _:
                raise _unwritable(type(value).__name__)

    def _hint(self, name: str) -> None:
        self.hints[len(self.data)] = name

    def _text(self, text: str) -> None:
        try:
            raw = text.encode(errors="surrogateescape")
        except UnicodeEncodeError as error:
            raise PMTError(f"the text is not valid Unicode: {error.reason}") from None
        if len(raw) <= MAX_SYMBOL_BYTES:
            self.pack(f">BH{len(raw)}s", SYMBOL, len(raw), raw)
        else:
            self._hint("str")
            self._uniform(np.frombuffer(raw, np.uint8))

    def _integer(self, value: int) -> None:
        if isinstance(value, UInt64) and 0 <= value < 2**64:
            self.pack(">BQ", UINT64, value)
        elif -(2**31) <= value < 2**31:
            self.pack(">Bi", INT32, value)
        elif -(2**63) <= value < 2**63:
            self.pack(">Bq", INT64, value)
        elif 0 <= value < 2**64:
            self._hint("int")
            self.pack(">BQ", UINT64, value)
        else:
            self._hint("int")
            raw = value.to_bytes(value.bit_length() // 8 + 1, signed=True)
            self._uniform(np.frombuffer(raw, np.uint8))

    def _numpy(self, value: Any, depth: int) -> None:
        code = value.dtype.str[1:]
        if code not in (*_ELEMENTS, *_WIDENED):
            raise _unwritable(f"NumPy {value.dtype}")
        if isinstance(value, np.generic):
            self._hint(code)
            self.write(UInt64(value) if code == "u8" else value.item(), depth)  # type: ignore[call-overload]
            return
        if value.ndim != 1 or code in _WIDENED:
            self._hint(f"{code}[{','.join(map(str, value.shape))}]")
        self._uniform(value.astype(_WIDENED.get(code, code), copy=False))

    def _uniform(self, array: Any) -> None:
        code = array.dtype.str[1:]
        self.pack(">BBIBB", UNIFORM, _ELEMENTS.index(code), array.size, 1, 0)
        self.data += array.astype(">" + code, copy=False).tobytes()

    def _links(self, link: int, entries: list[Any], depth: int) -> None:
        if len(entries) > MAX_LINKS:
            raise PMTError(f"a dict or linked list may have {MAX_LINKS} entries at most")
        for entry in entries:
            self.data.append(link)
            self.write(entry, depth)
        self.data.append(NIL)


class Reader:
    """Reads PMTs from `position` on. No length is trusted before its bytes are seen to exist.

    Attributes:
        widened: whether vectors of 32-bit floats hold doubles, as GNU Radio 3.7 and 3.8 write them.
        looks_widened: whether a vector that was read otherwise seems to be such a one.
    """

    def __init__(self, data: Bytes, position: int = 0, *, widened: bool = False) -> None:
        self.data = memoryview(data)
        self.position = position
        self.hints: Mapping[int, str] = {}
        self.widened, self.looks_widened = widened, False
        self._values = 0

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def read(self, depth: int = 0) -> Any:
        self._values += 1
        _check_limits(depth, self._values)
        hint = self.hints.get(self.position)
        value = self._body(self._take(1)[0], depth)
        return value if hint is None else _restore(value, hint)

    def read_last(self) -> Any:
        value = self.read()
        if left := len(self.data) - self.position:
            raise PMTError(f"{left} bytes are left over after the PMT")
        return value

    def _take(self, size: int) -> memoryview:
        start = self.position
        if not 0 <= start <= len(self.data) - size:
            raise PMTError(f"the data is cut short: {size} more bytes were due at byte {start}")
        self.position += size
        return self.data[start : self.position]

    def _body(self, kind: int, depth: int) -> Any:
        if kind in (TRUE, FALSE, NIL):
            return None if kind == NIL else kind == TRUE
        if kind == SYMBOL:
            return str(self._take(*self.unpack(">H")), "utf-8", "surrogateescape")
        if kind in (INT32, INT64, DOUBLE):
            return self.unpack({INT32: ">i", INT64: ">q", DOUBLE: ">d"}[kind])[0]
        if kind == UINT64:
            return UInt64(*self.unpack(">Q"))
        if kind == COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind in (VECTOR, TUPLE):
            values = [self.read(depth + 1) for _ in range(*self.unpack(">I"))]
            return values if kind == VECTOR else tuple(values)
        if kind == UNIFORM:
            return self._uniform()
        if kind == PAIR:
            return self._pairs(depth + 1)
        if kind == DICT:
            return self._dict(depth + 1)
        raise PMTError(f"byte {self.position - 1} is {kind:#04x}, which is no PMT type")

    def _uniform(self) -> Any:
        code, count, pad = self.unpack(">BIB")
        if code >= len(_ELEMENTS):
            raise PMTError(f"{code:#04x} is no element type of a uniform vector")
        self._take(pad)
        dtype = np.dtype(">" + _ELEMENTS[code])
        if count and _ELEMENTS[code] in ("f4", "c8"):
            fits = self._holds_widened_floats(2 * count * dtype.itemsize)
            self.looks_widened |= fits
            if self.widened and not fits:
                raise PMTError(f"the vector at byte {self.position} holds no widened floats")
            if self.widened:
                dtype = np.dtype(f">{dtype.kind}{2 * dtype.itemsize}")
        return np.frombuffer(self._take(count * dtype.itemsize), dtype).astype(_ELEMENTS[code])

    def _holds_widened_floats(self, size: int) -> bool:
        """Half of these bytes would otherwise be the next PMTs, which hardly ever pass for that."""
        data = self.data[self.position : self.position + size]
        if len(data) < size:
            return False
        doubles = np.frombuffer(data, ">f8")
        with np.errstate(all="ignore"):
            return doubles.astype("f4").astype(">f8").tobytes() == data

    def _skip(self, kind: int) -> bool:
        """Step over the next byte if it is of this type."""
        found = self._take(1)[0] == kind
        self.position -= not found
        return found

    def _pairs(self, depth: int) -> Any:
        values = LinkedList([self.read(depth)])
        while self._skip(PAIR):
            values.append(self.read(depth))
        if self.position not in self.hints and self._skip(NIL):
            return values
        chain = self.read(depth + len(values) - 1)
        for value in reversed(values):
            chain = Pair(value, chain)
        return chain

    def _dict(self, depth: int) -> Any:
        entries = []
        while self._skip(PAIR):
            entries.append(Pair(self.read(depth), self.read(depth)))
            if self._skip(NIL):
                try:
                    return dict(reversed(entries))
                except TypeError:  # GNU Radio allows keys that Python cannot hash
                    return LinkedList(entries)
            if not self._skip(DICT):
                break
        raise PMTError(f"a dict breaks off at byte {self.position}")


def _check_limits(depth: int, values: int) -> None:
    if depth > MAX_DEPTH:
        raise PMTError(f"values are nested deeper than the limit of {MAX_DEPTH}")
    if values > MAX_VALUES:
        raise PMTError(f"there are more values than the limit of {MAX_VALUES:,}; use an array")


def _unwritable(kind: str) -> PMTError:
    return PMTError(
        f"a {kind} cannot be written as a PMT; use numbers, text, bytes, None, arrays of numbers, "
        "or lists, tuples and dicts of those"
    )


def _restore(value: Any, hint: str) -> Any:
    if hint == "dict" and value is None:
        return {}
    if hint == "tuple" and isinstance(value, list):
        return tuple(value)
    if hint == "int" and isinstance(value, int):
        return int(value)
    if hint in ("bytes", "str", "int") and isinstance(value, np.ndarray):
        raw = value.tobytes()
        if hint == "int":
            return int.from_bytes(raw, signed=True)
        return raw if hint == "bytes" else raw.decode(errors="surrogateescape")
    named = _NUMPY_HINT.fullmatch(hint)
    if named and isinstance(value, int | float | complex | np.ndarray):
        code, shape = named.groups()
        try:
            with np.errstate(all="ignore"):
                array = np.asarray(value)
                if code.startswith("c") == np.iscomplexobj(array):
                    if shape is None:
                        return array.astype(code).reshape(())[()]
                    return array.astype(code).reshape([int(n) for n in shape.split(",") if n])
        except (TypeError, ValueError):
            pass
    raise PMTError(f"a value does not fit its stated type, {hint[:40]!r}")
