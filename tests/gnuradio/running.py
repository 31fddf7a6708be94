"""These tests need a Python that imports GNU Radio; `.ci/run` makes one."""

import numpy as np
import pytest

from tests.conftest import has_gnuradio, missing

try:
    import pmt  # noqa: F401
    from gnuradio import analog, blocks, digital, fft, filter as filters, gr  # noqa: F401
except ImportError:
    if not has_gnuradio():
        missing("GNU Radio is not installed in the system Python")
    pytest.skip("this Python cannot import GNU Radio", allow_module_level=True)

NOISE = np.random.default_rng(1).standard_normal(12_800).astype(np.float32).view(np.complex64)


def in_gnuradio(block, inputs, dtypes, tags=(), head=None):
    """Run a block between vector sources and sinks of bytes; return its arrays and its tags."""
    top, sinks = gr.top_block(), [blocks.vector_sink_b(np.dtype(d).itemsize) for d in dtypes]
    for index, data in enumerate(inputs):
        source = blocks.vector_source_b(list(data.tobytes()), False, data[:1].nbytes, tags)
        top.connect(source, (block, index))
    for index, (sink, dtype) in enumerate(zip(sinks, dtypes, strict=True)):
        cut = [blocks.head(np.dtype(dtype).itemsize, head)] if head else []
        top.connect((block, index), *cut, sink)
    top.run()
    top.disconnect_all()
    arrays = [np.frombuffer(bytes(s.data()), d) for s, d in zip(sinks, dtypes, strict=True)]
    return arrays, [[gr.tag_to_python(tag) for tag in sink.tags()] for sink in sinks]
