"""How samples are stored, and the names that people and programs give to each way."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runtime.errors import ParameterError

_SIGMF_NAME = re.compile(r"([cr])(f(?:16|32|64)|[iu](?:8|16|32)|i24)(?:_?([lb])e)?")
_EVERYDAY_NAMES = {
    "cf32": "fc32 cfile complex complex64",
    "cf64": "fc64 complex128",
    "cf16": "fc16",
    "cu8": "uc8 complex16u",
    # URH's names count the bits of the pair; the others count those of one component.
    "ci8": "cs8 sc8 c8 complex16s",
    "ci16": "cs16 sc16 c16 complex32s",
    "cu16": "complex32u",
    "ci24": "cs24",
    "ci32": "cs32 sc32",
    "rf16": "f16",
    "rf32": "f32",
    "rf64": "f64",
    "ru8": "u8",
    "ri8": "s8 i8",
    "ri16": "s16 i16",
    "ru16": "u16",
    "ri32": "s32 i32",
}
_ALIASES = {alias: name for name, aliases in _EVERYDAY_NAMES.items() for alias in aliases.split()}

COMMON_FORMATS = "cu8 (RTL-SDR), cs8 (HackRF), sc16 (USRP) or cf32 (GNU Radio)"


@dataclass(frozen=True)
class Datatype:
    """A sample's layout. A *value* is one stored number: a real sample, or I, or Q.

    Attributes:
        kind: "f" for floats, "i" for signed integers, "u" for unsigned ones.
        unused_bits: the high bits that a narrower converter leaves empty.
    """

    is_complex: bool
    kind: str
    bits: int
    big_endian: bool = False
    unused_bits: int = 0

    @cached_property
    def name(self) -> str:
        """The name in SigMF's spelling, such as "ci16_le"."""
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @cached_property
    def values(self) -> int:
        return 2 if self.is_complex else 1

    @cached_property
    def sample_bytes(self) -> int:
        return self.values * self.bits // 8

    @cached_property
    def value_dtype(self) -> np.dtype:
        """NumPy's type for one value. There is none for 24 bits."""
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")

    @cached_property
    def full_scale(self) -> float:
        """The stored distance from zero that stands for 1.0."""
        return 1.0 if self.kind == "f" else 2.0 ** (self.bits - self.unused_bits - 1)

    @cached_property
    def zero(self) -> float:
        return self.full_scale if self.kind == "u" else 0.0


def find_datatype(name: str) -> Datatype | None:
    """Return the datatype of a SigMF name, an everyday name or an extension, in any case."""
    text = name.strip().lower().lstrip(".")
    if text == "sc16q11":  # bladeRF
        return Datatype(True, "i", 16, unused_bits=4)
    base, separator, order = text.partition("_")
    match = _SIGMF_NAME.fullmatch(_ALIASES.get(base, base) + separator + order)
    if match is None:
        return None
    bits = int(match[2][1:])
    return Datatype(match[1] == "c", match[2][0], bits, big_endian=match[3] == "b" and bits > 8)


def refuse_half_floats(datatype: Datatype | None) -> None:
    """Their range is so narrow that a signal would vanish or overflow without a sign of it."""
    if datatype is not None and (datatype.kind, datatype.bits) == ("f", 16):
        raise ParameterError(f"{datatype.name} is only read, and from files; use cf32 or sc16")


def parse_format(format: str | None, containers: tuple[str, ...]) -> tuple[str, Datatype | None]:
    """Return what a caller's `format` states: one of `containers` or "", and a datatype or None."""
    if format is None:
        return "", None
    name = str(format).strip().lower()
    if name in containers:
        return name, None
    datatype = find_datatype(name)
    if datatype is None:
        raise ParameterError(
            f"unknown format {format!r}; give {COMMON_FORMATS}, a SigMF datatype such as "
            f"ci16_be, or one of {', '.join(containers)}"
        )
    return "", datatype
