"""IQ imbalance: finding the signal's mirror image, and taking it out.

Unequal I and Q turn x into x + β·x*. The image lies opposite the signal about the centre of the
radio that made it: the capture's centre for the receiver, and the carrier for a transmitter.
"""

import cmath
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .frame import HEADER, SYNC
from .residual import Known, Residual

# Noise alone reaches this in about one frame of e to this power.
_EVIDENCE = 11.5
# Beyond this it is no imbalance, and taking it out would take the signal with it.
_STRONGEST = 0.5

# From a first symbol and a count, to those symbols as they would be read from x*.
Mirror = Callable[[int, int], Array]


class Image(NamedTuple):
    level: complex
    """β."""
    symbols: Array
    """What it multiplies."""


def shows_image(left: Residual, known: Known, mirror: Mirror, logs: Array) -> bool:
    """Take a quick look, at the frame's two ends alone. `logs` has the bursts' gains."""
    product, energy = 0j, 0.0
    for burst, count in (0, SYNC + HEADER), (-1, HEADER):
        first = int(known.starts[burst])
        mirrored = mirror(first, count) * cmath.exp(-complex(logs[0, burst], logs[1, burst]))
        product += complex(np.vdot(mirrored, left.values[first : first + count]))
        energy += float(np.vdot(mirrored, mirrored).real)
    own = complex(np.dot(known.symbols, left.values.take(known.where)))
    # Half of the symbols give half of the evidence.
    return abs(product) ** 2 > 0.6 * _EVIDENCE * left.noise * energy or abs(
        own
    ) ** 2 > _EVIDENCE * left.noise * len(known.where)


def fit_image(
    left: Residual, known: Known, candidates: list[Array], old: Image | None
) -> Image | None:
    """Return the candidate that best explains the reference bursts, if that is beyond chance."""
    error = left.values[known.where].astype(complex)
    if old is not None:
        error += old.level * old.symbols[known.where]
    best, most = None, _EVIDENCE * left.noise
    for symbols in candidates:
        mirrored = symbols[known.where].astype(complex)
        energy = np.vdot(mirrored, mirrored).real or 1.0
        # The noise has an image too, which would double β where the signal's is out of band.
        level = complex(np.vdot(mirrored, error) / (energy + left.noise * len(error)))
        if (explained := abs(np.vdot(mirrored, error)) ** 2 / energy) > most and abs(
            level
        ) < _STRONGEST:
            best, most = Image(level, symbols), explained
    return best
