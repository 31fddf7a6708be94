"""The connections that a user has made, as an SVG picture. They need not be ready to run."""

import itertools
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping

from ...interactive.reprs import markup_text
from ..model.block import Block, Endpoint
from ..model.wiring import HierarchicalBlock, Wiring
from .drawing import rate_texts, title_lines
from .flatten import members, trace
from .layout import Line, Size, Spot, lay_out
from .netlist import Netlist

_MOST_BLOCKS, _MOST_LINKS = 100, 300
_MOST_CHARACTERS = 48
_NAME_PX, _LABEL_PX, _LEADING, _MARGIN = 13, 11, 1.25, 10
_INK, _FAINT, _FAULT = "#1c2733", "#55626f", "#b3261e"


def picture(
    wiring: Wiring, netlist: Netlist | None, placed: Mapping[Block, str], note: str = ""
) -> str:
    """Draw each block that `wiring` names, a hierarchical one as one box, above a note.

    With a netlist, each connection shows its item type and relative rate.
    """
    groups = [block for block in wiring._blocks if isinstance(block, HierarchicalBlock)]
    # A block that is only tapped from out here is drawn as the group that holds it.
    holder = {inner: group for group in groups for inner in members(group)}
    blocks = [block for block in wiring._blocks if block not in holder]
    if len(blocks) > _MOST_BLOCKS or len(wiring._feeder) > _MOST_LINKS:
        many = f'{len(blocks):,} blocks are too many to show; draw("dot") gives them to Graphviz.'
        return _document([], (0, 0), f"{many} {note}")
    texts = [[*title_lines(block), *_processes(block, placed)] for block in blocks]
    numbers = {block: number for number, block in enumerate(blocks)}

    def box_of(end: Endpoint) -> int:
        block = end.block
        while block in holder:
            block = holder[block]
        return numbers[block]

    labels = list(_labels(wiring, netlist, holder))
    links = [
        (box_of(source), box_of(target), _size(label, _LABEL_PX, 4, 0))
        for (target, source), label in zip(wiring._feeder.items(), labels, strict=True)
    ]
    spots, lines, size = lay_out([_size(text, _NAME_PX, 20, 12) for text in texts], links)
    parts = [_line(line) for line in lines]
    for line, label in zip(lines, labels, strict=True):
        parts += [_label(line.spots[1], label)] if label else []
    parts += map(_box, blocks, spots, texts)
    return _document(parts, size, note)


def _processes(block: Block, placed: Mapping[Block, str]) -> list[str]:
    inside = members(block) if isinstance(block, HierarchicalBlock) else ()
    names = dict.fromkeys(placed[each] for each in (block, *inside) if each in placed)
    return [f"{'in' if block in placed else 'parts in'} process {', '.join(names)}"] * bool(names)


def _labels(
    wiring: Wiring, netlist: Netlist | None, holder: Mapping[Block, Block]
) -> Iterator[list[str]]:
    rates = rate_texts(netlist) if netlist else {}
    groups = (block for block in members(wiring) if isinstance(block, HierarchicalBlock))
    feeder = {end: start for each in (wiring, *groups) for end, start in each._feeder.items()}
    for target, source in wiring._feeder.items():
        start, end = (
            ".".join([title_lines(block)[0]] * (block in holder) + [port] * (len(ports) > 1))
            for (block, port), ports in (
                (source, source.block.outputs),
                (target, target.block.inputs),
            )
        )
        label = [f"{start} → {end}".strip()] if start or end else []
        if netlist and (stream := trace(target, feeder)) in rates:
            label.append(f"{stream.port.type_name} × {rates[stream]}")
        yield label


def _short(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 1] + "…"


def _size(lines: list[str], px: float, across: float, down: float) -> Size:
    """Guess on the wide side, as the font is the reader's."""

    def ems(letter: str) -> float:
        is_wide = letter in "MWmw→×…" or unicodedata.east_asian_width(letter) in "WF"
        return 1.0 if is_wide else 0.74 if letter.isupper() else 0.6

    width = max((sum(map(ems, _short(line))) for line in lines), default=0)
    return width * px + across, len(lines) * px * _LEADING + down


