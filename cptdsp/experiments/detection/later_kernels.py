"""The kernels that reading a waveform needs once it has found a frame, for a second core."""

from typing import Any

import numpy as np

from ...cpt.waveform import (
    bursts,
    dropouts,
    reference_fits as fits,
    residual,
    sampler,
    synchronization,
)
from ...runtime.arrays import read_only
from ..shared import slot_tables


def later_kernels() -> list[tuple[Any, tuple[Any, ...]]]:
    """Return them in the order of their use, each with arguments of the types that it will get."""
    symbols, floats, reals, places = (np.empty(0, kind) for kind in ("c8", "f4", "f8", "i8"))
    samples, counts = read_only(symbols.copy()), read_only(np.empty(0, np.int32))
    bank, pilots, logs, columns = (np.empty((2, 2), kind) for kind in ("f4", "c8", "f8", "i8"))
    line, gap, lock = (reals, reals, reals), (0, 0), (0.0, 0.0, 0j)
    return [
        (synchronization.follow, (samples, bank, symbols, places, reals, 0.0, lock)),
        (fits.has_step, (*line, 0.0, 0.0)),
        (fits.fit_line, line),
        (dropouts.longest_blank, (samples,)),
        (fits.fit_references, (symbols, symbols, places, places, gap, 0.0)),
        (fits.has_jump, (*line, 0.0, 0.0)),
        (fits.smooth, (*line, 0.0)),
        (fits.correct, (symbols, 0j, 0.0, reals, logs)),
        (residual._subtract_known, (symbols, symbols, places, gap, symbols)),
        (residual._subtract_slots, (symbols, places, 0, pilots, symbols, bank)),
        (bursts._likeliest, (floats, 0.0, 0, 0.0)),
        (sampler.share_at_peak, (samples,)),
        (slot_tables._add_to_columns, (counts, 0, 0, columns)),
    ]
