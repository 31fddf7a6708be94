"""Sinks that keep a row for each slot: in a CSV file, in arrays, or summarised for a plot.

Slots are numbered from 0. A `slot` tag gives the number of its own slot, and so of those after it.
"""

import contextlib
import itertools
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...captures.outputs import Output, PathLike, check_output, write_failure
from ...captures.paths import refuse_address
from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.block import Sink
from ...runtime.model.ports import Port
from .row_file import RowFile

_DECIMALS = 6
# The largest estimate whose digits fit an int64.
_LARGEST = 1e12
_LONGEST_CELL = 24
_ROWS_AT_ONCE = 1 << 14
_NAN = tuple(b"nan")
_COMMA, _POINT, _MINUS, _ZERO, _NEWLINE = b",.-0\n"


def check_table(
    path: PathLike,
    *,
    overwrite: bool,
    inputs: Iterable[PathLike] = (),
    outputs: Iterable[PathLike] = (),
) -> None:
    """Refuse a table that would replace a file without leave, an input, or another output."""

    def place(name: PathLike) -> str:
        return "-" if str(name) == "-" else os.path.realpath(os.path.expanduser(name))

    if place(path) in map(place, outputs):
        name = "standard output" if str(path) == "-" else path
        raise ParameterError(f"two outputs would both go to {name}; give one another name")
    if str(path) != "-":
        refuse_address(path)
        check_output(path, overwrite=overwrite, inputs=inputs)


class _SlotSink(Sink):
    """Takes the named columns as its ports: K as int32, and then any others as float32."""

    def __init__(self, k: str, *others: str) -> None:
        self.inputs = [Port(k, np.int32), *(Port(name, np.float32) for name in others)]
        self.reset()

    def reset(self) -> None:
        self._next_slot = 0

    def work(self, *columns: Array) -> None:
        start = 0
        marks = [(t.offset - self.position, t.value) for t in self.input_tags[0] if t.key == "slot"]
        for stop, number in [*marks, (len(columns[0]), None)]:
            if stop > start:
                self.add(self._next_slot, *(column[start:stop] for column in columns))
            self._next_slot = self._next_slot + stop - start if number is None else number
            start = stop

    def add(self, first_slot: int, k: Array, *others: Array) -> None:
        """Take a run of consecutive slots."""
        raise NotImplementedError


@inline
def _put_number(text: Array, at: int, number: int, least_digits: int) -> int:
    if number < 0:
        text[at], at, number = _MINUS, at + 1, -number
    rest, digits = np.uint64(number), 1
    while digits < least_digits or (digits < 19 and number >= 10**digits):
        digits += 1
    for place in range(digits - 1, -1, -1):
        text[at + place] = _ZERO + rest % np.uint64(10)
        rest //= np.uint64(10)
    return at + digits


@kernel
def _format_rows(first_slot: int, k: Array, others: Array, text: Array) -> int:
    """Write the rows as Python's "d" and ".6f" formats would, but compiled."""
    at = 0
    for row in range(len(k)):
        at = _put_number(text, at, first_slot + row, 1)
        text[at] = _COMMA
        at = _put_number(text, at + 1, np.int64(k[row]), 1)
        for column in range(len(others)):
            text[at], at = _COMMA, at + 1
            value = np.float64(others[column, row])
            if math.isnan(value):
                for letter in _NAN:
                    text[at], at = letter, at + 1
            else:
                if math.copysign(1, value) < 0:
                    text[at], at = _MINUS, at + 1
                whole, part = divmod(round(abs(value) * 10**_DECIMALS), 10**_DECIMALS)
                at = _put_number(text, at, whole, 1)
                text[at] = _POINT
                at = _put_number(text, at + 1, part, _DECIMALS)
        text[at], at = _NEWLINE, at + 1
    return at


