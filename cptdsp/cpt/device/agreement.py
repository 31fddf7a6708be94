"""Whether a power control block sends what a formula for the amplitude says."""

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Block

_TOLERANCE = 1e-3
# In float32, a channel this near a threshold may fall on either side of it.
_EDGE = 1e-4
_MOST_SYMBOLS = 1 << 20
_GOLDEN_ANGLE = 2.399963


def follows(
    control: Block,
    amplitude: Callable[[Array, Array], Array],
    pilot: Array,
    path_gains: Array,
    estimate_noise: float,
) -> bool:
    """Try the block at these path gains, on channels from deep fades to peaks at every phase."""
    points = int(np.clip(_MOST_SYMBOLS // (len(pilot) * len(path_gains)), 16, 1024))
    levels = np.geomspace(1e-7, 20, points)
    gain = np.repeat(path_gains, points)
    power = np.tile(levels, len(path_gains)) * (gain + estimate_noise)
    estimate = np.sqrt(power) * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(power)))
    bursts = np.outer(estimate.conj() / np.abs(estimate), pilot)
    others = (estimate if port.name == "estimate" else gain for port in control.inputs[1:])
    sent = np.asarray(control(bursts.ravel(), *others))
    if sent.size != bursts.size:
        return False
    agrees = np.zeros(len(power), bool)
    for nudge in (1, 1 - _EDGE, 1 + _EDGE):
        wanted = np.broadcast_to(amplitude(power * nudge, gain), power.shape)[:, None] * bursts
        error = np.abs(sent.reshape(bursts.shape) - wanted).max(axis=1)
        agrees |= error <= _TOLERANCE * np.abs(wanted).max(axis=1)
    return bool(agrees.all())
