"""IIR filters, the FFT, a tuner and a channeliser from GNU Radio's stock blocks."""

import numpy as np
from common import drain, replay, wire
from gnuradio import blocks, fft, filter
from gnuradio.filter import pfb

_COMPLEX = np.dtype("complex64").itemsize


def iir(graph, items, checking, path, dtype, b, a):
    kind = filter.iir_filter_ccd if dtype == "complex64" else filter.iir_filter_ffd
    stream = wire(graph, kind(b, a, oldstyle=False), replay(graph, items, path, dtype))
    return drain(graph, stream, dtype, checking)


def spectra(graph, items, checking, path, size):
    # The file is read as vectors, which spares GNU Radio a copy.
    source = blocks.file_source(_COMPLEX * size, path, repeat=True)
    row = [source, blocks.head(_COMPLEX * size, items // size), fft.fft_vcc(size, True, [])]
    for block in row:
        block.set_min_output_buffer(64)
    sink = blocks.vector_sink_c(size) if checking else blocks.null_sink(_COMPLEX * size)
    graph.connect(*row, sink)
    return lambda: np.array(sink.data(), "complex64")


def tuner(graph, items, checking, path, taps, offset, decimation, by_fft):
    stream = replay(graph, items, path)
    if by_fft:
        stream = wire(graph, blocks.rotator_cc(-2 * np.pi * offset), stream)
        block = filter.fft_filter_ccf(decimation, taps)
    else:
        block = filter.freq_xlating_fir_filter_ccf(decimation, taps, offset, 1)
    return drain(graph, wire(graph, block, stream), "complex64", checking)


def channelizer(graph, items, checking, path, taps, count):
    bank = pfb.channelizer_ccf(count, taps)
    graph.connect(replay(graph, items, path), bank)
    results = [drain(graph, (bank, each), "complex64", checking) for each in range(count)]
    return lambda: np.transpose([result() for result in results]).ravel()


def rotator(graph, items, checking, path, shift):
    stream = wire(graph, blocks.rotator_cc(2 * np.pi * shift), replay(graph, items, path))
    return drain(graph, stream, "complex64", checking)
