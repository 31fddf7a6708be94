"""Gain control, FM demodulation and a broadcast FM receiver from GNU Radio's stock blocks."""

import math

from common import drain, replay, wire
from gnuradio import analog, blocks, filter


def agc(graph, items, checking, path, form):
    rates = {"agc_cc": [0.002], "agc2_cc": [0.002, 0.002], "agc3_cc": [0.1, 0.01]}[form]
    block = getattr(analog, form)(*rates, 1.0, 1.0)
    return drain(graph, wire(graph, block, replay(graph, items, path)), "complex64", checking)


def demodulator(graph, items, checking, path):
    stream = wire(graph, analog.quadrature_demod_cf(1.0), replay(graph, items, path))
    return drain(graph, stream, "float32", checking)


def receiver(graph, items, checking, path, form, shift, gain, channel, audio, tail):
    """`channel` and `audio` are each a decimation and taps; `tail` is an IIR filter's b and a."""
    stream, (down, taps) = replay(graph, items, path), channel
    if form == "translating FIR":
        stream = wire(graph, filter.freq_xlating_fir_filter_ccf(down, taps, shift, 1), stream)
    elif form == "translating FFT":
        turned = [tap * math.e ** (2j * math.pi * shift * k) for k, tap in enumerate(taps)]
        stream = wire(graph, filter.fft_filter_ccc(down, turned), stream)
        stream = wire(graph, blocks.rotator_cc(-2 * math.pi * shift * down), stream)
    else:
        stream = wire(graph, blocks.rotator_cc(-2 * math.pi * shift), stream)
        stream = wire(graph, filter.fir_filter_ccf(down, taps), stream)
    stream = wire(graph, analog.quadrature_demod_cf(gain), stream)
    stream = wire(graph, filter.fir_filter_fff(*audio), stream)
    stream = wire(graph, filter.iir_filter_ffd(*tail, False), stream)
    return drain(graph, stream, "float32", checking)
