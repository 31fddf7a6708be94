"""Traces, limits, the trigger, max-hold and the histogram of floats."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

from cptdsp import Flowgraph, ParameterError, WiringError, blocks, plot
from cptdsp.plot.scope_base import Scope
from cptdsp.plot.scope_views import draw
from cptdsp.plot.scope_window import encoded, read_snapshot

NOISE = np.random.default_rng(1).normal(size=3000)
CHUNKS = pytest.mark.parametrize("chunk", [None, 7, 101])


@pytest.fixture
def shown(monkeypatch):
    """Run a scope, and draw what the process of a window or a notebook would receive."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(Scope, "_write_picture", lambda _: None)

    def run(scope, *traces, chunk=None, tags=()):
        graph = Flowgraph()
        for port, data in zip(scope.inputs, traces, strict=True):
            graph.connect(blocks.VectorSource(data, tags=tags), scope[port.name])
        graph.run(chunk=chunk)
        pipe = SimpleNamespace(buffer=io.BytesIO(encoded(scope._snapshot())))
        monkeypatch.setattr(sys, "stdin", pipe)
        draw(figure := Figure(), *read_snapshot())
        return figure.axes[0]

    return run


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def last_whole_sweep(x, level, after):
    found, n = None, 1
    while n + after <= len(x):
        found, n = (n, n + after) if x[n - 1] < level <= x[n] else (found, n + 1)
    return found


@CHUNKS
@pytest.mark.parametrize(
    ("settings", "data"),
    [
        ({"trigger": 1.5}, NOISE),
        ({"trigger": -1.5, "trigger_edge": "falling"}, -NOISE),
        ({"trigger": 1.5, "trigger_on": "imag"}, 1j * NOISE),
        ({"trigger": 11.5, "trigger_on": "magnitude"}, -10 - NOISE),
    ],
)
def test_the_trigger_shows_the_newest_whole_sweep(shown, settings, data, chunk):
    scope = plot.TimeScope(samples=50, pretrigger=0.2, traces=2, **settings)
    axes = shown(scope, data, np.arange(len(data)), chunk=chunk)
    fired = last_whole_sweep(NOISE, 1.5, 40)
    # The second trace is each item's index; the last line marks the trigger.
    assert axes.lines[-2].get_xydata().tolist() == [[n, fired + n] for n in range(-10, 40)]
    assert axes.get_xlabel() == f"items after the trigger at {fired:,}"


@CHUNKS
@pytest.mark.parametrize(("offset", "span"), [(2, (0, 47)), (500, (495, 545)), (990, (985, 1000))])
def test_a_tag_triggers_even_near_an_end(shown, offset, span, chunk):
    scope, tags = plot.TimeScope(samples=50, trigger="burst"), [(offset, "burst", 1), (800, "x", 1)]
    line = shown(scope, np.arange(1000), chunk=chunk, tags=tags).lines[0]
    assert line.get_ydata().tolist() == list(range(*span))
    assert [text.get_text() for text in shown(scope, np.arange(9)).texts] == ["not triggered"]


def test_traces_keep_their_types_and_names(shown):
    scope = plot.TimeScope(traces=["_k", "$ \\bad $"], limits=(-1, 9))
    axes = shown(scope, np.int32([1, 2]), np.complex64([3 + 5j, 4 + 6j]))
    assert [line.get_ydata().tolist() for line in axes.lines] == [[1, 2], [3, 4], [5, 6]]
    assert legend(axes) == ["_k", "$ \\bad $ I", "$ \\bad $ Q"]
    assert axes.get_ylim() == (-1, 9)
    axes.figure.savefig(io.BytesIO(), dpi=20)


def test_limits(shown):
    axes = shown(plot.ConstellationScope(limits=(-3, 4), traces=2), NOISE, NOISE)
    assert (axes.get_xlim(), axes.get_ylim(), legend(axes)) == ((-3, 4), (-3, 4), ["a", "b"])
    assert shown(plot.SpectrumScope(limits=(-9, 0)), NOISE).get_ylim() == (-9, 0)
    assert shown(plot.WaterfallScope(limits=(-9, 0)), NOISE).images[0].get_clim() == (-9, 0)
    assert shown(plot.HistogramScope(limits=(0, 9)), [2, 3]).get_xlim() == (0, 9)


@CHUNKS
@pytest.mark.parametrize("retuned_at", [0, 1001])
def test_max_hold_is_the_peak_of_scipys_spectrogram(shown, retuned_at, chunk):
    x = NOISE + 30 * np.exp(1j * np.arange(3000)) * (abs(np.arange(3000) - 320) < 10)
    tags = [(0, "rx_freq", 1e6), (retuned_at, "rx_freq", 2e6), (2000, "rx_freq", 2e6)]
    scope = plot.SpectrumScope(fft_size=64, frames=2, max_hold=True)
    axes = shown(scope, x, chunk=chunk, tags=tags)
    options = {"detrend": False, "return_onesided": False, "scaling": "spectrum"}
    powers = signal.spectrogram(x[retuned_at:], 1, "hann", 64, 32, **options)[2]
    expected = 10 * np.log10(np.fft.fftshift(powers.max(axis=1)))
    np.testing.assert_allclose(axes.lines[1].get_ydata(), expected, atol=1e-3)
    assert legend(axes) == ["mean", "max"]


@CHUNKS
@pytest.mark.parametrize(
    "data",
    [np.zeros(9), NOISE * np.arange(3000), np.float32(NOISE * 1e-15), 1e4 + NOISE, NOISE * 1e200],
)
def test_floats_are_counted_as_numpy_counts_them(shown, data, chunk):
    axes = shown(plot.HistogramScope(), np.append(data, np.float32([np.nan, np.inf])), chunk=chunk)
    shares, edges, _ = axes.patches[0].get_data()
    np.testing.assert_allclose(shares, np.histogram(data, edges)[0] / len(data))
    assert 50 <= len(shares) <= 100 or not data.any()
    assert f"{len(data):,} items, 2 more" in axes.get_xlabel()


def test_a_histogram_with_fixed_bins_and_two_traces(shown):
    scope = plot.HistogramScope(limits=(-2, 2), bins=2, traces=2)
    axes = shown(scope, [-1, -1, 1, 1], [0.5, 2.0, 1.0, 7.0])
    assert [bars.get_data().values.tolist() for bars in axes.patches] == [[0.5, 0.5], [0, 1]]
    axes = shown(plot.HistogramScope(traces=2), [1, 1], np.uint8([1, 2]), chunk=1)
    assert axes.patches[1].get_data().values.tolist() == [0, 0.5, 0.5, 0]
    assert "none of 2 items" in shown(scope, [5], [5]).texts[0].get_text()
    with pytest.raises(WiringError, match="Magnitude"):
        shown(plot.HistogramScope(), [1j])


@pytest.mark.parametrize(
    "settings",
    [
        *({"traces": bad} for bad in (0, 11, "ab", ["a", "a"], [], [1])),
        *({"limits": bad} for bad in (3, (1, 1), (0, np.inf), (1, 2, 3))),
        *({"trigger": bad} for bad in ("", np.nan, 1j)),
        {"trigger": 0, "trigger_edge": "up"},
        {"trigger": 0, "pretrigger": 1},
    ],
    ids=str,
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ParameterError, match=list(settings)[-1].rstrip("s")):
        plot.TimeScope(**settings)
