"""GNU Radio's sample bytes, and a strict comparison of tag values."""

import json

import numpy as np

from cptdsp.transport import pmt

ELEMENTS = {"u": "uint", "s": "int", "f": "float"}


def manifest(shared):
    return json.loads((shared / "gnuradio" / "manifest.json").read_text())


def expected_value(entry):
    """Build the Python value of a PMT as the manifest describes it."""
    kind, value = entry["type"], entry.get("value")
    if kind in ("bool", "nil", "symbol", "int32", "int64"):
        return value
    if kind in ("uint64", "double"):
        return pmt.UInt64(value) if kind == "uint64" else float(value)
    if kind == "complex":
        return complex(*value)
    if kind == "dict":
        return {expected_value(key): expected_value(each) for key, each in reversed(value)}
    if kind == "pair":
        first, second = map(expected_value, value)
        if second is None or isinstance(second, pmt.LinkedList):
            return pmt.LinkedList([first, *(second or [])])
        return pmt.Pair(first, second)
    if kind in ("vector", "tuple"):
        return (list if kind == "vector" else tuple)(map(expected_value, value))
    bits = int(kind[1:].removesuffix("vector"))
    if kind[0] == "c":
        return np.array([complex(*each) for each in value], f"complex{2 * bits}")
    return np.array(value, f"{ELEMENTS[kind[0]]}{bits}")


def exactly(value):
    """Describe a value so that descriptions are equal only if types, order and bits are."""
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return dict, [exactly(entry) for entry in value.items()]
    if isinstance(value, list | tuple):
        return type(value), [exactly(each) for each in value]
    return type(value), repr(value)


def ramp(signal, first, count):
    k = np.arange(first, first + count)
    return {
        "ramp_cf32": (k + 1j * (-k - 0.5)).astype(np.complex64),
        "ramp_ci16": np.stack([7 * k, -7 * k - 1], axis=1).astype(np.int16),
        "ramp_f32x4": (4 * k[:, None] + np.arange(4)).astype(np.float32),
    }[signal]


# Python values that have no PMT of their own.
AWKWARD = [
    {},
    [{}, None, []],
    {"b": {"inner": [1, 2.5, None]}, "a": (), 3: "three"},
    "µ" * 5000,
    tuple(range(2000)),
    b"\x00\xff",
    np.float32(0.1),
    np.float64(2.5),
    np.int8(-3),
    np.uint64(2**64 - 1),
    np.bool_(True),
    np.complex64(1 - 2j),
    np.arange(6, dtype=np.int16).reshape(2, 3),
    np.array([True, False]),
    np.array(1.5, np.float16),
    np.empty((0, 4), np.complex128),
    2**63,
    -(10**40),
    pmt.Pair(1, {}),
]
