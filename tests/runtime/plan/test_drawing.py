import json
import re
import shutil
import subprocess

from cptdsp import Flowgraph, blocks, cpt
from tests.conftest import missing

AWKWARD = 'a "b" \\N & <i>c -->|d| `e` #9;\n%%{init}'


def placed_cell(name):
    graph, cell = Flowgraph(), cpt.Cell(cpt.Scenario())
    graph.connect(cell, cpt.Correlator(4).named(name), blocks.NullSink())
    graph.place(name, cell.device)
    return graph


def test_mermaid_shows_types_rates_and_processes():
    text = placed_cell("radio").draw()
    assert '["process radio"]' in text
    assert '-.->|"complex64 × 2·count"|' in text
    assert '-->|"→ h<br>complex64 × count"|' in text
    assert '-->|"complex64 × 4"|' in text
    assert text.count("subgraph") == len(re.findall(r"(?m)^\s*end$", text))


def test_names_stay_text_in_mermaid():
    text, plain = placed_cell(AWKWARD).draw(), placed_cell("plain").draw()
    assert re.sub('"[^"]*"', "", text) == re.sub('"[^"]*"', "", plain)
    assert not re.search("<i>|`|%%", text)
    assert AWKWARD in re.sub(r"#(\d+);", lambda m: chr(int(m[1])), text)


def test_graphviz_reads_the_dot_and_shows_names_as_given():
    if not shutil.which("dot"):
        missing("Graphviz is not installed")
    dot = placed_cell(AWKWARD).draw("dot").encode()
    drawn = json.loads(
        subprocess.run(["dot", "-Tjson"], input=dot, capture_output=True, check=True).stdout
    )
    texts = [step.get("text") for item in drawn["objects"] for step in item.get("_ldraw_", [])]
    assert AWKWARD.replace("\n", " ") in texts
    assert sum(edge.get("style") == "dashed" for edge in drawn["edges"]) == 3
