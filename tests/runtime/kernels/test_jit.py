"""The kernel cache, as separate processes see it."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import logging, os, sys
import numpy as np
from cptdsp import kernel
from helper import step
logging.basicConfig(level="INFO")
GAIN = int(os.environ.get("GAIN", 1))

@kernel
def total(x):
    return GAIN * step(x.sum())

print(*(total(np.ones(2, dtype)) for dtype in sys.argv[1:]))
"""
HELPER = "from cptdsp import kernel\n@kernel\ndef step(x):\n    return x + {}\n"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def start(*dtypes, **variables):
        return subprocess.Popen(
            [sys.executable, "-B", "script.py", *dtypes],
            cwd=tmp_path,
            env=environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def result(process):
    output, messages = process.communicate()
    assert process.returncode == 0, messages
    return output.strip(), "compiling" in messages


@pytest.mark.slow
def test_processes_that_start_together_and_a_changed_helper_or_global(start, tmp_path):
    together = [start(dtype) for dtype in ("int64", "float64")]
    assert [result(process) for process in together] == [("3", True), ("3.0", True)]
    assert result(start("float64", "int64")) == ("3.0 3", False)
    (tmp_path / "helper.py").write_text(HELPER.format(5))
    assert result(start("int64")) == ("7", True)
    assert result(start("int64", GAIN="10")) == ("70", True)


def test_a_folder_that_cannot_be_written(start, tmp_path):
    # A file in the folder's place stops even the superuser.
    (tmp_path / "__pycache__").write_text("")
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert [result(start("int64", **home)) for _ in range(2)] == [("3", True), ("3", False)]
    nowhere = dict.fromkeys(home, str(tmp_path / "__pycache__"))
    assert result(start("int64", **nowhere))[0] == "3"
