"""Noise, FIR filters and multiplies from GNU Radio's stock blocks."""

import numpy as np
from common import drain, replay, wire
from gnuradio import analog, blocks, filter


def noise(graph, items, checking):
    # A source is one thread, so two of them share the work.
    sources = [wire(graph, analog.noise_source_c(analog.GR_GAUSSIAN, 1.0, seed)) for seed in (1, 2)]
    results = [drain(graph, source, "complex64", checking, items // 2) for source in sources]
    return lambda: np.concatenate([result() for result in results])


def fir(graph, items, checking, path, taps, fft):
    # FFTW's own threads only slow transforms as short as these.
    block = filter.fft_filter_ccf(1, taps, nthreads=1) if fft else filter.fir_filter_ccf(1, taps)
    stream = wire(graph, block, replay(graph, items, path))
    return drain(graph, stream, "complex64", checking)


def multiplies(graph, items, checking, path, constants):
    stream = replay(graph, items, path)
    for real, imaginary in constants:
        stream = wire(graph, blocks.multiply_const_cc(complex(real, imaginary)), stream)
    return drain(graph, stream, "complex64", checking)
