"""What the tests of placement share."""

import os
import time
from pathlib import Path

from cptdsp import Flowgraph


def chain(*blocks, **processes):
    """Return a graph of the blocks in a row; `name=[blocks]` places some of them."""
    graph = Flowgraph(seed=1)
    graph.connect(*blocks)
    for name, placed in processes.items():
        graph.place(name, *placed)
    return graph


def wait_until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)


def living_processes():
    """Yield the id, parent and session of each process that is not a zombie."""
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent, _, session = path.read_text().rpartition(")")[2].split()[:4]
        except (OSError, ValueError):
            continue
        if state != "Z":
            yield int(path.parent.name), int(parent), int(session)


def children():
    return {pid for pid, parent, _ in living_processes() if parent == os.getpid()}