def _text(spot: Spot, lines: list[str], px: float, first_colour: str) -> str:
    top = spot.y + (spot.height - len(lines) * px * _LEADING) / 2
    return "".join(
        f'<text x="{spot.x:.1f}" y="{top + (n + 0.78) * px * _LEADING:.1f}" font-size="{px}" '
        f'fill="{_FAINT if n else first_colour}" text-anchor="middle">'
        f"{markup_text(_short(line))}</text>"
        for n, line in enumerate(lines)
    )


def _rectangle(spot: Spot, style: str, inset: float = 0) -> str:
    return (
        f'<rect x="{spot.x - spot.width / 2 + inset:.1f}" y="{spot.y + inset:.1f}" '
        f'width="{spot.width - 2 * inset:.1f}" height="{spot.height - 2 * inset:.1f}" {style}/>'
    )


def _box(block: Block, spot: Spot, lines: list[str]) -> str:
    fill = "#e3f1e4" if not block.inputs else "#fdf0dc" if not block.outputs else "#e4eef8"
    is_placed = len(lines) > len(title_lines(block))
    style = f'rx="5" fill="{fill}" stroke="{_FAINT}"' + ' stroke-dasharray="5 3"' * is_placed
    borders = (0, 3) if isinstance(block, HierarchicalBlock) else (0,)
    frame = "".join(_rectangle(spot, style, inset) for inset in borders)
    return f'<g class="block">{frame}{_text(spot, lines, _NAME_PX, _INK)}</g>'


def _label(spot: Spot, lines: list[str]) -> str:
    return _rectangle(spot, 'fill="white"') + _text(spot, lines, _LABEL_PX, _FAINT)


def _line(line: Line) -> str:
    top, *between, bottom = line.spots
    points = [(_anchor(top, between[0], top.below), top.y + top.height)]
    points += [(spot.x, y) for spot in between for y in (spot.y, spot.y + spot.height)]
    if bottom is top:
        points.append((points[0][0] + 14, points[0][1]))
    else:
        points.append((_anchor(bottom, between[-1], bottom.above), bottom.y))
    points = points[::-1] if line.goes_up else points
    # The line stops short of the box, for the arrow's head.
    x, tip = points.pop()
    base = tip - (6 if tip > points[-1][1] else -6)
    curves = "".join(
        f"C{x0:.1f} {(y0 + y1) / 2:.1f} {x1:.1f} {(y0 + y1) / 2:.1f} {x1:.1f} {y1:.1f}"
        for (x0, y0), (x1, y1) in itertools.pairwise([*points, (x, base)])
    )
    return (
        f'<path d="M{points[0][0]:.1f} {points[0][1]:.1f}{curves}" fill="none" stroke="{_FAINT}"/>'
        f'<path d="M{x:.1f} {tip:.1f}L{x - 3.5:.1f} {base:.1f}h7z" fill="{_FAINT}"/>'
    )


def _anchor(box: Spot, near: Spot, neighbours: list[Spot]) -> float:
    """Spread the lines along a box's edge, in the order of where they go."""
    place = sorted(neighbours, key=lambda spot: spot.x).index(near)
    return box.x + box.width * ((place + 1) / (len(neighbours) + 1) - 0.5)


def _document(parts: list[str], size: Size, note: str) -> str:
    width, height = size
    for line in textwrap.wrap(note, 72, max_lines=8):
        height += 1.4 * _NAME_PX
        width = max(width, 0.6 * _NAME_PX * len(line))
        style = f'font-size="{_NAME_PX}" fill="{_FAULT}"'
        parts.append(f'<text y="{height:.1f}" {style}>{markup_text(line)}</text>')
    width, height = round(width + 2 * _MARGIN), round(height + 2 * _MARGIN)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif">'
        f'<rect width="{width}" height="{height}" rx="6" fill="white"/>'
        f'<g transform="translate({_MARGIN} {_MARGIN})">{"".join(parts)}</g></svg>'
    )
