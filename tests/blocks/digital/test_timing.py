import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, blocks, testing
from tests.blocks.digital.links import (
    UPSETS,
    decibels,
    misses,
    noisy,
    settled_after,
    symbols,
    waveform,
)


def error_db(y, sent, start=1000):
    """Compare at the best fixed delay, so that a slip fails."""
    end = min(len(y), len(sent)) - 50
    return min(decibels(y[start:end] - sent[start - lag : end - lag]) for lag in range(-40, 40))


@pytest.mark.parametrize("period", [2, 2.3, 4, np.pi * 5])
@pytest.mark.parametrize(("name", "floor"), [("bpsk", -35), ("8psk", -35), ("16qam", -28)])
def test_the_symbols_come_back(period, name, floor):
    sent = symbols(name, 3000)
    y = blocks.SymbolSync(period)(waveform(sent, period, late=0.4))
    assert abs(len(y) - 3000) <= 1
    assert error_db(y, sent) < floor


@pytest.mark.parametrize("gain", [1e-25, 1e25, np.exp(0.7j)])
def test_level_and_phase_do_not_matter(gain):
    x = noisy(waveform(symbols("qpsk", 1000), 4, late=0.3), 20)
    scaled = blocks.SymbolSync(4)((x * gain).astype(np.complex64)).astype(complex) / gain
    np.testing.assert_allclose(scaled, blocks.SymbolSync(4)(x), atol=0.02)


def test_a_real_stream_stays_real():
    sent = symbols("bpsk", 2000).real
    y = testing.check_block(blocks.SymbolSync(5), waveform(sent, 5, late=0.5).real).data
    assert y.dtype == np.float32
    assert error_db(y, sent) < -35


@pytest.mark.parametrize("lookahead", [0, 30])
def test_its_own_matched_filter_keeps_level_and_delay(lookahead):
    sent, sync = symbols("qpsk", 2000), blocks.SymbolSync(4, rolloff=0.25, lookahead=lookahead)
    pulses = np.convolve(np.kron(sent, [1, 0, 0, 0]), blocks.root_raised_cosine(4, rolloff=0.25))
    y = sync(pulses[24:])
    assert decibels(y[500:1900] - sent[500 - sync.delay : 1900 - sync.delay]) < -35


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_lock_time_from_any_timing(name):
    for seed, late in enumerate(np.arange(20) / 20):
        y = blocks.SymbolSync(4)(waveform(symbols(name, 300, seed), 4, late=late))
        assert settled_after(misses(y, name) > 0.35) < 60


def test_lookahead_is_locked_at_a_burst_s_first_symbols():
    for seed, late in enumerate(np.arange(20) / 20):
        burst = waveform(symbols("bpsk", 200, seed), 4, late=late)
        sync = blocks.SymbolSync(4, lookahead=60)
        y = sync(noisy(np.append(np.zeros(4000), burst), 30, seed))
        assert misses(y[-200 + sync.delay + 2 :], "bpsk").max() < 0.4


@pytest.mark.parametrize("clock_error", [-0.01, -1e-3, 1e-4, 0.01])
def test_pull_in(clock_error):
    sent, sync = symbols("qpsk", 8000), blocks.SymbolSync(4)
    y = sync(waveform(sent, 4 * (1 + clock_error)))
    assert error_db(y, sent, start=6000) < -35
    assert sync.clock_error == pytest.approx(clock_error, abs=3e-5)


@pytest.mark.parametrize("bandwidth", [0.002, 0.008])
def test_jitter_is_near_the_cramer_rao_bound(bandwidth):
    sent, pulse, snr = symbols("bpsk", 100_000), blocks.root_raised_cosine(4), 10
    x = np.convolve(noisy(np.convolve(np.kron(sent, [1, 0, 0, 0]), pulse), snr), pulse)
    # A slow tone, too faint to disturb the loop, tells by its phase when each symbol was taken.
    x = x.real + 1e-3j * np.sin(np.arange(len(x)) * 2 * np.pi / 16)
    y = blocks.SymbolSync(4, bandwidth=bandwidth)(x).imag[2000:-100] / 1e-3
    crossings = min(y[::2], y[1::2], key=np.var)
    variance = np.mean((crossings / (np.pi / 2)) ** 2)
    mean_square_width = 1 / 12 + 0.35**2 * (1 / 4 - 2 / np.pi**2)
    bound = bandwidth / (4 * np.pi**2 * mean_square_width * 10 ** (snr / 10))
    assert 1 < variance / bound < 2


@pytest.mark.parametrize("upset", UPSETS)
def test_recovery(upset):
    sync = blocks.SymbolSync(4)
    sync(waveform(symbols("qpsk", 500), 4))
    between = UPSETS[upset]().astype(np.complex64)
    assert len(sync(between)) == pytest.approx(len(between) / 4, rel=0.002, abs=2)
    y = sync(waveform(symbols("qpsk", 1000, 1), 4, late=0.5))
    assert settled_after(~(misses(y, "qpsk") < 0.35)) < 250


def test_the_rate_is_the_symbol_rate_and_bandwidth_is_live():
    graph, sync, sink = Flowgraph(), blocks.SymbolSync(2.5), blocks.VectorSink()
    graph.connect(blocks.ToneSource(100, sample_rate=48e3), blocks.Head(100), sync, sink)
    graph.run()
    assert (0, "rx_rate", 19_200) in sink.tags

    sent, sync = symbols("16qam", 20_000), blocks.SymbolSync(2)
    first, second = np.split(waveform(sent, 2, late=0.3), 2)
    wide = error_db(sync(first), sent)
    sync.bandwidth = 0.0005
    assert error_db(sync(second), sent[10_000:], start=7000) < wide - 5


@pytest.mark.parametrize("period", [1.9, np.nan, "4", 1e9])
def test_a_bad_period_is_refused(period):
    with pytest.raises(ParameterError, match="SymbolSync samples_per_symbol"):
        blocks.SymbolSync(period)
