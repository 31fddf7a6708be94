"""FIR filtering in the direct form, on float32 views of real or complex streams.

With a stream seen as floats, every filter here is the one sum

    y[i] = Σ weight[k] · x[i + offset[k]],

so `weighted_sum` is the only hot loop. A real tap treats I and Q alike. Decimation and complex
taps first deal the input into rows, which the offsets then reach into. Each output adds its terms
in one fixed order, wherever a chunk ends.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import Lanes, fma, load, load_exactly, store, store_exactly, transpose
from ...runtime.kernels.views import to_read, to_write
from ._lanes import LANES, WIDEST, spread, spread_widest

# Eight vectors of sums keep two multiply-add units busy through their four cycles of latency.
_SWEEP = 8 * WIDEST
# The floats that are dealt into rows at a time: they stay in the first-level cache.
_TILE_FLOATS = 4096
# Items are dealt in squares of this side, which one transposition moves.
_SQUARE = 4


def order_terms(offsets: Array, weights: Array) -> tuple[Array, Array, int]:
    """Return the offsets and weights of a sum in working order, and how many come in fours.

    Four terms whose offsets are `LANES` apart share most of their loads, and loads are what
    limits the speed. Such fours go first. Nothing is padded, as 0 · NaN would spread a NaN.
    """
    waiting = {offset: index for index, offset in enumerate(offsets.tolist())}
    fours: list[int] = []
    for first in sorted(waiting):
        four = range(first, first + 4 * LANES, LANES)
        if all(offset in waiting for offset in four):
            fours += [waiting.pop(offset) for offset in four]
    order = np.array([*fours, *waiting.values()], np.intp)
    return offsets[order].astype(np.int64), weights[order].astype(np.float32), len(fours)


def plain_terms(taps: Array, width: int) -> tuple[Array, Array, int]:
    """Return the terms of real taps, for items of `width` floats after len(taps) − 1 of history."""
    return order_terms(np.arange(len(taps))[::-1] * width, taps)


@inline
def _add_four(total: Lanes, w0: Lanes, w1: Lanes, w2: Lanes, w3: Lanes, x: Array, at: int) -> Lanes:
    total = fma(w0, load_exactly(x, at, WIDEST), total)
    total = fma(w1, load_exactly(x, at + LANES, WIDEST), total)
    total = fma(w2, load_exactly(x, at + 2 * LANES, WIDEST), total)
    return fma(w3, load_exactly(x, at + 3 * LANES, WIDEST), total)


@inline
def _sweep(offsets: Array, weights: Array, in_fours: int, x: Array, y: Array, i: int) -> None:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread_widest(0)
    for four in range(in_fours // 4):
        k = 4 * four
        at = i + offsets[k]
        w0, w1 = spread_widest(weights[k]), spread_widest(weights[k + 1])
        w2, w3 = spread_widest(weights[k + 2]), spread_widest(weights[k + 3])
        s0 = _add_four(s0, w0, w1, w2, w3, x, at)
        s1 = _add_four(s1, w0, w1, w2, w3, x, at + WIDEST)
        s2 = _add_four(s2, w0, w1, w2, w3, x, at + 2 * WIDEST)
        s3 = _add_four(s3, w0, w1, w2, w3, x, at + 3 * WIDEST)
        s4 = _add_four(s4, w0, w1, w2, w3, x, at + 4 * WIDEST)
        s5 = _add_four(s5, w0, w1, w2, w3, x, at + 5 * WIDEST)
        s6 = _add_four(s6, w0, w1, w2, w3, x, at + 6 * WIDEST)
        s7 = _add_four(s7, w0, w1, w2, w3, x, at + 7 * WIDEST)
    # The max tells LLVM that no index is negative.
    for k in range(max(in_fours, 0), len(offsets)):
        at, w = i + offsets[k], spread_widest(weights[k])
        s0 = fma(w, load_exactly(x, at, WIDEST), s0)
        s1 = fma(w, load_exactly(x, at + WIDEST, WIDEST), s1)
        s2 = fma(w, load_exactly(x, at + 2 * WIDEST, WIDEST), s2)
        s3 = fma(w, load_exactly(x, at + 3 * WIDEST, WIDEST), s3)
        s4 = fma(w, load_exactly(x, at + 4 * WIDEST, WIDEST), s4)
        s5 = fma(w, load_exactly(x, at + 5 * WIDEST, WIDEST), s5)
        s6 = fma(w, load_exactly(x, at + 6 * WIDEST, WIDEST), s6)
        s7 = fma(w, load_exactly(x, at + 7 * WIDEST, WIDEST), s7)
    store_exactly(y, i, WIDEST, s0)
    store_exactly(y, i + WIDEST, WIDEST, s1)
    store_exactly(y, i + 2 * WIDEST, WIDEST, s2)
    store_exactly(y, i + 3 * WIDEST, WIDEST, s3)
    store_exactly(y, i + 4 * WIDEST, WIDEST, s4)
    store_exactly(y, i + 5 * WIDEST, WIDEST, s5)
    store_exactly(y, i + 6 * WIDEST, WIDEST, s6)
    store_exactly(y, i + 7 * WIDEST, WIDEST, s7)


@kernel
def weighted_sum(offsets: Array, weights: Array, in_fours: int, x: Array, y: Array) -> None:
    """Fill y[i] = Σ weights[k] · x[i + offsets[k]], with the terms as `order_terms` gives them."""
    # A last sweep that would overrun steps back instead, and computes some outputs twice.
    if len(y) >= _SWEEP:
        for i in range(0, len(y), _SWEEP):
            _sweep(offsets, weights, in_fours, x, y, min(i, len(y) - _SWEEP))
        return
    for i in range(0, len(y), LANES):
        total = spread(0)
        for k in range(len(offsets)):
            total = fma(spread(weights[k]), load(x, i + offsets[k], LANES), total)
        store(y, i, total)


@kernel
def filter_plain(
    position: int, offsets: Array, weights: Array, in_fours: int, x: Array, y: Array
) -> None:
    """Filter with real taps and no change of rate, straight from the input."""
    weighted_sum(offsets, weights, in_fours, to_read(x, np.float32), to_write(y, np.float32))


class Polyphase(NamedTuple):
    """The plan of `filter_polyphase`. A step takes `down` items and gives one per phase."""

    offsets: Array
    weights: Array
    phases: Array  # For each: where its terms begin and end, and how many come in fours.
    down: int
    rows: int  # Twice `down` for complex taps, whose imaginary parts weigh rows of j·x.
    reach: int  # The earlier steps that a step needs.
    tile: int  # The steps that are worked on at a time.


def polyphase(taps: Array, up: int, down: int, width: int) -> Polyphase:
    """Split a filter into one sum per output of a step, over rows x[r], x[r + down], ..."""
    reach = -(-((len(taps) - 1) // up) // down)
    tile = _SWEEP * max(1, _TILE_FLOATS // (_SWEEP * width * max(up, down)))
    row_floats = (reach + tile) * width
    rotated = np.iscomplexobj(taps)
    sums = []
    for phase in range(up):
        # Output `phase` of a step weighs the step's input j by tap phase·down − j·up.
        used = np.arange(phase * down % up, len(taps), up)
        step, row = np.divmod((phase * down - used) // up, down)
        offsets, weights = row * row_floats + (reach + step) * width, taps[used].real
        if rotated:
            offsets = np.concatenate([offsets, offsets + down * row_floats])
            weights = np.concatenate([weights, taps[used].imag])
        sums.append(order_terms(offsets, weights))
    all_offsets, all_weights, in_fours = zip(*sums, strict=True)
    edges = np.cumsum([0, *map(len, all_offsets)])
    phases = np.column_stack([edges[:-1], edges[1:], in_fours])
    rows = 2 * down if rotated else down
    return Polyphase(
        np.concatenate(all_offsets), np.concatenate(all_weights), phases, down, rows, reach, tile
    )


@kernel
def filter_polyphase(position: int, plan: Polyphase, x: Array, y: Array) -> None:
    """Filter with any taps and change of rate; at least `reach` steps of history lead x."""
    _, _, phases, down, _, reach, tile = plan
    up, width = len(phases), x.itemsize // 4
    steps = len(y) // up
    floats, sums = to_read(x, np.float32), to_write(y, np.float32)
    scratch, first = scratch_for(plan, width), len(x) - (reach + steps) * down
    for start in range(0, steps, tile):
        given, made = floats[(first + start * down) * width :], sums[start * up * width :]
        filter_tile(plan, width, given, scratch, made, min(tile, steps - start))


@inline
def scratch_for(plan: Polyphase, width: int) -> Array:
    """Return room for the rows, and after them for a square's overhang or one phase's sums."""
    _, _, _, _, rows, reach, tile = plan
    return np.empty((rows + _SQUARE) * (reach + tile) * width, np.float32)


@inline
def filter_tile(
    plan: Polyphase, width: int, x: Array, scratch: Array, y: Array, steps: int
) -> None:
    """Filter up to `tile` steps. x and y are floats, and x begins with `reach` steps of history."""
    offsets, weights, phases, down, rows, reach, tile = plan
    up, row = len(phases), (reach + tile) * width
    # A complex item moves as one number of twice the size.
    items, dealt = to_read(x, np.float64), to_write(scratch, np.float64)
    if width == 2:
        _deal(items, down, dealt, reach + tile, reach + steps)
    else:
        _deal(x, down, scratch, row, reach + steps)
    for r in range(down, rows):
        _times_j(scratch[(r - down) * row :], scratch[r * row :], reach + steps)
    sums = (y if up == 1 else scratch[rows * row :])[: steps * width]
    for phase in range(up):
        first, last, in_fours = phases[phase, 0], phases[phase, 1], phases[phase, 2]
        weighted_sum(
            offsets[first:last], weights[first:last], in_fours, to_read(scratch, np.float32), sums
        )
        if up > 1 and width == 2:
            _weave(to_read(sums, np.float64), to_write(y, np.float64), phase, up)
        elif up > 1:
            _weave(to_read(sums, np.float32), y, phase, up)


@inline
def _deal(x: Array, down: int, dealt: Array, row: int, steps: int) -> None:
    """Copy x[step·down + r] to dealt[r·row + step]."""
    # A square may reach into the steps after it, so the last few go singly.
    in_squares = (steps - 2) // _SQUARE * _SQUARE if down > 1 and steps > 2 else 0
    for r in range(0, down, _SQUARE):
        for step in range(0, in_squares, _SQUARE):
            transpose(x, step * down + r, down, dealt, r * row + step, row, _SQUARE)
    for r in range(down):
        for step in range(in_squares, steps):
            dealt[np.uintp(r * row + step)] = x[np.uintp(step * down + r)]


@inline
def _weave(sums: Array, y: Array, phase: int, up: int) -> None:
    # An unsigned index spares numba's test for a negative one.
    for step in range(len(sums)):
        y[np.uintp(step * up + phase)] = sums[step]


@inline
def _times_j(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[2 * i], target[2 * i + 1] = -source[2 * i + 1], source[2 * i]
