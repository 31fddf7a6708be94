"""What pyright and mypy make of a user's script."""

import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cptdsp
from tests.public_surface import public_names

pytestmark = pytest.mark.slow

SCRIPT = """\
from typing import assert_type

import numpy as np

import cptdsp
from cptdsp import Block, Flowgraph, Parameter, blocks, cpt, experiments, plot


class Gain(Block):
    factor = Parameter(float, at_least=0)

    def __init__(self, factor: float) -> None:
        self.factor = factor

    def work(self, x: np.ndarray) -> np.ndarray:
        return self.factor * x


graph, noise, sink = Flowgraph(seed=1), blocks.AWGN(0.1), blocks.VectorSink()
graph.connect(blocks.VectorSource([1.0]), blocks.FIRFilter([1, 2], decimation=2), noise, Gain(2))
graph.connect(noise["out"], plot.TimeScope(traces=["a"], limits=(-1, 1), trigger=0))
assert_type(noise.power, float)
noise.power = 2
assert_type(Gain(2).factor, float)
assert_type(sink.named("x"), blocks.VectorSink)
assert_type(experiments.simulate(cpt.Scenario(active=3)).success, float)
assert_type(cpt.theory.predict().success, float)
with graph as running:
    assert_type(running, Flowgraph)

blocks.FIRFiltr([1])  # wrong
cptdsp.blocs  # wrong
blocks.FIRFilter([1], decim=2)  # wrong
blocks.FIRFilter([1], decimation="2")  # wrong
blocks.FIRFilter()  # wrong
blocks.NullSink(dtype=float)  # wrong
cpt.Scenario(activ=3)  # wrong
Gain("2")  # wrong
noise.power = "loud"  # wrong
noise.powr = 1  # wrong
graph.connect(noise, blocks.VectorSink)  # wrong
"""


def every_block():
    """Yield lines that hold only if a checker knows the block's type, and its keywords."""
    for name, kind in public_names().items():
        if inspect.isclass(kind) and issubclass(kind, cptdsp.Block):
            parameters = inspect.signature(kind).parameters.values()
            needed = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
            given = "".join(f"{p.name}=" * (p.kind == p.KEYWORD_ONLY) + "x, " for p in needed)
            yield f"assert_type({name}({given}), {name})"
            if all(p.kind != p.VAR_KEYWORD for p in parameters):
                yield f"{name}({given}nonsense=1)  # wrong"


def pyright(folder):
    # With --outputjson it does not look for a newer version of itself.
    output = run(folder, "pyright", "--outputjson", "--pythonpath", sys.executable)
    found = json.loads(output)["generalDiagnostics"]
    return {each["range"]["start"]["line"] + 1: each["message"] for each in found}


def mypy(folder):
    output = run(folder, "mypy", "--follow-imports=silent", "--cache-dir", os.devnull)
    return {int(n): text for n, text in re.findall(r"(?m)^use.py:(\d+): error: (.*)", output)}


def run(folder, *command):
    environment = os.environ | {"PYTHONPATH": str(Path(cptdsp.__file__).parents[1])}
    command = [sys.executable, "-m", *command, "use.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("check", [pyright, mypy])
def test_the_mistakes_are_found_and_nothing_else(check, tmp_path):
    lines = [*SCRIPT.splitlines(), "x = eval('0')", *every_block()]
    assert len(lines) > 250
    (tmp_path / "use.py").write_text("\n".join(lines))
    found = check(tmp_path)
    wrong = {number for number, line in enumerate(lines, 1) if line.endswith("# wrong")}
    assert [(lines[number - 1], found.get(number)) for number in wrong ^ found.keys()] == []
