"""GNU Radio's matched filter, with nothing before or after it."""

from common import drain, wire
from gnuradio import blocks, filter, gr


def matched_filter(graph, items, checking, taps, decimation, fft):
    # Zeros cost least to make, and the filter takes as long over them.
    source = wire(graph, blocks.null_source(gr.sizeof_gr_complex))
    stream = wire(graph, blocks.head(gr.sizeof_gr_complex, items), source)
    kind = filter.fft_filter_ccf if fft else filter.fir_filter_ccf
    return drain(graph, wire(graph, kind(decimation, taps), stream), "complex64", checking)
