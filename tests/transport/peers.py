"""The other ends of pipes: our graphs, bare sockets and programs to kill."""

import contextlib
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time

import numpy as np
import pytest
import zmq

from cptdsp import Block, Flowgraph, Port, Source, blocks
from cptdsp.transport import PipeError

PATIENCE_S = 60
# The promise is "within seconds"; the rest is room for a loaded machine.
SOON_S = 15


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def new_address(transport):
    if transport == "tcp":
        yield f"tcp://127.0.0.1:{free_port()}"
    else:
        # pytest's own folders are too long for a socket.
        with tempfile.TemporaryDirectory() as folder:
            yield f"ipc://{folder}/pipe"


def ramp(count):
    return (np.arange(count) * (1 - 1j)).astype(np.complex64)


def header(offset):
    """GNU Radio's header with no tags."""
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, 0)


def start(*chain, **options):
    graph = Flowgraph()
    graph.connect(*chain)
    graph.start(**options)
    return graph


def finish(graph):
    """Wait for a graph, and fail rather than hang."""
    assert graph.wait(PATIENCE_S), "the graph hangs"


def fails(graph, message):
    with pytest.raises(PipeError, match=message):
        graph.wait(SOON_S)


def has_items(graph):
    return lambda: min(row.items for row in graph.profile()) > 0


def receive(source, *between):
    sink = blocks.VectorSink()
    finish(start(source, *between, sink))
    return sink


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Gate(Block):
    """Holds the stream back until `opened` is set."""

    inputs, outputs = (Port("in", None),), (Port("out", None),)
    blocking = True

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def work(self, items):
        self.reached.set()
        until(lambda: self.opened.is_set() or self.stopping.is_set())
        return items


class Radio(Source):
    """A slow, endless stream of short chunks."""

    blocking = True

    def work(self, steps):
        time.sleep(0.01)
        return ramp(min(steps, 100))


@contextlib.contextmanager
def bare(kind, address, *, bind, **options):
    with zmq.Context() as context, context.socket(kind) as peer:
        peer.linger, peer.rcvtimeo, peer.sndtimeo = 1000, 1000 * PATIENCE_S, 1000 * PATIENCE_S
        for name, value in options.items():
            setattr(peer, name, value)
        (peer.bind if bind else peer.connect)(address)
        yield peer


@contextlib.contextmanager
def program(code):
    """Run Python with our names at hand; it is killed on the way out."""
    names = (
        "import time; from cptdsp import *; from cptdsp.transport import *\n"
        "def run(*chain): graph = Flowgraph(); graph.connect(*chain); graph.run()\n"
    )
    with subprocess.Popen([sys.executable, "-c", names + code], stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()
