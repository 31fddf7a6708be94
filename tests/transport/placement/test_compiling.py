"""The caller hears of its workers' waits for the compiler."""

import logging
import time

import numba
import numpy as np

from cptdsp import Block, Flowgraph, blocks, kernel
from cptdsp.runtime.kernels import waiting


class Compiles(Block):
    def open(self):
        fresh = time.time_ns()  # so that no cache has the kernel

        @kernel
        def add(x):
            return x + fresh

        add(1)
        with numba.core.compiler_lock.global_compiler_lock:
            start = time.perf_counter()
            time.sleep(0.05)
            self.held = start, time.perf_counter()

    def work(self, x):
        return x


def test_workers_share_one_notice_and_their_waits_count(caplog, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first, second, graph = Compiles(), Compiles(), Flowgraph()
    graph.connect(blocks.VectorSource(np.ones(4, np.complex64)), first, second, blocks.VectorSink())
    graph.place("first", first)
    graph.place("second", second)
    waiting.announce.cache_clear()
    with caplog.at_level(logging.INFO, "cptdsp"):
        graph.run()
    (notice,) = [message for message in caplog.messages if "compiling" in message]
    assert notice.startswith("compiling kernels")
    for block in (first, second):
        assert waiting.seconds_between(*block.held) > 0.049
