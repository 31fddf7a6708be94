"""GNU Radio's stock channel models."""

from common import drain, replay, wire
from gnuradio import channels


def link(graph, items, checking, path, noise_power, carrier_offset, clock_offset_ppm, taps):
    step = 1 / (1 + clock_offset_ppm * 1e-6)
    model = channels.channel_model(noise_power**0.5, carrier_offset, step, taps)
    return drain(graph, wire(graph, model, replay(graph, items, path)), "complex64", checking)


def fading(graph, items, checking, path, doppler):
    model = channels.fading_model(8, doppler, False, 0, 1)
    return drain(graph, wire(graph, model, replay(graph, items, path)), "complex64", checking)
