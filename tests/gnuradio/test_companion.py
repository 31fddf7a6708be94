"""`cptdsp grc`, judged by GNU Radio's own compiler."""

import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from cptdsp.cli.main import _run
from tests.gnuradio.running import gr  # noqa: F401

EXAMPLE = Path(__file__).parents[2] / "flowgraphs" / "coordinator.grc"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blocks")
    assert _run(["grc", str(folder)]) == 0
    return folder


def compile_and_run(flowgraph, folder, home, after=""):
    """`grcc` is the system's, and so has no cptdsp."""
    environment = os.environ | {"GRC_BLOCKS_PATH": str(folder), "HOME": str(home)}
    how = {"env": environment, "capture_output": True, "text": True, "cwd": home}
    done = subprocess.run(["grcc", "-o", home, flowgraph], **how)
    assert not done.returncode and "cptdsp_" not in done.stderr, done.stdout + done.stderr
    script = ["-c", f"from {flowgraph.stem} import *; {after}"]
    done = subprocess.run([sys.executable, *(script if after else [f"{flowgraph.stem}.py"])], **how)
    assert not done.returncode, done.stderr
    return done.stdout


def test_the_example_counts_rightly(folder, tmp_path):
    assert "detected K: [0, 3, 1, 8, 5, 12]" in compile_and_run(EXAMPLE, folder, tmp_path)


def write_flowgraph(path, blocks, connections):
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": path.stem, "generate_options": "no_gui", "run_options": "run"}
    flowgraph = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters, "states": states}
            for name, kind, parameters in blocks
        ],
        "connections": connections,
        "metadata": {"file_format": 1},
    }
    # GRC tells YAML from XML by its first line.
    path.write_text("".join(f"{key}: {json.dumps(value)}\n" for key, value in flowgraph.items()))
    return path


def test_ports_and_live_settings_follow_the_arguments(folder, tmp_path):
    real = {"item_type": "np.float32"}
    blocks = [
        ("level", "variable", {"value": "2"}),
        ("ramp", "blocks_vector_source_x", {"type": "float", "vector": "[1,1]", "repeat": "False"}),
        ("add", "cptdsp_add", {"inputs": "3", **real}),
        ("gain", "cptdsp_multiply_constant", {"constant": "level", **real}),
        ("fft", "cptdsp_fft", {"size": "2", **real}),
        ("power", "cptdsp_power", {"item_length": "2"}),
        ("sink", "blocks_vector_sink_x", {"type": "float", "vlen": "2"}),
    ]
    row = ["add", "gain", "fft", "power", "sink"]
    connections = [["ramp", "0", "add", str(port)] for port in range(3)]
    connections += [[left, "0", right, "0"] for left, right in itertools.pairwise(row)]
    flowgraph = write_flowgraph(tmp_path / "row.grc", blocks, connections)
    after = "top = row(); top.set_level(10); top.run(); print(top.sink.data())"
    assert "[3600.0, 0.0]" in compile_and_run(flowgraph, folder, tmp_path, after)


def test_a_block_in_hertz_takes_the_flowgraph_s_rate(folder, tmp_path):
    blocks = [
        ("samp_rate", "variable", {"value": "4000"}),
        ("ones", "blocks_vector_source_x", {"vector": "[1] * 4", "repeat": "False"}),
        ("shift", "cptdsp_frequency_shift", {"frequency": "1000"}),
        ("sink", "blocks_vector_sink_x", {}),
    ]
    connections = [["ones", "0", "shift", "0"], ["shift", "0", "sink", "0"]]
    flowgraph = write_flowgraph(tmp_path / "turn.grc", blocks, connections)
    after = "top = turn(); top.run(); assert np.allclose(top.sink.data(), [1, 1j, -1, -1j], 1e-4)"
    compile_and_run(flowgraph, folder, tmp_path, after)


def test_each_definition_makes_a_block_with_the_ports_that_it_shows(folder, tmp_path):
    blocks, connections = [], []
    for path in sorted(folder.iterdir()):
        definition = json.loads(path.read_text().partition("\n")[2])
        if all(each["default"] for each in definition["parameters"]):
            blocks.append((definition["id"] + "_0", definition["id"], {}))
    flowgraph = write_flowgraph(tmp_path / "every.grc", blocks, connections)
    environment = os.environ | {"GRC_BLOCKS_PATH": str(folder), "HOME": str(tmp_path)}
    command = [sys.executable, "-c", CHECK_EACH, flowgraph]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    assert int(done.stdout.split()[-1]) == len(blocks) > 120


# Makes each block as the generated script would, and compares its ports with Companion's.
CHECK_EACH = """
import sys, cptdsp, numpy as np
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
samp_rate = 2e6
platform = Platform(version=gr.version(), prefs=gr.prefs())
platform.build_library()
graph = platform.make_flow_graph(sys.argv[1])
graph.rewrite()
ours = [block for block in graph.blocks if block.key.startswith("cptdsp")]
for block in ours:
    made = eval(block.templates.render("make"))
    signatures = made.input_signature(), made.output_signature()
    for ports, signature in zip((block.active_sinks, block.active_sources), signatures):
        assert len(ports) == signature.max_streams(), block.key
        for index, port in enumerate(ports):
            assert port.item_size in (0, signature.sizeof_stream_item(index)), block.key
print(len(ours))
"""


def test_only_our_own_files_are_replaced_without_force(folder, capsys):
    theirs = folder / "cptdsp_add.block.yml"
    kept = theirs.read_text()
    theirs.write_text("id: mine")
    assert _run(["grc", str(folder)]) == 1
    assert "cptdsp_add.block.yml exists" in capsys.readouterr().err
    theirs.write_text(kept + "# edited")
    assert _run(["grc", str(folder), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["blocks"] == len(list(folder.iterdir()))
    assert theirs.read_text() == kept
