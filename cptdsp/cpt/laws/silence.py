"""How many devices are silent, by the paper's finite sum."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import real


def silent_devices(transmitting: ArrayLike, *, xi: float = 0.01) -> Array:
    """Estimate how many devices are silent while K′ transmit, by the paper's finite sum.

        Σ k · C(K′ + k, k) · ξ^k · (1 − ξ)^K′,  over k from 0 to L

    The weights add up to 1/(1 − ξ), so the paper stops at the L where they reach 1. That L is a
    real number; sum and limit are both incomplete beta functions. Without the limit this is
    ξ(1 + K′)/(1 − ξ)², which A-CPT-D uses by default.

    >>> silent_devices([0, 5, 100]).round(3)
    array([0.   , 0.045, 0.983])
    """
    xi = real("xi", xi, above=0, below=1)
    counts = np.asarray(transmitting)
    if counts.dtype.kind not in "iuf" or not (np.isfinite(counts) & (counts >= 0)).all():
        raise ParameterError(f"transmitting must be counts from 0 up, not {transmitting!r:.60}")
    counts = counts.astype(float)
    # The weights beyond L add up to I_ξ(L + 1, K′ + 1)/(1 − ξ), which falls as L grows.
    low, high = np.zeros_like(counts), 40 + 4 * (counts + 1) * xi / (1 - xi)
    for _ in range(60):
        middle = (low + high) / 2
        too_low = scipy.special.betainc(middle + 1, counts + 1, xi) > xi
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return (
        xi
        * (1 + counts)
        / (1 - xi) ** 2
        * (1 - scipy.special.betainc(high, counts + 2, xi))
        * (counts > 0)
    )
