"""The kernel cache and numba's settings for debugging, as separate processes see them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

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


def run(folder, source, *arguments, **variables):
    """Run a script, with the cache of shipped kernels that the other tests have filled."""
    (folder / "script.py").write_text(source)
    path = {"PYTHONPATH": str(Path(__file__).parents[3])}
    command = [sys.executable, "-B", "-W", "error::UserWarning", "script.py", *arguments]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | path | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_versions_from_different_processes_run_side_by_side(tmp_path):
    source = """
import sys, numba
from cptdsp import kernel
def make(gain):
    helper = numba.njit(lambda x: gain * x)
    return kernel(lambda x: helper(x))
kernels = [make(int(each)) for each in sys.argv[1:]]
results = [each(1) for each in kernels]
if len(kernels) == 2:
    first, second = kernels
    results = numba.njit(lambda x: (first(x), second(x)))(1)
print(*results, sum(len(each.stats.cache_hits) for each in kernels))
"""
    results = [run(tmp_path, source, *gains) for gains in ("2", "3", "23")]
    assert results == [["2", "0"], ["3", "0"], ["2", "3", "2"]]


def test_an_edited_method_of_a_type_and_an_exception_of_the_scripts_own(tmp_path):
    source = """
import sys, numba
from cptdsp import kernel
GAIN = int(sys.argv[1])
numba.extending.overload_method(numba.types.Integer, "scaled")(lambda x: lambda x: GAIN * x)
class Mine(Exception): pass
@kernel
def scale(x): return x.scaled()
@kernel
def fail(): raise Mine
try:
    fail()
except Mine:
    print(scale(1), len(scale.stats.cache_hits))
"""
    assert [run(tmp_path, source, gain) for gain in "232"] == [["2", "0"], ["3", "0"], ["2", "1"]]


GRAPH = """
import os, sys
import numpy as np
from cptdsp import BlockError, Flowgraph, KernelBlock, Port, blocks, kernel
GAIN, SHIFT = map(int, sys.argv[1:3])

class Mine(KernelBlock):
    inputs, outputs = [Port("in", np.complex64)], [Port("out", np.complex64)]

    @kernel
    def kernel(position, x, y):
        for n in range(len(x)):
            y[n] = GAIN * x[n + SHIFT]
        # More

def run(*chain):
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(np.ones(4, np.complex64)), *chain, sink)
    if "placed" in sys.argv:
        graph.place("worker", *chain)
    graph.run()
    return sink.data

try:
    print(int(run(Mine(), blocks.MultiplyConstant(10))[0].real))
except BlockError as error:
    print(*str(error).split()[:2])
"""


def test_a_placed_kernel_is_cached_and_follows_its_globals(tmp_path):
    def entries():
        return {each: each.stat().st_ino for each in tmp_path.rglob("*.nbc")}

    own = {"NUMBA_CACHE_DIR": ""}
    assert run(tmp_path, GRAPH, "2", "0", "placed", **own) == ["20"]
    assert run(tmp_path, GRAPH, "3", "0", "placed", **own) == ["30"]
    before = entries()
    assert run(tmp_path, GRAPH, "2", "0", "placed", **own) == ["20"]
    assert len(before) == 2
    assert entries() == before


def test_bounds_are_checked_in_a_graph_after_a_plain_run(tmp_path):
    assert run(tmp_path, GRAPH, "2", "1") == ["20"]
    assert run(tmp_path, GRAPH, "2", "1", NUMBA_BOUNDSCHECK="1") == ["mine:", "IndexError:"]


def test_with_jit_disabled_own_kernels_are_python_and_ours_still_compile(tmp_path):
    source = GRAPH.replace("# More", "print(sys._getframe().f_code.co_name, flush=True)")
    source += "print(blocks.NoiseSource(seed=7)(1000).var().round())"
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "1"}
    assert run(tmp_path, source, "2", "0", **cold) == ["kernel", "20", "1.0"]
    assert run(tmp_path, source, "2", "0", "placed", **cold) == ["kernel", "20", "1.0"]


def test_no_shipped_block_is_compiled_twice(tmp_path):
    source = """
from numba.core import event
from tests.test_every_block import CASES, testing
with event.install_recorder("numba:compile") as compiled:
    for case in CASES.values():
        testing.run_block(*case())
names = {each.data["dispatcher"].py_func for _, each in compiled.buffer}
print(*sorted(each.__qualname__ for each in names if each.__module__.startswith("cptdsp")))
"""
    assert not run(tmp_path, source) or not run(tmp_path, source)
