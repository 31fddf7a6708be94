"""What the tracker knows beforehand: how the estimate falls for each K, and that K seldom leaps.

An estimate is reduced to the number of the cell that it falls in. A cell's probability given K is
exact, so the tracker's probabilities do not suffer from the cells' width.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array, read_only
from ....runtime.kernels.jit import inline
from ...editions import remembered
from ...laws.estimate import assumed_law
from ...settings.fields import Settings

LANES = 8
# A cell is the leading bits of the float32 `estimate + _SHIFT`. Cells are thus 1/16 of a device
# wide up to 63.5 and then grow with the estimate, with an edge halfway between any two counts.
_SHIFT = np.float32(64.5)
_LOWEST = np.float32(32)
_DROPPED_BITS = 13
_FIRST_CELL = int(_LOWEST.view(np.int32)) >> _DROPPED_BITS
# Below these, a probability may be numerical error, or is too small beside its cell's largest.
_LEAST_CHANCE = 1e-10
_LEAST_RATIO = 1e-6
_LEAP_CHANCE = 0.01


class Likelihoods(NamedTuple):
    """P(cell | K), with a row for each cell, scaled to a largest value of 1.

    Attributes:
        bands: for each cell, the first K and the end of the Ks that can give it, in whole vectors.
        reach: the estimate above which a K beyond the table's may be the better answer.
        peaks: for each cell, the largest value before scaling.
    """

    table: Array
    bands: Array
    reach: float
    peaks: Array


# `Likelihoods` as the plain tuple that a kernel takes.
LikelihoodArrays = tuple[Array, Array, float, Array]


@inline
def cell_of(estimate: np.float32, cells: int) -> int:
    shifted = np.float32(max(estimate + _SHIFT, _LOWEST))
    return min(int(shifted.view(np.int32) >> _DROPPED_BITS) - _FIRST_CELL, cells - 1)


def _cell_chances(scenario: Settings, counts: Array) -> tuple[Array, Array]:
    """Return the cells' lower edges, and P(cell | K) with a column for each of rising `counts`."""
    given = assumed_law(scenario).distribution
    family = [given(int(count)) for count in counts]
    top = np.float32(max(family[-1].support[1], 0) + _SHIFT)
    numbers = np.arange(_FIRST_CELL, (top.view(np.int32) >> _DROPPED_BITS) + 2, dtype=np.int32)
    edges = (numbers << _DROPPED_BITS).view(np.float32).astype(float) - _SHIFT
    chances = np.empty((len(edges), len(family)), np.float32)
    for column, each in enumerate(family):
        chances[:, column] = np.diff(each.cdf(edges[1:]), prepend=0, append=1)
    return edges, np.where(chances > _LEAST_CHANCE, chances, np.float32(0))


@remembered(32)
def likelihood_table(scenario: Settings, size: int) -> Likelihoods:
    """Return the table for K below `size`, which is a multiple of `LANES`."""
    counts, given = np.arange(min(size, scenario.devices + 1)), assumed_law(scenario).distribution
    edges, chances = _cell_chances(scenario, counts)
    peaks = chances.max(axis=1)
    # An estimate that no K explains, such as a spike of interference, is read as the nearest.
    zero, last = given(0).mean, given(int(counts[-1]))
    nearest = np.rint((edges + 0.01 - zero) / (last.mean - zero) * counts[-1]).clip(0, counts[-1])
    unexplained = np.flatnonzero(~chances.any(axis=1))
    chances[unexplained, nearest[unexplained].astype(int)] = 1
    table = np.zeros((len(edges), size), np.float32)
    table[:, : len(counts)] = chances / chances.max(axis=1, keepdims=True)
    table[table < _LEAST_RATIO] = 0
    possible = (table > 0).reshape(len(table), -1, LANES).max(axis=2)
    bands = [LANES * possible.argmax(axis=1), size - LANES * possible[:, ::-1].argmax(axis=1)]
    reach = last.mean + max(4 * last.variance**0.5, 0.5)
    return Likelihoods(read_only(table), np.stack(bands, axis=1), float(reach), peaks)


def first_guess(size: int, devices: int) -> Array:
    """Return made-up tallies of (K, next K): a heavy-tailed step, or rarely a leap to anywhere.

    A larger K has more ways to go on, so it takes more real tallies to outweigh its row.
    """
    k = np.arange(size)
    width = 1 + np.sqrt(k[:, None])
    steps = (k <= devices) / (1 + ((k - k[:, None]) / width) ** 2) ** 2
    leaps = (k <= devices) / min(size, devices + 1)
    steps /= steps.sum(axis=1, keepdims=True)
    chances = (1 - _LEAP_CHANCE) * steps + _LEAP_CHANCE * leaps
    return (chances * (1 + k[:, None]) / 4).astype(np.float32)
