"""Finding blocks that wait for each other in a circle that runs through several processes.

Only a closed circle counts, never a mere lack of progress. A block that is inside a call, be it
a silent radio, a throttle or a kernel being compiled, waits for no other block, so it is in none.
"""

import graphlib
import itertools
from typing import NamedTuple

from .partition import Pipe

# Why one block waits for another, where it is not for room in a queue of so many bytes.
STARVED, PIPE_FULL = 0, -1

Waits = dict[str, dict[str, int]]


class Activity(NamedTuple):
    """What a block is doing.

    Attributes:
        moved: the items that it has read and written.
        waits: the blocks of its own process that must move before it can, each with the reason.
    """

    moved: int
    ending: bool
    waits: dict[str, int]


class StallFinder:
    """Compares each view of all the blocks with the one before.

    The processes report at slightly different times, so one view can show a circle that never
    was. One that is in two views, with no item moved between them, is real.

    Attributes:
        suspicious: whether the last view had a circle, so that the next should follow soon.
    """

    def __init__(self, pipes: list[Pipe]) -> None:
        self.suspicious = False
        self._pipes = pipes
        self._before: dict[str, tuple[int, dict[str, int]]] = {}

    def queue_to_widen(self, view: dict[str, Activity]) -> tuple[str, str] | None:
        """Return the writer and the reader of a queue that must grow, if there is one."""
        waits = self._with_pipes(view)
        self.suspicious = bool(_circle(waits))
        before, self._before = self._before, {n: (view[n].moved, waits[n]) for n in view}
        circle = _circle({n: waits[n] for n in view if before.get(n) == self._before[n]})
        # Grow only where the fork rejoins, so that the queues on the way there stay small.
        joins = [
            (waits[writer][reader], writer, reader)
            for (writer, reader), (_, awaited) in itertools.pairwise(circle + circle[:1])
            if waits[writer][reader] > 0 and waits[reader][awaited] == STARVED
        ]
        return min(joins)[1:] if joins else None

    def _with_pipes(self, view: dict[str, Activity]) -> Waits:
        waits = {name: activity.waits for name, activity in view.items()}
        for pipe in self._pipes:
            sink, source = view[pipe.sink], view[pipe.source]
            if source.waits and not sink.waits:
                waits[pipe.sink] = {pipe.source: PIPE_FULL}
            elif sink.waits and not source.waits and sink.moved == source.moved:
                waits[pipe.source] = {pipe.sink: STARVED}
        return waits


def _circle(waits: Waits) -> list[tuple[str, str]]:
    """Return the pairs of a waiting and an awaited block around one circle, or none."""
    try:
        graphlib.TopologicalSorter(waits).prepare()
    except graphlib.CycleError as error:
        return list(itertools.pairwise(reversed(error.args[1])))
    return []
