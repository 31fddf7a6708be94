"""What the blocks share that take real or complex samples."""

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.errors import ParameterError
from ..runtime.model.parameters import real


def sample_type(owner: str, dtype: DTypeLike) -> np.dtype:
    """Check that a stream is complex64 or float32."""
    for known in (np.dtype(np.complex64), np.dtype(np.float32)):
        if known == dtype:
            return known
    shown = getattr(dtype, "__name__", dtype)
    raise ParameterError(f"{owner} dtype must be complex64 or float32, not {shown}")


def floats_per_sample(dtype: np.dtype) -> int:
    return dtype.itemsize // 4


def checked_rate(owner: str, sample_rate: float | None) -> float | None:
    return None if sample_rate is None else real(f"{owner} sample_rate", sample_rate, above=0)
