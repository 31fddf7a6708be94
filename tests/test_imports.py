"""Heavy imports wait until they are needed."""

import subprocess
import sys

import pytest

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
