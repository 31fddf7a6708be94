"""Cyclic redundancy checks of whole frames."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import ArrayLike

from ...runtime.arrays import Array, read_only
from ...runtime.errors import ParameterError, suggestion
from ...runtime.kernels.jit import kernel
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port, as_items

Frame = bytes | bytearray | memoryview | ArrayLike
_BYTES = Port("frame", np.uint8)


class _Model(NamedTuple):
    width: int
    polynomial: int
    initial: int = 0
    reflected: bool = False
    final_xor: int = 0


_ONES_32, _ONES_64 = 2**32 - 1, 2**64 - 1
# The names and parameters are those of the RevEng catalogue, which does not list Mode S.
_CATALOGUE = {
    ("CRC-5/USB",): _Model(5, 0x05, 0x1F, True, 0x1F),
    ("CRC-8/SMBUS", "CRC-8"): _Model(8, 0x07),
    ("CRC-8/MAXIM-DOW", "CRC-8/MAXIM"): _Model(8, 0x31, 0, True),
    ("CRC-8/NRSC-5",): _Model(8, 0x31, 0xFF),
    ("CRC-8/DVB-S2",): _Model(8, 0xD5),
    ("CRC-8/LTE",): _Model(8, 0x9B),
    ("CRC-15/CAN",): _Model(15, 0x4599),
    ("CRC-16/IBM-SDLC", "CRC-16/X-25", "CRC-16/ISO-HDLC"): _Model(16, 0x1021, 0xFFFF, True, 0xFFFF),
    ("CRC-16/IBM-3740", "CRC-16/CCITT-FALSE"): _Model(16, 0x1021, 0xFFFF),
    ("CRC-16/KERMIT",): _Model(16, 0x1021, 0, True),
    ("CRC-16/XMODEM", "CRC-16/LTE"): _Model(16, 0x1021),
    ("CRC-16/GENIBUS", "CRC-16/EPC"): _Model(16, 0x1021, 0xFFFF, False, 0xFFFF),
    ("CRC-16/ARC",): _Model(16, 0x8005, 0, True),
    ("CRC-16/MODBUS",): _Model(16, 0x8005, 0xFFFF, True),
    ("CRC-16/USB",): _Model(16, 0x8005, 0xFFFF, True, 0xFFFF),
    ("CRC-16/CMS",): _Model(16, 0x8005, 0xFFFF),
    ("CRC-16/EN-13757",): _Model(16, 0x3D65, 0, False, 0xFFFF),
    ("CRC-24/BLE",): _Model(24, 0x00065B, 0x555555, True),
    ("CRC-24/LTE-A",): _Model(24, 0x864CFB),
    ("CRC-24/LTE-B",): _Model(24, 0x800063),
    ("CRC-24/MODE-S",): _Model(24, 0xFFF409),
    ("CRC-32/ISO-HDLC", "CRC-32"): _Model(32, 0x04C11DB7, _ONES_32, True, _ONES_32),
    ("CRC-32/ISCSI", "CRC-32C"): _Model(32, 0x1EDC6F41, _ONES_32, True, _ONES_32),
    ("CRC-32/BZIP2",): _Model(32, 0x04C11DB7, _ONES_32, False, _ONES_32),
    ("CRC-32/MPEG-2",): _Model(32, 0x04C11DB7, _ONES_32),
    ("CRC-64/XZ",): _Model(64, 0x42F0E1EBA9EA3693, _ONES_64, True, _ONES_64),
}


def _named(name: str) -> _Model:
    def plain(text: str) -> str:
        return re.sub(r"[-/_ ]", "", text.upper())

    models = {each: model for names, model in _CATALOGUE.items() for each in names}
    for each, model in models.items():
        if plain(each) == plain(name):
            return model
    raise ParameterError(f"unknown CRC {name!r}; {suggestion(name.upper(), models)}")


class _Division(NamedTuple):
    """A CRC as the kernels take it, for items of `step` bits. The register fills from the top.

    Attributes:
        table: what each value of the register's top `step` bits leaves behind.
        order: each item with its first bit at the top.
    """

    table: Array
    order: Array
    step: uint64
    width: uint64
    initial: uint64
    reflected: bool
    final_xor: uint64


@kernel
def _check_of(division: _Division, x: Array) -> uint64:
    table, order, step, width, register, reflected, final_xor = division
    for item in x:
        register = register << step ^ table[register >> (uint64(64) - step) ^ order[item]]
    if not reflected:
        return register >> (uint64(64) - width) ^ final_xor
    mirrored = uint64(0)
    for k in range(width):
        mirrored |= (register >> uint64(63 - k) & uint64(1)) << uint64(k)
    return mirrored ^ final_xor


@kernel
def write_check(division: tuple[Any, ...], x: Array, trailer: Array) -> None:
    """Fill `trailer` with the check of `x`, in the order in which it is sent."""
    _, _, step, _, _, reflected, _ = division
    value = _check_of(division, x)
    for k in range(len(trailer)):
        trailer[k if reflected else len(trailer) - 1 - k] = value & (uint64(1) << step) - uint64(1)
        value >>= step


class CRC:
    r"""A cyclic redundancy check of frames in a script. `AppendCRC` and `CheckCRC` are blocks.

    A frame is `bytes` or an array of them. With `bits=True` it is an array of any number of bits,
    in the order in which they are sent: for a reflected CRC, each byte's low bit first. The check
    follows the data, low end first if it is reflected, and otherwise high end first.

    >>> fcs = CRC("CRC-16/X-25")
    >>> hex(fcs.compute(b"123456789")), fcs.append(b"123456789"), fcs.check(b"123456789")
    ('0x906e', b'123456789n\x90', False)

    Args:
        polynomial: a name from the RevEng catalogue, such as "CRC-32" or "CRC-16/X-25", or
            "CRC-24/MODE-S". Or a number, with or without its top bit, and then the rest:
        width: the check's bits, from 1 to 64.
        initial: the register at the start, as the catalogue writes it.
        reflected: whether bytes go in, and the check comes out, low bit first.
        final_xor: what is added to the remainder.

    Attributes:
        width: the check's bits.
    """

    def __init__(
        self,
        polynomial: str | int,
        *,
        width: int | None = None,
        initial: int = 0,
        reflected: bool = False,
        final_xor: int = 0,
    ) -> None:
        if isinstance(polynomial, str):
            if width is not None or initial or reflected or final_xor:
                raise ParameterError("a CRC takes a name or parameters, but not both")
            width, polynomial, initial, reflected, final_xor = _named(polynomial)
        self.width = whole("CRC width", width, 1, 64)
        ones, spare = (1 << self.width) - 1, 64 - self.width
        divisor = (whole("CRC polynomial", polynomial, 1, 2 * ones + 1) & ones) << spare
        rest = (
            uint64(self.width),
            uint64(whole("CRC initial", initial, 0, ones) << spare),
            bool(reflected),
            uint64(whole("CRC final_xor", final_xor, 0, ones)),
        )
        for_bits = np.array([0, divisor], uint64)
        as_they_are = np.arange(256, dtype=np.uint8)
        for_bytes = as_they_are.astype(uint64) << uint64(56)
        for _ in range(8):
            for_bytes = for_bytes << uint64(1) ^ for_bits[for_bytes >> uint64(63)]
        mirrored = np.packbits(np.unpackbits(as_they_are), bitorder="little")
        self._for_bits = _Division(for_bits, as_they_are, uint64(1), *rest)
        self._for_bytes = _Division(
            for_bytes, mirrored if reflected else as_they_are, uint64(8), *rest
        )

    def compute(self, data: Frame, *, bits: bool = False) -> int:
        """Return the check of some data, as a number."""
        return int(_check_of(self._division(bits), _items(data, bits)))

    def append(self, data: Frame, *, bits: bool = False) -> Any:
        """Return the data with its check after it: `bytes` for bytes, and otherwise an array."""
        items = _items(data, bits)
        frame = np.concatenate([items, self._trailer(items, bits)])
        return frame.tobytes() if isinstance(data, bytes | bytearray | memoryview) else frame

    def check(self, frame: Frame, *, bits: bool = False) -> bool:
        """Return whether a frame ends with the check of what comes before."""
        items = _items(frame, bits)
        end = len(items) - self._length(bits)
        return end >= 0 and items[end:].tobytes() == self._trailer(items[:end], bits).tobytes()

    def _division(self, bits: bool) -> tuple[Any, ...]:
        # Numba takes a plain tuple much more quickly.
        return tuple(self._for_bits if bits else self._for_bytes)

    def _length(self, bits: bool) -> int:
        """Return the items that the check takes up in a frame."""
        if not bits and self.width % 8:
            raise ParameterError(f"a CRC of {self.width} bits fills no whole bytes; use bits=True")
        return self.width if bits else self.width // 8

    def _trailer(self, items: Array, bits: bool) -> Array:
        trailer = np.empty(self._length(bits), np.uint8)
        write_check(self._division(bits), items, trailer)
        return trailer


def _items(data: Frame, bits: bool) -> Array:
    if isinstance(data, bytes | bytearray | memoryview):
        data = np.frombuffer(bytes(data), np.uint8)
    items = as_items(data, _BYTES, "a CRC's frame", ParameterError)
    if bits and items.max(initial=0) > 1:
        raise ParameterError(f"a frame of bits holds only 0 and 1, not {items.max()}")
    return read_only(items)