class CsvSink(_SlotSink):
    """Writes `slot` and the named columns. A `with` block around the run holds the file.

    A new file is made when the first row comes. An old one is replaced when the `with` block ends
    without an error, or as soon as `outdated` returns True.
    """

    def __init__(
        self,
        path: PathLike,
        *columns: str,
        overwrite: bool,
        outdated: Callable[[], bool] = lambda: False,
    ) -> None:
        self._name = "standard output" if str(path) == "-" else path
        self._file = None if str(path) == "-" else RowFile(Output(path, overwrite=overwrite))
        self._header, self._outdated = ",".join(["slot", *columns]).encode() + b"\n", outdated
        super().__init__(*columns)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._file is not None:
            with contextlib.closing(self._file), self._explained():
                if self._header and self._file.would_replace and self._outdated():
                    self._file.append(self._header)
                self._publish(is_complete=failure is None)

    def add(self, first_slot: int, k: Array, *others: Array) -> None:
        with self._explained():
            for start in range(0, len(k), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                header, self._header = self._header, b""
                self._write(
                    header + self._text(first_slot + start, k[rows], [c[rows] for c in others])
                )
            # Whoever follows a live stream's file sees each K at once.
            self._publish(is_complete=False)

    def _text(self, first_slot: int, k: Array, others: list[Array]) -> bytes:
        return _rows(first_slot, k, others)

    def _write(self, rows: bytes) -> None:
        if self._file is not None:
            self._file.append(rows)
        else:
            sys.stdout.buffer.write(rows)
            sys.stdout.buffer.flush()

    def _publish(self, is_complete: bool) -> None:
        if self._file and (is_complete or not self._file.would_replace or self._outdated()):
            self._file.publish()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            is_kept = self._file is not None and self._file.would_replace and not self._outdated()
            kept = "; the old file is unchanged" * is_kept
            raise write_failure(Path(self._name), error, kept) from error


class DeviceTable(CsvSink):
    """Writes `slot`, K, and `devices`: their numbers in rising order, with spaces between.

    Args:
        rows: the port `devices` takes a detector's rows, and not K numbers for each slot.
    """

    def __init__(self, path: PathLike, k: str, *, rows: bool, **options: Any) -> None:
        super().__init__(path, k, "devices", **options)
        devices = Port("devices", None) if rows else Port("devices", np.int32, per=k)
        self.inputs = [self.inputs[0], devices]

    def work(self, *columns: Array) -> None:
        k, devices = columns
        sets = devices if devices.ndim == 2 else np.split(devices, np.cumsum(k)[:-1])
        cells = [" ".join(str(n) for n in sorted(each.tolist()) if n >= 0) for each in sets]
        super().work(k, np.where(k < 0, "", cells))

    def _text(self, first_slot: int, k: Array, others: list[Array]) -> bytes:
        cells = zip(itertools.count(first_slot), k.tolist(), others[0])
        return "".join(f"{slot},{count},{devices}\n" for slot, count, devices in cells).encode()


def _rows(first_slot: int, k: Array, others: list[Array]) -> bytes:
    values = np.array(others, np.float32).reshape(len(others), len(k))
    if np.any(abs(values) >= _LARGEST):
        row = "%d,%d" + f",%.{_DECIMALS}f" * len(others) + "\n"
        cells = zip(itertools.count(first_slot), k, *values)
        return "".join(row % each for each in cells).encode()
    text = np.empty(len(k) * (2 + len(others)) * _LONGEST_CELL, np.uint8)
    return text[: _format_rows(first_slot, k, values, text)].tobytes()


class ArraySink(_SlotSink):
    """Keeps every row."""

    def reset(self) -> None:
        super().reset()
        self._runs = [[np.empty(0, np.int64), *(port.empty() for port in self.inputs)]]

    def add(self, first_slot: int, k: Array, *others: Array) -> None:
        self._runs.append([first_slot + np.arange(len(k)), *map(np.copy, (k, *others))])

    def columns(self) -> list[Array]:
        return [np.concatenate(parts) for parts in zip(*self._runs, strict=True)]


class Timeline(_SlotSink):
    """K over time in bounded memory: neighbouring columns merge when there are too many.

    Attributes:
        first_slot: where the first column begins.
        span: the slots that each column stands for.
    """

    _COLUMNS = 1024
    # A column's count, sum, least and most.
    _EMPTY = (0, 0, np.iinfo(np.int64).max, -1)

    def reset(self) -> None:
        super().reset()
        self.first_slot, self.span = 0, 1
        self._origin = self._length = 0
        self._table = np.tile(self._EMPTY, (self._COLUMNS, 1))

    def add(self, first_slot: int, k: Array, *others: Array) -> None:
        if not self._length:
            self.first_slot = self._origin = first_slot
        # Time runs on when the numbers start again.
        self._origin = min(self._origin, first_slot - self._length)
        start = first_slot - self._origin
        self._length = start + len(k)
        while self._length > self.span * self._COLUMNS:
            a, b = self._table[0::2], self._table[1::2]
            merged = np.column_stack(
                [(a + b)[:, :2], np.minimum(a, b)[:, 2], np.maximum(a, b)[:, 3]]
            )
            self._table = np.vstack([merged, np.tile(self._EMPTY, (len(merged), 1))])
            self.span *= 2
        _add_to_columns(k, start, self.span, self._table)

    def columns(self) -> tuple[Array, Array, Array, Array, Array]:
        """Return the columns' edges; their mean, least and most K; and their share with none."""
        edges = np.append(np.arange(0, self._length, self.span), self._length)
        table = self._table[: len(edges) - 1]
        count, total, least, most = np.where(table[:, :1] > 0, table, np.nan).T
        return self.first_slot + edges, total / count, least, most, 1 - table[:, 0] / np.diff(edges)


@kernel
def _add_to_columns(k: Array, start: int, span: int, table: Array) -> None:
    for column in range(start // span, (start + len(k) - 1) // span + 1):
        part = k[max(column * span - start, 0) : (column + 1) * span - start]
        count, total, least, most = table[column]
        for i in range(len(part)):
            valid = part[i] >= 0
            count += valid
            total += max(part[i], 0)
            least = min(least, part[i] if valid else least)
            most = max(most, part[i])
        table[column, 0], table[column, 1], table[column, 2], table[column, 3] = (
            count,
            total,
            least,
            most,
        )
