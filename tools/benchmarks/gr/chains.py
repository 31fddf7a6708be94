"""The CPT chains from GNU Radio's stock C++ blocks; `model` is numpy_chains.Model as a dict.

There are two layouts. "serial" carries the symbols in time order, as cptdsp and a radio do.
"parallel" gives each symbol of the pilot a stream of its own: it makes no waveform, but it needs
fewer copies. In both, GNU Radio is spared some work that cptdsp does: K is fixed, the devices take
turns instead of being drawn, and nothing is scored.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
from common import drain, wire
from gnuradio import analog, blocks, gr

SAMPLE = gr.sizeof_gr_complex


class _Chain:
    def __init__(self, graph, model, table_noise=False):
        self.model = SimpleNamespace(**model)
        self.wire = functools.partial(wire, graph)
        self._noise_source = analog.fastnoise_source_c if table_noise else analog.noise_source_c
        self._seeds = itertools.count(1)

    def noise(self, power):
        return self.wire(self._noise_source(analog.GR_GAUSSIAN, power**0.5, next(self._seeds)))

    def noisy(self, stream):
        return self.wire(blocks.add_cc(), stream, self.noise(self.model.noise_power))

    def times(self, constant, stream):
        return self.wire(blocks.multiply_const_cc(constant), stream)

    def by_device(self, source, values):
        return self.wire(source(values.tolist(), True))

    def fading(self):
        amplitudes = self.by_device(blocks.vector_source_c, np.sqrt(self.model.path_gains))
        return self.wire(blocks.multiply_cc(), self.noise(1), amplitudes)

    def count(self, statistic):
        """Round a statistic that has its slope already."""
        relaxed = self.wire(blocks.add_const_ff(self.model.intercept), statistic)
        clipped = self.wire(analog.rail_ff(0, len(self.model.path_gains)), relaxed)
        return self.wire(blocks.float_to_short(), clipped)


class _Serial(_Chain):
    """The pilots are all ones, so constant multiplies and sums stand in for pilot sources."""

    def repeat(self, stream, times):
        return self.wire(blocks.repeat(SAMPLE, times), stream)

    def downlink(self, amplitude, h):
        return self.noisy(self.times(amplitude, self.repeat(h, self.model.downlink_symbols)))

    def uplink(self, weights, h):
        symbols = self.model.uplink_symbols
        sent = self.times(self.model.amplitude, self.repeat(weights, symbols))
        faded = self.wire(blocks.multiply_cc(), sent, self.repeat(h, symbols))
        bursts = self.wire(blocks.stream_to_vector(SAMPLE, symbols), faded)
        summed = self.wire(blocks.integrate_cc(self.model.active, symbols), bursts)
        return self.noisy(self.wire(blocks.vector_to_stream(SAMPLE, symbols), summed))

    def correlate(self, received, symbols, scale):
        return self.times(scale / symbols, self.wire(blocks.integrate_cc(symbols), received))


class _Parallel(_Chain):
    def downlink(self, amplitude, h):
        return [self.noisy(self.times(amplitude, h)) for _ in range(self.model.downlink_symbols)]

    def uplink(self, weights, h):
        sent = [self.times(self.model.amplitude, weights) for _ in range(self.model.uplink_symbols)]
        faded = [self.wire(blocks.multiply_cc(), symbol, h) for symbol in sent]
        return [self.noisy(self.wire(blocks.integrate_cc(self.model.active), s)) for s in faded]

    def correlate(self, received, symbols, scale):
        return self.times(scale / symbols, self.wire(blocks.add_cc(), *received))


_LAYOUTS = {"serial": _Serial, "parallel": _Parallel}


def u_cpt(graph, items, checking, model, layout, table_noise):
    chain = _LAYOUTS[layout](graph, model, table_noise)
    model = chain.model
    weights = chain.by_device(blocks.vector_source_c, 1 / np.sqrt(model.path_gains))
    received = chain.uplink(weights, chain.fading())
    zeta = chain.correlate(received, model.uplink_symbols, model.slope**0.5)
    k = chain.count(chain.wire(blocks.complex_to_mag_squared(), zeta))
    return drain(graph, k, "int16", checking, items)


def a_cpt_d(graph, items, checking, model, layout, table_noise):
    chain = _LAYOUTS[layout](graph, model, table_noise)
    model, connect = chain.model, chain.wire
    h, beacon = chain.fading(), model.downlink_power**0.5
    estimate = chain.correlate(chain.downlink(beacon, h), model.downlink_symbols, 1 / beacon)
    inverse_thresholds = chain.by_device(blocks.vector_source_f, 1 / np.array(model.thresholds))
    strength = connect(blocks.complex_to_mag_squared(), estimate)
    margin = connect(blocks.multiply_ff(), strength, inverse_thresholds)
    speaks = connect(blocks.float_to_complex(), connect(blocks.threshold_ff(1, 1), margin))
    # One division both pre-rotates and inverts the power.
    weights = connect(blocks.divide_cc(), speaks, estimate)
    zeta = chain.correlate(chain.uplink(weights, h), model.uplink_symbols, model.slope)
    k = chain.count(connect(blocks.complex_to_real(), zeta))
    return drain(graph, k, "int16", checking, items)


def detect(graph, items, checking, model, path):
    chain = _Serial(graph, model)
    source = chain.wire(blocks.file_source(SAMPLE, path, False, 0, items))
    zeta = chain.correlate(source, chain.model.uplink_symbols, chain.model.slope)
    k = chain.count(chain.wire(blocks.complex_to_real(), zeta))
    return drain(graph, k, "int16", checking)
