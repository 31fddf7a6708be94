"""The compiled loop that takes a chunk through a group of kernels, one small tile at a time."""

import numpy as np

from ..arrays import Array
from ..kernels.jit import kernel
from ..kernels.native import call_failed, cycles

# What a word of a kernel's arguments can depend on, within one call.
STEPS_BEFORE, BURSTS_BEFORE, STEPS, BURSTS = range(4)

# Reading the clock costs as much as a short kernel, so only a sample of the tiles is timed.
_TILES_BETWEEN_TIMINGS = 16
_WHOLE_VECTORS = 32


@kernel
def steps_within(counts: Array, most_bursts: int) -> tuple[int, int]:
    """Return how many leading counts sum to at most `most_bursts`, and that sum."""
    bursts = 0
    for step in range(len(counts)):
        if counts[step] < 0 or bursts + counts[step] > most_bursts:
            return step, bursts
        bursts += counts[step]
    return len(counts), bursts


@kernel
def run_tiles(
    stages: Array,
    template: Array,
    patches: Array,
    origins: Array,
    counts: Array,
    steps: int,
    tile_steps: int,
    tile_bursts: int,
    spent: Array,
) -> bool:
    """Run all stages on each tile in turn; return False if a kernel raised.

    Args:
        stages: for each kernel, its trampoline, its address and its first word.
        template: the words of all kernels' arguments.
        patches: the words that change from tile to tile, as rows (word, origin, a, clock, b)
            that stand for `a * origins[origin] + b * clocks[clock]`.
        counts: the bursts in each step; empty if the group has none.
        spent: cycles are added here, by stage.
    """
    words = template.copy()
    table = np.int64(words.ctypes.data)
    clocks = np.zeros(4, np.int64)
    first = tile = 0
    while first < steps:
        last, bursts = min(first + tile_steps, steps), 0
        if len(counts):
            last, bursts = steps_within(counts[first:last], tile_bursts)
            last += first
        # Kernels run fastest on whole vectors.
        if _WHOLE_VECTORS < last - first < steps - first:
            spare = (last - first) % _WHOLE_VECTORS
            bursts -= counts[last - spare : last].sum()
            last -= spare
        clocks[STEPS_BEFORE], clocks[STEPS], clocks[BURSTS] = first, last - first, bursts
        for patch in patches:
            words[patch[0]] = origins[patch[1]] * patch[2] + clocks[patch[3]] * patch[4]
        timed = tile % _TILES_BETWEEN_TIMINGS == 0
        for stage in range(len(stages)):
            started = cycles() if timed else 0
            if call_failed(stages[stage, 0], stages[stage, 1], table + 8 * stages[stage, 2]):
                return False
            if timed:
                spent[stage] += cycles() - started
        clocks[BURSTS_BEFORE] += bursts
        first, tile = last, tile + 1
    # Naming `words` here keeps it alive while only its address is in use.
    return len(words) > 0
