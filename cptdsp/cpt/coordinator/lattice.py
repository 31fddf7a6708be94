"""How well estimates of K sit on a lattice, which needs no knowledge of the true K.

Devices that all arrive with one amplitude put the estimates near whole numbers. Noise spreads them
about those, and a wrong gain moves them to another spacing.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.model.block import Sink
from ...runtime.model.ports import Port
from ..settings.limits import MAX_DEVICES

# Places within a count. Rounding to these takes 0.04 % from the phasor.
_PLACES = 64
# A million slots measure the phasor to 0.001, so after those only some are looked at.
_ALL_SLOTS, _THEN_ONE_IN = 1 << 20, 29
_KEPT_SLOTS = 1 << 15


def lattice_phasor(
    estimates: ArrayLike, spacing: float = 1.0, weights: ArrayLike | None = None
) -> complex:
    """Return the mean of exp(j 2π k / spacing) over the finite estimates k; 0 if there are none.

    Its real part is 1 if all are whole multiples of the spacing, exp(−2π²σ²) with Gaussian noise
    of σ spacings, and 0 if they show no such lattice. Its angle is their common shift. Over n
    independent estimates its error, in any direction, is about 1/√(2n) or less.

    >>> estimates = 0.9 * np.arange(10)
    >>> [round(lattice_phasor(estimates, spacing).real, 3) + 0 for spacing in (0.9, 1)]
    [1.0, 0.0]
    """
    values = np.asarray(estimates, float).ravel()
    shares = np.ones(len(values)) if weights is None else np.asarray(weights, float).ravel()
    finite = np.isfinite(values)
    phasors = np.exp(2j * np.pi * (values[finite] / spacing % 1))
    return complex(np.sum(shares[finite] * phasors) / (np.sum(shares[finite]) or 1.0))


class LatticeMeter(Sink):
    """Measures `lattice_phasor` at a spacing of 1. It only counts, so the chunks never show.

    Ports: `in` has `parts` estimates a slot, such as one for each antenna that counts by itself.

    Attributes:
        counts: how often the sum of a slot's parts was nearest to each count, from 0 up.
        first: the first slots' estimates, a row for each, to tell whether the lattice is steady.
    """

    counts: Array = np.zeros(0, np.int64)
    first: Array = np.zeros((0, 1), np.float32)

    def __init__(self, parts: int = 1) -> None:
        self.inputs, self._parts = (Port("in", np.float32, items=parts),), parts
        self.reset()

    @property
    def phasor(self) -> complex:
        return lattice_phasor(np.arange(_PLACES) / _PLACES, weights=self._places)

    def reset(self) -> None:
        self.counts, self._places = np.zeros(0, np.int64), np.zeros(_PLACES, np.int64)
        self.first, self._slots = np.zeros((0, self._parts), np.float32), 0

    def work(self, estimates: Array) -> None:
        rows, first = estimates.reshape(-1, self._parts), self._slots
        self._slots += len(rows)
        every = max(_ALL_SLOTS - first, 0)
        rest = rows[every + -(first + every) % _THEN_ONE_IN :: _THEN_ONE_IN]
        rows = np.concatenate([rows[:every], rest])
        # This leaves out NaN too.
        if not (usable := abs(rows) <= MAX_DEVICES).all():
            rows = rows[usable.all(axis=1)]
        if len(self.first) < _KEPT_SLOTS:
            self.first = np.concatenate([self.first, rows[: _KEPT_SLOTS - len(self.first)]])
        places = np.rint(rows.ravel() * _PLACES).astype(np.int64) & (_PLACES - 1)
        self._places += np.bincount(places, minlength=_PLACES)
        counts = np.bincount(nearest_counts(rows), minlength=len(self.counts))
        counts[: len(self.counts)] += self.counts
        self.counts = counts


def nearest_counts(parts: Array) -> Array:
    """Return the count that is nearest to the sum of each row."""
    return np.clip(np.rint(sum(parts.T)), 0, MAX_DEVICES).astype(np.int64)
