"""The vector of the filters' loops: eight float32 lanes.

They are moved with `load_exactly` and `store_exactly`. The test of bounds in `simd.load` is a
branch, and LLVM shares no loads across branches. The callers keep within their arrays by
construction.
"""

import numpy as np

from ...runtime.kernels import simd
from ...runtime.kernels.jit import inline

LANES = 8


WIDEST = simd.WIDEST


@inline
def spread(number: float) -> simd.Lanes:
    """Return a number in every lane."""
    return simd.spread(np.float32(number), LANES)


@inline
def spread_widest(number: float) -> simd.Lanes:
    return simd.spread(np.float32(number), WIDEST)
