"""GNU Radio's own PUSH and PULL. Its blocks are threads in C++, so one process serves for both."""

import atexit
import os

import numpy as np
from common import drain, wire
from gnuradio import blocks, gr, zeromq


def push_pull(graph, items, checking, period, queue=16):
    size = gr.sizeof_gr_complex
    if checking:
        source = blocks.vector_source_c(np.arange(period) * (1 - 1j), True)
    else:
        source = blocks.null_source(size)
    # The sender never ends: a PULL source that has run dry would keep its graph from finishing.
    sender, push = gr.top_block(), zeromq.push_sink(size, 1, "tcp://127.0.0.1:*", 10, False, queue)
    sender.connect(wire(sender, source), push)
    sender.start()
    # Stopping a PUSH sink whose reader has gone can hang, so the process just leaves.
    atexit.register(lambda _: os._exit(0), sender)
    pull = zeromq.pull_source(size, 1, push.last_endpoint(), 10, False, queue)
    return drain(graph, wire(graph, pull), "complex64", checking, items)
