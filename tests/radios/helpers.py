import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cptdsp import Flowgraph, blocks
from tests.conftest import missing

COMMAND = [sys.executable, "-m", "cptdsp"]
PLACED_OR_NOT = [False, pytest.param(True, marks=pytest.mark.slow)]


def program(name):
    return shutil.which(name) or missing(f"{name} is not installed")


def compiled(name, folder):
    if not any(Path(root, "include/SoapySDR").exists() for root in ("/usr", "/usr/local")):
        missing("SoapySDR's headers (libsoapysdr-dev) are not installed")
    source, library = Path(__file__).with_name(f"{name}.cpp"), folder / f"{name}.so"
    flags = ["-std=c++17", "-shared", "-fPIC", "-Wl,--no-as-needed", "-lSoapySDR"]
    subprocess.run([program("g++"), source, "-o", library, *flags], check=True)
    return library


def graph_of(*chain):
    graph = Flowgraph()
    graph.connect(*chain)
    return graph


def received(radio, count):
    sink = blocks.VectorSink()
    graph_of(radio, blocks.Head(count), sink).run()
    return sink


def tagged(sink, key):
    return [(tag.offset, tag.value) for tag in sink.tags if tag.key == key]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def cptdsp(folder, *arguments):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
