import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from matplotlib import image
from matplotlib.figure import Figure
from scipy import signal as reference

from cptdsp import CptdspError, Flowgraph, blocks, plot
from cptdsp.plot.scope_views import draw
from tests.conftest import missing

RATE = 1e6
X = np.exp(2j * np.pi * 0.125 * np.arange(20_000)) + 0.01 * np.random.default_rng(1).normal(
    size=20_000
)
TAGS = [(0, "rx_rate", RATE), (0, "rx_freq", 433e6)]


def shown(scope, data, chunk=None):
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(data, tags=TAGS), scope)
    graph.run(chunk=chunk)
    assert image.imread(scope.picture).std() > 0.05
    figure = Figure()
    draw(figure, *scope._snapshot())
    return figure.axes[0]


@pytest.fixture(autouse=True)
def _no_screen(monkeypatch, tmp_path):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("chunk", [None, 33])
def test_time_and_constellation_show_the_newest_samples(chunk):
    i, q = shown(plot.TimeScope(samples=3000), X, chunk).lines
    assert np.array_equal(i.get_ydata() + 1j * q.get_ydata(), X[-3000:])
    assert i.get_xdata()[10] == 10 / RATE
    assert i.axes.get_xlabel() == "seconds after 0.017000 s"
    [points] = shown(plot.ConstellationScope(samples=50, title="$ \\bad $"), X, chunk).lines
    assert np.array_equal(points.get_xydata() @ [1, 1j], X[-50:])


def test_the_spectrum_is_welchs():
    [line] = shown(plot.SpectrumScope(fft_size=256, frames=4), X, 100).lines
    newest = X[: len(X) // 256 * 256][-1024:]
    _, power = reference.welch(
        newest, nperseg=256, noverlap=0, detrend=False, return_onesided=False, scaling="spectrum"
    )
    np.testing.assert_allclose(line.get_ydata(), 10 * np.log10(np.fft.fftshift(power)), atol=1e-6)
    assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(433.125)


@pytest.mark.parametrize("chunk", [None, 50])
def test_the_waterfall_keeps_one_frame_in_so_many(chunk):
    levels = 10 ** (np.arange(len(X)) // 64 / 200)
    scope = plot.WaterfallScope(fft_size=64, frames=5, every=10, sample_rate=64)
    [rows] = shown(scope, X * levels, chunk).images
    np.testing.assert_allclose(rows.get_array().max(axis=1), [27, 28, 29, 30, 31], atol=0.05)
    assert rows.get_extent()[2:] == [270, 320]


def test_the_histogram_counts_every_slot():
    axes = shown(plot.HistogramScope(), [2, 3, 3, -1, 3], 2)
    assert axes.patches[0].get_data().values.tolist() == [0, 0.25, 0.75, 0]
    assert axes.get_xlabel() == "K (4 slots, 1 invalid)"


@pytest.mark.parametrize("scope", [plot.TimeScope, plot.SpectrumScope, plot.WaterfallScope])
def test_silence_and_bad_samples_still_draw(scope):
    assert shown(scope(), [*np.zeros(3000), np.nan, np.inf, *np.zeros(99)]).has_data()


def test_no_picture_replaces_a_file_unasked(tmp_path):
    (tmp_path / "time_scope.png").write_text("mine")
    scope = plot.TimeScope()
    shown(scope, X)
    assert scope.picture.name == "time_scope-2.png"
    with pytest.raises(CptdspError, match="exists"):
        shown(plot.TimeScope("time_scope.png"), X)
    assert (tmp_path / "time_scope.png").read_text() == "mine"


@pytest.fixture
def screen(monkeypatch):
    if not shutil.which("Xvfb"):
        missing("Xvfb is not installed")
    pytest.importorskip("tkinter")
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-nolisten",
        "tcp",
        "-fbdir",
        ".",
        "-screen",
        "0",
        "700x500x24",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        monkeypatch.delenv("MPLBACKEND")
        yield lambda: np.fromfile("Xvfb_screen0", np.uint8)[-700 * 500 * 4 :].reshape(-1, 4)
        server.terminate()


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_live_window_draws_and_cannot_hold_the_stream_back(screen, tmp_path):
    graph, scope, probe = Flowgraph(), plot.HistogramScope(), blocks.Probe()
    throttle = blocks.Throttle(1e7)
    graph.connect(blocks.VectorSource([1, 2, 2], repeat=True), throttle, scope)
    graph.connect(throttle, probe)
    graph.start()
    try:
        # The bars are Matplotlib's first colour, here as blue, green and red.
        until(lambda: (screen()[:, :3] == [0xB4, 0x77, 0x1F]).all(axis=1).sum() > 20_000)
        window = scope._window._process
        os.kill(window.pid, signal.SIGSTOP)
        frozen_at = probe.count
        until(lambda: probe.count > frozen_at + 10_000_000)
    finally:
        graph.stop()
        graph.wait()
    assert window.poll() is not None
    assert not list(tmp_path.glob("*.png"))


def test_a_screen_that_cannot_be_used_gives_a_picture(monkeypatch):
    monkeypatch.setenv("DISPLAY", "nonsense")
    monkeypatch.setenv("MPLBACKEND", "svg")
    assert shown(plot.TimeScope(), X).has_data()
