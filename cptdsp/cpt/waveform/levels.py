"""Taking out the DC, and the gain and phase that the reference bursts show."""

import cmath
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .reference_fits import correct, fit_references, has_jump, smooth
from .residual import Known

# The pulse's own imperfection, which stands in for the noise when there is none.
LEAST_MISFIT = 1e-5
# How far a burst may lie from the line between its neighbours, in nepers and in radians.
_GAIN_JUMP, _PHASE_JUMP = 0.05, 0.25
# A gap that is this much louder than what the bursts leave has been struck.
_LOUD_GAP = 2.5


class Levelled(NamedTuple):
    """A frame's symbols with a reference of 1, and the powers on that scale."""

    symbols: Array
    known: Known
    logs: Array
    """Rows of each burst's gain from the capture: its logarithm, and its phase."""
    jumps: bool
    noise: float
    """In the gap."""
    error: float
    """In the reference bursts."""


def level(
    symbols: Array, known: Known, dc_turn: float, misfit: float = 0, earlier: Array | None = None
) -> Levelled | None:
    """Level a frame; None if its known symbols are not finite.

    Args:
        dc_turn: how far the DC turns from one symbol to the next, in radians.
        misfit: the error in the bursts, if that is known.
        earlier: the `logs` that these symbols have been levelled by before.
    """
    bursts = symbols, known.symbols, known.starts, known.sizes
    logs, dc, noise, error = fit_references(*bursts, known.gap, dc_turn)
    if not cmath.isfinite(dc):
        return None
    weights = known.sizes.astype(float)
    power = float(np.exp(2 * (weights @ logs[0]) / len(known.where)))
    if noise > _LOUD_GAP * max(error, 10 * LEAST_MISFIT * power):
        known = known._replace(gap=(known.gap[0], 0))
        logs, dc, _, error = fit_references(*bursts, known.gap, dc_turn)
    if earlier is not None:
        logs += earlier
    jumps, misfit = False, max(misfit or error / power, LEAST_MISFIT)
    for values, least_jump in (logs[0], _GAIN_JUMP), (logs[1], _PHASE_JUMP):
        jumps |= has_jump(known.knots, weights, values, misfit, least_jump)
        smooth(known.knots, weights, values, misfit)
    levelled = correct(
        symbols, dc, dc_turn, known.knots, logs if earlier is None else logs - earlier
    )
    noise = noise if known.gap[1] else error
    return Levelled(levelled, known, logs, jumps, noise / power, error / power)
