"""Where the boxes and lines of a diagram go: in rows, from the sources down.

This is Sugiyama's method. Boxes take the even rows; a line has a point in each row that it passes,
and its label at the first of them. Each row is then sorted and spread to lie near its neighbours.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

_GAP_ACROSS, _GAP_DOWN, _SWEEPS = 18.0, 13.0, 6

Size = tuple[float, float]


@dataclass(eq=False)
class Spot:
    """A box, a label, or a point that a line passes. `x` is its middle and `y` its top."""

    width: float = 0.0
    height: float = 0.0
    x: float = 0.0
    y: float = 0.0
    above: list["Spot"] = field(default_factory=list, repr=False)
    below: list["Spot"] = field(default_factory=list, repr=False)


@dataclass
class Line:
    """The spots of a connection from top to bottom; the second is its label."""

    spots: list[Spot]
    goes_up: bool


def lay_out(
    boxes: Sequence[Size], links: Sequence[tuple[int, int, Size]]
) -> tuple[list[Spot], list[Line], Size]:
    """Place boxes, and links from one to another with a label; also return the whole size."""
    spots, lines = [Spot(*size) for size in boxes], []
    depths = _depths(len(boxes), [(start, end) for start, end, _ in links])
    rows: list[list[Spot]] = [[] for _ in range(2 * max(depths, default=0) + 2)]
    for spot, depth in zip(spots, depths, strict=True):
        rows[2 * depth].append(spot)
    for start, end, label in links:
        top, bottom = sorted((start, end), key=depths.__getitem__)
        between = [Spot(*label), *(Spot() for _ in range(2 * (depths[bottom] - depths[top] - 1)))]
        for number, spot in enumerate(between, 2 * depths[top] + 1):
            rows[number].append(spot)
        lines.append(Line([spots[top], *between, spots[bottom]], top != start))
        for upper, lower in itertools.pairwise(lines[-1].spots):
            upper.below.append(lower)
            lower.above.append(upper)
    rows = [row for row in rows if row]
    for row in rows:
        _spread(row, [0.0] * len(row))
    for side in ["above", "below"] * _SWEEPS + ["above"]:
        for row in rows if side == "above" else rows[::-1]:
            wanted = {s: fmean(near.x for near in getattr(s, side) or [s]) for s in row}
            row.sort(key=wanted.__getitem__)
            _spread(row, [wanted[spot] for spot in row])
    return spots, lines, _stack(rows)


def _depths(count: int, links: list[tuple[int, int]]) -> list[int]:
    """Put each box below those that feed it, but for the links that close a loop."""
    after = {box: [end for start, end in links if start == box] for box in range(count)}
    fed, seen, finished = {end for _, end in links}, set(), []

    def visit(box: int) -> None:
        if box not in seen:
            seen.add(box)
            for reader in after[box]:
                visit(reader)
            finished.append(box)

    for box in sorted(after, key=fed.__contains__):
        visit(box)
    readers = {box: set(after[box]).intersection(finished[:n]) for n, box in enumerate(finished)}
    depths = [0] * count
    for box in reversed(finished):
        for reader in readers[box]:
            depths[reader] = max(depths[reader], depths[box] + 1)
    for box in after.keys() - fed:  # A source sits just above its first reader.
        depths[box] = min((depths[reader] for reader in readers[box]), default=1) - 1
    return depths


def _spread(row: list[Spot], wanted: list[float]) -> None:
    """Move spots as near to where they are wanted as they can be, in order and apart."""
    steps = ((a.width + b.width) / 2 + _GAP_ACROSS for a, b in itertools.pairwise(row))
    offsets = list(itertools.accumulate(steps, initial=0.0))
    huddles: list[list[float]] = []
    for x, offset in zip(wanted, offsets, strict=True):
        huddles.append([x - offset])
        while len(huddles) > 1 and fmean(huddles[-2]) > fmean(huddles[-1]):
            huddles[-2:] = [huddles[-2] + huddles[-1]]
    shifts = [shift for huddle in huddles for shift in [fmean(huddle)] * len(huddle)]
    for spot, shift, offset in zip(row, shifts, offsets, strict=True):
        spot.x = shift + offset


def _stack(rows: list[list[Spot]]) -> Size:
    """Give the rows their heights, and move the whole to the origin."""
    spots = list(itertools.chain(*rows))
    left, y = min((spot.x - spot.width / 2 for spot in spots), default=0), 0.0
    for row in rows:
        height = max(spot.height for spot in row)
        # Lines that slant far need more room, or they would run along the boxes.
        slant = max((abs(near.x - spot.x) for spot in row for near in spot.below), default=0)
        for spot in row:
            spot.y, spot.height = y, height
        y += height + _GAP_DOWN + min(slant / 6, 3 * _GAP_DOWN)
    for spot in spots:
        spot.x -= left
    right = max((spot.x + spot.width / 2 for spot in spots), default=0)
    return right, max((spot.y + spot.height for spot in spots), default=0)
