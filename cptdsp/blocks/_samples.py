"""What the blocks share that take real or complex samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..runtime.model.compiled import KernelBlock
from ..runtime.model.parameters import Parameter, real
from ..runtime.model.ports import Port

# For `_takes`: a graph's stream keeps its type, but a call on any array gives complex64.
COMPLEX_OR_REAL = (np.complex64, np.float32)


class RealOrComplex(KernelBlock):
    """A compiled block whose ports are float32 or complex64, whichever arrives."""

    inputs: Sequence[Port] = (Port("in", None),)
    outputs: Sequence[Port] = (Port("out", None),)
    _takes: tuple[type, ...] = (np.float32, np.complex64)


class OrNone(Parameter[float]):
    """A Parameter that may be None."""

    def check(self, name: str, value: Any) -> Any:
        return None if value is None else super().check(name, value)


def sample_type(owner: str, dtype: DTypeLike) -> np.dtype:
    """Check that a stream is complex64 or float32."""
    for known in (np.dtype(np.complex64), np.dtype(np.float32)):
        if known == dtype:
            return known
    shown = getattr(dtype, "__name__", dtype)
    raise ParameterError(f"{owner} dtype must be complex64 or float32, not {shown}")


def port_type(owner: str, dtype: DTypeLike) -> np.dtype | None:
    """Return the port type of a block that takes `COMPLEX_OR_REAL` unless `dtype` is float32."""
    stream = sample_type(owner, dtype)
    return None if stream.kind == "c" else stream


def floats_per_sample(dtype: np.dtype) -> int:
    return dtype.itemsize // 4


def checked_rate(owner: str, sample_rate: float | None) -> float | None:
    return None if sample_rate is None else real(f"{owner} sample_rate", sample_rate, above=0)


def cycles_per_sample(block: Block, name: str, frequency: float) -> float:
    """Convert a frequency that is in Hz if the block's stream has a rate, and check its range."""
    rate = (*block.inputs, *block.outputs)[0].sample_rate
    if abs(frequency) <= (rate or 1) / 2:
        return frequency / (rate or 1)
    what = f"{type(block).__name__} {name} of {frequency:g}"
    raise ParameterError(
        f"{what} Hz is beyond half the sample rate of {rate:g} Hz"
        if rate
        else f"{what} is beyond half a cycle a sample; for Hz, state a sample_rate"
    )
