"""Imports point one way, and the heavy ones wait until they are needed."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "cptdsp"
# A part may import only those below it.
ORDER = [
    *("__main__", "cli", "experiments", "plot", "cpt", "testing", "flowgraph"),
    *("blocks", "captures", "transport", "runtime", "_lazy", "__version__"),
]


def imported_parts(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("cptdsp."))


def test_direction():
    wrong, checked = [], 0
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for part in imported_parts(path):
            checked += 1
            if ORDER.index(part) < ORDER.index(own):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {part}")
    assert checked > 300
    assert wrong == []


HEAVY = {"numba", "scipy", "matplotlib", "zmq", "sigmf", "distributed"}


@pytest.mark.parametrize(
    ("code", "allowed"),
    [
        (
            "from cptdsp.cli.main import *; [cli.get_command(None, name) for name in COMMANDS]",
            set(),
        ),
        ("from cptdsp import experiments; experiments.simulate(slots=1)", {"numba", "scipy"}),
    ],
)
def test_heavy_libraries_load_only_when_used(code, allowed):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert HEAVY.intersection(loaded) == allowed
