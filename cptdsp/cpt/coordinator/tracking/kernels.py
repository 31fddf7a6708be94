"""The tracker's arithmetic: a hidden Markov filter, and on-line expectation maximisation.

Only the few counts that are still plausible are visited, so the cost of a slot follows the
tracker's doubt and not the number of counts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from ....runtime.arrays import Array
from ....runtime.kernels.jit import inline, kernel
from ....runtime.kernels.simd import Lanes, deinterleave, fma, lane, load, spread, store
from ..rounding import INVALID
from .tables import LANES, LikelihoodArrays, cell_of

# The tracker learns after each lesson of this many slots.
LESSON = 128
_IMPLAUSIBLE = float32(1e-5)
# Early lessons were judged by a poor model, so the memory grows more slowly than the visits.
_MEMORY_POWER = 0.7


class Memory(NamedTuple):
    """All that the tracker holds. Matrices are flat, with a row of `size` for each K or slot.

    Attributes:
        transitions: P(K a lag later | K), as learnt so far.
        guess: made-up tallies, which stand in for what has not been seen.
        tallies: how often each transition seems to have happened; old ones fade.
        visits: how many slots each K seems to have had.
        beliefs: P(K | the estimates so far), in a ring that holds a lesson and the lag before it.
        evidence: for each of those slots, the belief divided by what was predicted.
        plausible: for each, the first K and the end of the Ks whose belief counts.
    """

    transitions: Array
    guess: Array
    tallies: Array
    visits: Array
    beliefs: Array
    evidence: Array
    plausible: Array


# A `Memory` as the plain tuple that a kernel takes.
MemoryArrays = tuple[Array, ...]


@inline
def row_of(slot: int, rows: int) -> int:
    """Return a slot's place in the ring, which begins with a lag of slots before the first."""
    return (slot + rows - LESSON) % rows


@inline
def _total(vector: Lanes) -> float32:
    even, odd = deinterleave(vector)
    even, odd = deinterleave(even + odd)
    pair = even + odd
    return lane(pair, 0) + lane(pair, 1)


@kernel
def track(
    position: int,
    likelihoods: LikelihoodArrays,
    memory: MemoryArrays,
    limits: tuple[bool, float, float],
    k_relaxed: Array,
    k_hat: Array,
    probability: Array,
) -> int:
    """Answer slot after slot; stop early, and return how many are done, if more Ks are needed."""
    table, bands, reach, _ = likelihoods
    transitions, _, _, visits, beliefs, evidence, plausible = memory
    can_grow, beyond, memory_slots = limits
    size, chances, rows = len(visits), table.reshape(-1), len(plausible)
    earlier, row = position % rows, row_of(position, rows)
    for slot in range(len(k_relaxed)):
        estimate = k_relaxed[slot]
        heard = math.isfinite(estimate) and estimate <= beyond
        if heard and can_grow and estimate > reach:
            return slot
        cell = cell_of(estimate, len(bands)) if heard else 0
        first, end = (bands[cell, 0], bands[cell, 1]) if heard else (0, size)
        before, now = earlier * size, row * size

        sums = spread(float32(0), LANES)
        for k in range(first, end, LANES):
            predicted = spread(float32(0), LANES)
            for last in range(plausible[earlier, 0], plausible[earlier, 1]):
                steps = load(transitions, last * size + k, LANES)
                predicted = fma(steps, beliefs[np.uint64(before + last)], predicted)
            fit = load(chances, cell * size + k, LANES) if heard else spread(float32(1), LANES)
            store(evidence, now + k, fit)
            store(beliefs, now + k, predicted * fit)
            sums += predicted * fit
        scale = float32(1) / _total(sums)
        for k in range(now + first, now + end, LANES):
            store(evidence, k, load(evidence, k, LANES) * scale)
            store(beliefs, k, load(beliefs, k, LANES) * scale)

        best, most, low, high = first, float32(0), end, first
        for k in range(first, end):
            belief = beliefs[np.uint64(now + k)]
            best, most = (k if belief > most else best), max(belief, most)
            low = min(low, k if belief > _IMPLAUSIBLE else end)
            high = k + 1 if belief > _IMPLAUSIBLE else high
        if heard and can_grow and 4 * best >= 3 * size:
            return slot
        plausible[row, 0], plausible[row, 1] = low, high
        k_hat[slot] = best if heard else INVALID
        probability[slot] = min(most, float32(1)) if heard else np.nan
        if (position + slot + 1) % LESSON == 0:
            _learn(memory, memory_slots, earlier, row)
        earlier, row = (earlier + 1) * (earlier + 1 < rows), (row + 1) * (row + 1 < rows)
    return len(k_relaxed)


@kernel
def _learn(memory: MemoryArrays, memory_slots: float, earlier: int, row: int) -> None:
    """Go back through a lesson, to tally its transitions as they look with hindsight."""
    transitions, guess, tallies, visits, beliefs, evidence, plausible = memory
    size, rows = len(visits), len(plausible)
    lag = rows - LESSON
    least, most = plausible[:, 0].min(), plausible[:, 1].max()
    pairs = np.zeros((most - least) * size, float32)
    # Slots that are a lag apart form a chain, and each chain has its own hindsight.
    hindsight, chain = np.ones(min(lag, LESSON) * size, float32), 0
    weights = np.zeros(size + LANES, float32)
    for _ in range(LESSON):
        low, high = plausible[row, 0], plausible[row, 1]
        first = low - low % LANES
        store(weights, first, spread(float32(0), LANES))
        store(weights, high, spread(float32(0), LANES))
        for k in range(low, high):
            later = hindsight[np.uint64(chain + k)]
            weights[np.uint64(k)] = evidence[np.uint64(row * size + k)] * later
        for last in range(plausible[earlier, 0], plausible[earlier, 1]):
            belief, sums = beliefs[np.uint64(earlier * size + last)], spread(float32(0), LANES)
            for k in range(first, high, LANES):
                joint = load(transitions, last * size + k, LANES) * load(weights, k, LANES)
                at = (last - least) * size + k
                store(pairs, at, fma(joint, belief, load(pairs, at, LANES)))
                sums += joint
            hindsight[np.uint64(chain + last)] = _total(sums)
        earlier, row = (earlier or rows) - 1, (row or rows) - 1
        chain = (chain + size) * (chain + size < len(hindsight))

    for last in range(least, most):
        seen = pairs[(last - least) * size :][:size]
        sums = spread(float32(0), LANES)
        for k in range(0, size, LANES):
            sums += load(seen, k, LANES)
        new = _total(sums)
        if not new > _IMPLAUSIBLE:
            continue
        # A lag of slots tells about as much as one that is independent.
        span = lag * min((visits[last] / lag + 1) ** _MEMORY_POWER, memory_slots)
        visits[last] += new
        fading = float32(span / (span + new))
        sums = spread(float32(0), LANES)
        for k in range(0, size, LANES):
            # The tiny term keeps a fading tally out of the slow, subnormal numbers.
            tally = fma(load(tallies, last * size + k, LANES), fading, load(seen, k, LANES) + 1e-20)
            store(tallies, last * size + k, tally)
            sums += tally + load(guess, last * size + k, LANES)
        scale = float32(1) / _total(sums)
        for k in range(last * size, (last + 1) * size, LANES):
            store(transitions, k, (load(guess, k, LANES) + load(tallies, k, LANES)) * scale)
