"""The compiled loop that takes a chunk through a group of kernels, one small tile at a time."""

import numpy as np
from numpy import uintp

from ..arrays import Array
from ..kernels.jit import kernel
from ..kernels.native import call, cycles

# What a word of a kernel's arguments can depend on, within one call.
STEPS_BEFORE, BURSTS_BEFORE, STEPS, BURSTS, MADE = range(5)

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
    moving: int,
    origins: Array,
    counts: Array,
    steps: int,
    tile_steps: int,
    tile_bursts: int,
    spent: Array,
    progress: Array,
) -> int:
    """Run all stages on each tile in turn; return the items that a varying output has got.

    Args:
        stages: for each kernel, its trampoline, its address, its first word, its number in
            `spent`, and the most items a step if it returns how many it wrote.
        template: the words of all kernels' arguments.
        patches: the words that depend on the call, as rows (word, origin, a, clock, b) that add
            `a * origins[origin] + b * clocks[clock]` to the template.
        moving: this many leading patches change with every tile, and the rest with its size.
        counts: the bursts in each step; empty if the group has none.
        spent: cycles are added here, by stage.
        progress: the number of the stage under way, for when it raises. If it returns an
            impossible count, that and its limit follow, and the result is −1.
    """
    words = template.copy()
    table = np.int64(words.ctypes.data)
    clocks = np.zeros(5, np.int64)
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
        same_size = clocks[STEPS] == last - first and clocks[BURSTS] == bursts
        clocks[STEPS_BEFORE], clocks[STEPS], clocks[BURSTS] = first, last - first, bursts
        for row in range(moving if same_size else len(patches)):
            word, origin = uintp(patches[row, 0]), origins[uintp(patches[row, 1])]
            clock = clocks[uintp(patches[row, 3])]
            words[word] = template[word] + origin * patches[row, 2] + clock * patches[row, 4]
        timed = tile % _TILES_BETWEEN_TIMINGS == 0
        for stage in range(len(stages)):
            started = cycles() if timed else 0
            progress[0] = stages[stage, 3]
            made = call(stages[stage, 0], stages[stage, 1], table + 8 * stages[stage, 2])
            room = stages[stage, 4] * (last - first)
            if room:
                if made < 0 or made > room:
                    progress[1], progress[2] = made, room
                    return -1
                clocks[MADE] += made
            if timed:
                spent[stages[stage, 3]] += cycles() - started
        clocks[BURSTS_BEFORE] += bursts
        first, tile = last, tile + 1
    # Naming `words` here keeps it alive while only its address is in use.
    return clocks[MADE] if len(words) else 0
