"""MATLAB's `.mat` up to version 7, through SciPy, which reads a variable whole into memory."""

import math
import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ..datatypes import Datatype
from ..errors import CaptureError
from ..names import parse_name
from ..recording import Extent, InMemory, Recording, as_number, stream_tags
from .npy import channels_of

MAX_VALUES = 1 << 27
_MAX_FILE_BYTES = 2 << 30
# The last of each are Keysight's names and those of Rohde & Schwarz.
_RATE = re.compile(r"fs|samp(le|ling)?_?(rate|freq|frequency)(_hz)?|ch1_clock_hz")
_STEP = re.compile(r"xdelta")
_FREQUENCY = re.compile(r"fc|cent(er|re)_?freq(uency)?(_hz)?|inputcenter|ch1_cfrequency_hz")


def recognises(start: bytes) -> bool:
    """From version 5, free text comes first, and then the version and the byte order."""
    return bool(re.match(rb"(?s)[ -~]{4}.{120}(\0\x01IM|\x01\0MI)", start)) or _is_version_4(start)


def _is_version_4(start: bytes) -> bool:
    """It has no signature, but begins with a type, a shape, a flag and a name of a stated size."""
    for order, machine in (("<", 0), (">", 1000)) if len(start) > 20 else ():
        kind, rows, columns, is_complex, size = struct.unpack_from(order + "5i", start)
        is_type = 0 <= kind - machine < 60 and kind % 10 < 3 and is_complex in (0, 1)
        if is_type and min(rows, columns) > 0 and 1 < size <= 64:
            return bool(re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + size]))
    return False


def read(path: Path, choice: str = "") -> Recording:
    """Read the only array of numbers, or the one called `choice`, such as "x" or "trial.iq"."""
    variables = _load(path, as_declared=True)
    arrays = [name for name, value in variables.items() if value.size > 1]
    if not (choice in variables if choice else len(arrays) == 1):
        if not arrays:
            raise CaptureError(f"{path} holds no array of numbers; save the samples as one")
        raise CaptureError(
            f"{path} holds these arrays: {', '.join(arrays[:8])}{', ...' * (len(arrays) > 8)}; "
            f"name one, as in {path}/{arrays[0]}"
        )
    name = choice or arrays[0]
    numbers = {key: value.item() for key, value in variables.items() if value.size == 1}
    # Asked for the declared type, SciPy drops Q; not asked, it may give doubles as bytes.
    declared = variables[name].real.dtype.newbyteorder("<")
    del variables
    samples = _load(path, variable_names=[name.partition(".")[0]])[name]

    channels, by_rows = channels_of(path, samples.shape)
    samples = samples.squeeze().T if by_rows else samples.squeeze()
    is_complex = samples.dtype.kind == "c"
    values = np.stack([samples.real, samples.imag], axis=-1) if is_complex else samples
    storage = InMemory(values.astype(declared, copy=False).tobytes())
    datatype = Datatype(is_complex, declared.kind, 8 * declared.itemsize)

    named, step = parse_name(path.name), _stated(numbers, _STEP)
    rate = _stated(numbers, _RATE) or (as_number(f"{1 / step:.15g}") if step else named.rate)
    tags = stream_tags(rate, _stated(numbers, _FREQUENCY) or named.frequency, named.time)
    return Recording("mat", datatype, storage, [Extent(0, storage.size)], [path], channels, tags)


def _load(path: Path, as_declared: bool = False, **options: Any) -> dict[str, Array]:
    import scipy.io

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            count = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file))
            if count <= MAX_VALUES and path.stat().st_size <= _MAX_FILE_BYTES:
                return dict(_numeric("", scipy.io.loadmat(file, mat_dtype=as_declared, **options)))
    except Exception as error:  # SciPy's parser raises many kinds.
        raise CaptureError(
            f"{path} is not a MATLAB file that SciPy can read ({error}); save it again with "
            "save(..., '-v7')"
        ) from None
    raise CaptureError(
        f"{path} is over the limit of {MAX_VALUES:,} numbers and {_MAX_FILE_BYTES >> 30} GiB for a "
        "MATLAB file; write the samples with fwrite, and give --format"
    )


def _numeric(prefix: str, variables: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    """Yield the arrays of numbers, also those in the fields of structures."""
    for name, value in variables.items():
        if not isinstance(value, np.ndarray) or name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value.flat[0][field] for field in value.dtype.names}
            yield from _numeric(f"{prefix}{name}.", fields)
        elif value.dtype.kind in "iufc":
            yield prefix + name, value


def _stated(numbers: dict[str, Any], names: re.Pattern[str]) -> float | None:
    """Return the number under any of these names, unless two of them disagree."""
    found = {x for key, x in numbers.items() if names.fullmatch(key.rpartition(".")[2].lower())}
    return as_number(found.pop()) if len(found) == 1 else None
