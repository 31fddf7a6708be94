"""Stored values to floats at full scale 1.0, and back."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import kernel
from .datatypes import Datatype


def decode(stored: Array, datatype: Datatype, out: Array) -> None:
    """Fill the float32 array `out` from the bytes `stored`, which may be changed on the way."""
    if datatype.bits == 24:
        first, last = (2, 0) if datatype.big_endian else (0, 2)
        _decode_24_bits(stored, first, last, np.float32(1 / datatype.full_scale), out)
        return
    values = stored.view(datatype.value_dtype)
    if not values.dtype.isnative:
        values = values.byteswap(inplace=True).view(values.dtype.newbyteorder())
    if datatype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            np.copyto(out, values)
        return
    # float32 holds 16 bits exactly, and fits twice as many values in a vector register.
    number = np.float32 if datatype.bits <= 16 else np.float64
    _decode_integers(values, number(datatype.zero), number(1 / datatype.full_scale), out)


def encode(values: Array, datatype: Datatype, scale: float, stored: Array) -> tuple[int, float]:
    """Fill the bytes `stored` with `scale` times the floats `values`.

    For an integer type, return how many values were past full scale or NaN, and the largest
    finite magnitude before scaling. Floats are never clipped, and give (0, 0.0).
    """
    if datatype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            np.multiply(values, scale, out=stored.view(datatype.value_dtype))
        return 0, 0.0
    if datatype.bits == 24:
        words = np.empty(len(values), "<i4")
    else:
        words = stored.view(datatype.value_dtype.newbyteorder("="))
    clipped = _encode_integers(values, scale, datatype.full_scale, datatype.zero, words)
    if datatype.bits == 24:
        low_bytes = words.view(np.uint8).reshape(-1, 4)[:, :3]
        stored.reshape(-1, 3)[:] = low_bytes[:, ::-1] if datatype.big_endian else low_bytes
    elif not datatype.value_dtype.isnative:
        words.byteswap(inplace=True)
    peak = max(values.max(initial=0), -values.min(initial=0))
    if not np.isfinite(peak):
        peak = np.abs(values[np.isfinite(values)]).max(initial=0)
    return clipped, float(peak)


@kernel
def _decode_integers(values: Array, zero: float, step: float, out: Array) -> None:
    for i in range(len(values)):
        out[i] = (values[i] - zero) * step


@kernel
def _decode_24_bits(stored: Array, low: int, high: int, step: float, out: Array) -> None:
    for i in range(len(out)):
        signed_top = np.int32(np.int8(stored[3 * i + high]))
        rest = np.int32(stored[3 * i + 1]) * 256 + np.int32(stored[3 * i + low])
        out[i] = (signed_top * 65536 + rest) * step


@kernel
def _encode_integers(values: Array, scale: float, full: float, zero: float, words: Array) -> int:
    clipped = 0
    for i in range(len(values)):
        value = values[i] * scale
        # +1.0 is one step past the largest code, but a full-scale tone is not worth a warning.
        clipped += not abs(value) <= 1.0
        level = 0.0 if np.isnan(value) else np.rint(value * full)
        words[i] = min(max(level, -full), full - 1) + zero
    return clipped


@kernel
def swap_pairs(values: Array) -> None:
    """Exchange I and Q in place."""
    for i in range(len(values) // 2):
        values[2 * i], values[2 * i + 1] = values[2 * i + 1], values[2 * i]
