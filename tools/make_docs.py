"""Write the parts of the manual that come from the code: the reference and the diagrams.

    python tools/make_docs.py

A diagram goes under each line `<!-- diagram: NAME -->`. The tests check that both are up to date.
"""

import dataclasses
import doctest
import inspect
import re
import textwrap
from pathlib import Path

import cptdsp
from cptdsp import Flowgraph, blocks, cpt
from cptdsp.runtime.model.block import live_settings

DOCS = Path(__file__).resolve().parents[1] / "docs"

TOPICS = {
    "streams": "streams",
    "filters": "filters",
    "analog": "analogue",
    "digital": "digital",
    "channel": "channel",
    "bursts": "bursts",
}

REFERENCE_INTRO = """# Block reference

<!-- Written by tools/make_docs.py from the docstrings. -->

Every block can be wired into a `Flowgraph`, or called on arrays. Unless it says otherwise, a block
has one complex64 input `in` and one output `out`, item for item. "Changes live" lists the
attributes that may be set while a graph runs.
"""


def chain(scheme):
    scenario, graph = cpt.Scenario(scheme=scheme), Flowgraph()
    graph.connect(cpt.Cell(scenario), cpt.Coordinator(scenario), blocks.VectorSink().named("K"))
    return graph


def placed():
    graph, noise = Flowgraph(), blocks.AWGN(0.1)
    graph.connect(
        cpt.PilotSource(4), blocks.Head(400), noise, cpt.Correlator(4), blocks.VectorSink()
    )
    graph.place("channel", noise)
    return graph


def with_diagrams(text):
    def drawn(match):
        graph = placed() if match[1] == "placed" else chain(match[1])
        return f"<!-- diagram: {match[1]} -->\n```mermaid\n{graph.draw()}```\n"

    return re.sub(r"(?s)<!-- diagram: ([\w-]+) -->\n(?:```mermaid\n.*?```\n)?", drawn, text)


def signature(block):
    if block.__init__ is object.__init__:
        return f"{block.__name__}()"
    parameters = list(inspect.signature(block.__init__).parameters.values())[1:]
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    return textwrap.fill(f"{block.__name__}{plain}", 96, subsequent_indent="    ")


def markdown(docstring):
    """Turn a docstring's examples into code blocks, and its Args and Attributes into lists."""
    paragraphs = []
    for paragraph in re.split(r"\n\n+", docstring):
        title, _, body = paragraph.partition("\n")
        if paragraph.startswith(">>>"):
            examples = doctest.DocTestParser().get_examples(paragraph)
            paragraph = f"```pycon\n{paragraph}\n```" if examples else paragraph
        elif title in ("Args:", "Attributes:", "Raises:"):
            entries = re.sub(r"(?m)^([\w, ]+?): ", r"- `\1`: ", textwrap.dedent(body))
            paragraph = entries if title == "Args:" else f"{title}\n\n{entries}"
        elif paragraph.startswith("    "):
            paragraph = f"```text\n{textwrap.dedent(paragraph)}\n```"
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def entry(block):
    parts = [f"### {block.__name__}", f"```text\n{signature(block)}\n```"]
    parts.append(markdown(inspect.cleandoc(block.__doc__)))
    if live := live_settings(block):
        parts.append("Changes live: " + ", ".join(f"`{name}`" for name in live) + ".")
    return "\n\n".join(parts)


def topics():
    """Yield each section's title and blocks: a folder of `blocks`, or another package."""
    for name in ("blocks", "cpt", "captures", "radios", "transport", "plot"):
        package = getattr(cptdsp, name)
        values = [getattr(package, each) for each in package.__all__]
        found = [v for v in values if inspect.isclass(v) and issubclass(v, cptdsp.Block)]
        if name != "blocks":
            yield f"cptdsp.{name}", found
            continue
        for folder, topic in TOPICS.items():
            yield f"cptdsp.blocks: {topic}", [b for b in found if f".{folder}." in b.__module__]


def reference():
    index, sections = [], []
    for title, found in topics():
        links = (f"[{block.__name__}](#{block.__name__.lower()})" for block in found)
        index.append(f"- **{title}**: " + ", ".join(links))
        sections += [f"## {title}", *map(entry, found)]
    return "\n\n".join([REFERENCE_INTRO.rstrip(), "\n".join(index), *sections]) + "\n"


def with_settings(text):
    rows = ["| setting | default | meaning |", "|---|---|---|"]
    for field in dataclasses.fields(cpt.Scenario):
        choices = ", ".join(f"`{choice}`" for choice in field.metadata.get("choices", ()))
        default = "" if field.default is None else f"`{field.default}`"
        meaning = field.metadata["help"].replace("|", "\\|") + (
            f" One of {choices}." * bool(choices)
        )
        rows.append(f"| `{field.name}` | {default} | {meaning} |")
    table = "\n".join(["<!-- settings -->", *rows, ""])
    return re.sub(r"<!-- settings -->\n(?:\|.*\n)*", lambda _: table, text)


def pages():
    """Return the text that each page should have."""
    texts = {page: page.read_text("utf-8") for page in DOCS.glob("*.md")}
    texts = {page: with_settings(with_diagrams(text)) for page, text in texts.items()}
    return texts | {DOCS / "reference.md": reference()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
