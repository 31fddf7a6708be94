"""What the GNU Radio graphs share. Files in this folder run in GNU Radio's own Python."""

import numpy as np
from gnuradio import blocks

# Four times the default. Of the powers of two from 2^13 to 2^19, it made these graphs fastest.
BUFFER_ITEMS = 32768

_SINKS = {
    "complex64": blocks.vector_sink_c,
    "float32": blocks.vector_sink_f,
    "int16": blocks.vector_sink_s,
}


def wire(graph, block, *feeders):
    """Feed a block's inputs in order, enlarge its output buffer, and return it."""
    for port, feeder in enumerate(feeders):
        graph.connect(feeder, (block, port))
    block.set_min_output_buffer(BUFFER_ITEMS)
    return block


def replay(graph, items, path, dtype="complex64"):
    """Give so many items of a short file, which stays in the page cache, over and over."""
    size = np.dtype(dtype).itemsize
    source = wire(graph, blocks.file_source(size, path, repeat=True))
    return wire(graph, blocks.head(size, items), source)


def drain(graph, stream, dtype, checking, items=None):
    """End a stream, after `items` if given; return a function that gives its data in a check."""
    size = np.dtype(dtype).itemsize
    if items is not None:
        stream = wire(graph, blocks.head(size, items), stream)
    sink = _SINKS[dtype]() if checking else blocks.null_sink(size)
    graph.connect(stream, sink)
    return lambda: np.array(sink.data(), dtype)
