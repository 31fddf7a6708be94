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
_MIRRORED_BYTES = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


def _named(name: str) -> _Model:
    def plain(text: str) -> str:
        return re.sub(r"[-/_ ]", "", text.upper())

    models = {each: model for names, model in _CATALOGUE.items() for each in names}
    for each, model in models.items():
        if plain(each) == plain(name):
            return model
    raise ParameterError(f"unknown CRC {name!r}; {suggestion(name.upper(), models)}")


@kernel
def _divide(register: uint64, table: Array, bits: uint64, x: Array) -> uint64:
    """Go on with a long division, `bits` at a time. The remainder is at the register's top."""
    for n in range(len(x)):
        register = register << bits ^ table[register >> (uint64(64) - bits) ^ uint64(x[n])]
    return register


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
        self._initial = uint64(whole("CRC initial", initial, 0, ones) << spare)
        self._final_xor = whole("CRC final_xor", final_xor, 0, ones)
        self._reflected = bool(reflected)
        self._bit_table = np.array([0, divisor], uint64)
        table = np.arange(256, dtype=uint64) << uint64(56)
        for _ in range(8):
            table = table << uint64(1) ^ self._bit_table[table >> uint64(63)]
        self._byte_table = table

    def compute(self, data: Frame, *, bits: bool = False) -> int:
        """Return the check of some data, as a number."""
        return self._compute(_items(data, bits), bits)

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

    def _length(self, bits: bool) -> int:
        """Return the items that the check takes up in a frame."""
        if not bits and self.width % 8:
            raise ParameterError(f"a CRC of {self.width} bits fills no whole bytes; use bits=True")
        return self.width if bits else self.width // 8

    def _compute(self, items: Array, bits: bool) -> int:
        table = self._bit_table if bits else self._byte_table
        if self._reflected and not bits:
            items = _MIRRORED_BYTES[items]
        register = _divide(self._initial, table, uint64(1 if bits else 8), read_only(items))
        digits = f"{register:064b}"[: self.width]
        return int(digits[::-1] if self._reflected else digits, 2) ^ self._final_xor

    def _trailer(self, items: Array, bits: bool) -> Array:
        value, step = self._compute(items, bits), 1 if bits else 8
        low_first = [value >> step * k & (1 << step) - 1 for k in range(self._length(bits))]
        return np.array(low_first if self._reflected else low_first[::-1], np.uint8)


def _items(data: Frame, bits: bool) -> Array:
    if isinstance(data, bytes | bytearray | memoryview):
        data = np.frombuffer(bytes(data), np.uint8)
    items = as_items(data, Port("frame", np.uint8), "a CRC's frame", ParameterError)
    if bits and items.max(initial=0) > 1:
        raise ParameterError(f"a frame of bits holds only 0 and 1, not {items.max()}")
    return items
