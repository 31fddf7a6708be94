"""A flowgraph's own diagram, as Mermaid or as Graphviz's DOT."""

import itertools
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from ..model.block import Block
from .netlist import Netlist, Stream
from .rates import Bursts, Rates


@dataclass
class _Box:
    """A process or a hierarchical block, with what is drawn inside it."""

    title: str = ""
    is_process: bool = False
    blocks: list[Block] = field(default_factory=list)
    boxes: dict[Hashable, "_Box"] = field(default_factory=dict)


class _Mermaid:
    opening = "flowchart TB"
    closing = ""
    box_end = "end"

    def text(self, *lines: str) -> str:
        # Anything but a plain character becomes an entity, so no name can act as markup.
        plain = (re.sub(r"[^\w ×·→/,.()-]", lambda m: f"#{ord(m[0])};", line) for line in lines)
        return '"' + "<br>".join(plain) + '"'

    def node(self, name: str, text: str) -> str:
        return f"{name}[{text}]"

    def box(self, name: str, text: str, dashed: bool) -> list[str]:
        return [f"subgraph {name}[{text}]", *[f"style {name} stroke-dasharray: 6 4"] * dashed]

    def edge(self, start: str, end: str, text: str, dashed: bool) -> str:
        return f"{start} {'-.->' if dashed else '-->'}|{text}| {end}"


class _Dot:
    opening = (
        "digraph flowgraph {\n"
        '  graph [fontname="Helvetica", labeljust=l, newrank=true];\n'
        '  node [fontname="Helvetica", shape=box, style=rounded];\n'
        '  edge [fontname="Helvetica", fontsize=10];'
    )
    closing = "}\n"
    box_end = "}"

    def text(self, *lines: str) -> str:
        escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
        plain = (re.sub(r"[\x00-\x1f]", " ", line).translate(escapes) for line in lines)
        return '"' + "\\n".join(plain) + '"'

    def node(self, name: str, text: str) -> str:
        return f"{name} [label={text}];"

    def box(self, name: str, text: str, dashed: bool) -> list[str]:
        style = "dashed" if dashed else "solid"
        return [f"subgraph cluster_{name} {{", f"label={text}; style={style};"]

    def edge(self, start: str, end: str, text: str, dashed: bool) -> str:
        return f"{start} -> {end} [label={text}{', style=dashed' * dashed}];"


LANGUAGES: dict[str, _Mermaid | _Dot] = {"mermaid": _Mermaid(), "dot": _Dot()}


def draw(netlist: Netlist, processes: Mapping[Block, str], language: str) -> str:
    syntax = LANGUAGES[language]
    names = {block: f"b{number}" for number, block in enumerate(netlist.blocks)}
    box_numbers = itertools.count()

    def contents(box: _Box) -> Iterator[str]:
        for block in box.blocks:
            yield syntax.node(names[block], syntax.text(*title_lines(block)))
        for inner in box.boxes.values():
            name = f"g{next(box_numbers)}"
            first, *styles = syntax.box(name, syntax.text(inner.title), inner.is_process)
            yield first
            yield from (f"  {line}" for line in (*styles, *contents(inner)))
            yield syntax.box_end

    lines = list(contents(_nest(netlist, processes)))
    rates = rate_texts(netlist)
    for block, streams in netlist.feeds.items():
        for port, stream in zip(block.inputs, streams, strict=True):
            start = stream.port.name if len(stream.block.outputs) > 1 else ""
            end = port.name if len(block.inputs) > 1 else ""
            ports = [f"{start} → {end}".strip()] if start or end else []
            text = syntax.text(*ports, f"{port.type_name} × {rates[stream]}")
            piped = processes.get(block) != processes.get(stream.block)
            lines.append(syntax.edge(names[stream.block], names[block], text, piped))
    return "\n".join([syntax.opening, *(f"  {line}" for line in lines), syntax.closing])


def title_lines(block: Block) -> list[str]:
    kind = type(block).__name__
    return [str(block.name), f"({kind})"] if block.name else [kind]


def _nest(netlist: Netlist, processes: Mapping[Block, str]) -> _Box:
    top = _Box()
    for block in netlist.blocks:
        box = top
        if processes:
            process = processes.get(block)
            title = "main process" if process is None else f"process {process}"
            box = box.boxes.setdefault(process, _Box(title, is_process=True))
        for group in str(block).split("/")[:-1]:
            box = box.boxes.setdefault(group, _Box(group))
        box.blocks.append(block)
    return top


def rate_texts(netlist: Netlist) -> dict[Stream, str]:
    """Give each stream's items for one count, or else for one item of the slowest stream."""
    rates = Rates(netlist, netlist.blocks)
    streams = list(dict.fromkeys(itertools.chain(*netlist.feeds.values())))
    units: dict[Hashable, tuple[Fraction, str]] = {}
    for counts in (stream for stream in streams if stream in rates.counts):
        units.setdefault(rates[counts].clock, (rates[counts].ratio, ""))
        units.setdefault(rates[Bursts(counts)].clock, (rates[Bursts(counts)].ratio, "count"))
    slowest: dict[Hashable, Fraction] = {}
    for clock, ratio in (rates[stream] for stream in streams):
        slowest[clock] = min(ratio, slowest.get(clock, ratio))
    for clock, ratio in slowest.items():
        # After a block whose rate varies, the streams keep a time of their own.
        units.setdefault(clock, (ratio, f"r{len(units)}" if units else ""))
    texts = {}
    for stream in streams:
        unit, factor = units[rates[stream].clock]
        number = rates[stream].ratio / unit
        texts[stream] = factor if factor and number == 1 else f"{number}·{factor}".rstrip("·")
    return texts
