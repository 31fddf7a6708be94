"""What the blocks share that take real or complex samples, or change the sample rate."""

import math
import numbers
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.errors import ParameterError
from ..runtime.model.tags import Tag


def sample_type(owner: str, dtype: DTypeLike) -> np.dtype:
    """Check that a stream is complex64 or float32."""
    for known in (np.dtype(np.complex64), np.dtype(np.float32)):
        if known == dtype:
            return known
    shown = getattr(dtype, "__name__", dtype)
    raise ParameterError(f"{owner} dtype must be complex64 or float32, not {shown}")


def floats_per_sample(dtype: np.dtype) -> int:
    return dtype.itemsize // 4


def resampled(tag: Tag, ratio: Fraction) -> Tag:
    """Return a tag as it stands in a stream of `ratio` times the rate.

    It goes to the last output at or before its own instant, and what it says of the rate or of
    a number of samples is scaled.
    """
    value = tag.value
    if ratio != 1 and isinstance(value, numbers.Real) and math.isfinite(value):
        if tag.key == "rx_rate":
            value = float(value) * ratio.numerator / ratio.denominator
        elif tag.key == "gap":
            value = math.ceil(int(float(value)) * ratio)
    return Tag(math.floor(tag.offset * ratio), tag.key, value)
