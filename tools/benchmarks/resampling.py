"""The frequency shift and the resampler."""

import ctypes
import functools
import os
import subprocess
from collections.abc import Iterator

import numpy as np

from cptdsp import blocks

from .feed import PERIOD, Feed, Runnable
from .filters import Work, _create, _pointer
from .harness import RUN_LIMIT_S, Contender, Race, Run, Settings, Skipped, case, close

SHIFT, RATIO = 0.0123, 0.7371


@case
def frequency_shift(settings: Settings) -> Iterator[Race]:
    """Complex noise, moved in frequency."""
    signal, items = Feed(settings), settings.size(2_000_000_000, quick=100_000)
    ours = functools.partial(signal.ours, lambda: [blocks.FrequencyShift(SHIFT)])
    theirs = signal.gnuradio("filters.rotator", shift=SHIFT)
    yield Race(
        "frequency shift",
        Contender("cptdsp", ours(), items),
        [
            Contender("GNU Radio, rotator", theirs, items // 4, target=2),
            Contender("cptdsp, on one thread", ours(threads=1), items // 2),
        ],
        check_items=20_000,
        # GNU Radio's phase drifts, being in single precision.
        agree=close(1e-3),
    )


def _liquid_resampler(half: int, liquid: ctypes.CDLL) -> Work:
    ratio, cutoff, stop_db = map(ctypes.c_float, (RATIO, RATIO / 2, 80))
    made = _create(liquid.resamp_crcf_create, ratio, half, cutoff, stop_db, 128)

    def work(x: np.ndarray) -> np.ndarray:
        y, count = np.empty_like(x), ctypes.c_uint()
        liquid.resamp_crcf_execute_block(
            made, _pointer(x), len(x), _pointer(y), ctypes.byref(count)
        )
        return y[: count.value]

    return work


def _same_but_for_the_ends(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # liquid-dsp does not interpolate between its 128 phases.
    inside = slice(50, len(ours) - 50)
    return abs(len(ours) - len(theirs)) <= 1 and close(0.02)(ours[inside], theirs[inside])


@case
def resampler(settings: Settings) -> Iterator[Race]:
    """Complex noise within the passband, resampled by 0.7371."""
    spectrum = np.fft.fft(Feed(settings).samples) * (abs(np.fft.fftfreq(PERIOD)) < 0.4 * RATIO)
    samples, half = np.fft.ifft(spectrum).astype(np.complex64), blocks.Resampler(RATIO).lookahead
    ours = functools.partial(Feed(settings, samples).ours, lambda: [blocks.Resampler(RATIO)])
    # liquid-dsp delays by half its filter, so it gets the samples that much sooner.
    early = Feed(settings, np.roll(samples, -half))
    theirs = early.liquid(functools.partial(_liquid_resampler, half))
    items = settings.size(400_000_000, quick=100_000)
    yield Race(
        f"resampler, ratio {RATIO}, {2 * half} taps",
        Contender("cptdsp", ours(), items),
        [
            Contender("liquid-dsp", theirs, items // 10, target=5),
            Contender("cptdsp, on one thread", ours(threads=1), items // 2),
        ],
        check_items=20_000,
        agree=_same_but_for_the_ends,
    )


_RUN_BLOCK = """
import sys, time
import numpy as np
from cptdsp import Flowgraph, blocks
name, value, items, checking = sys.argv[1:]
samples = np.load("samples.npy")
for length in (1000, int(items)):
    graph, sink = Flowgraph(), blocks.VectorSink() if checking else blocks.NullSink()
    source, block = blocks.VectorSource(samples, repeat=True), getattr(blocks, name)(float(value))
    graph.connect(source, blocks.Head(length), block, sink)
    start = time.perf_counter()
    graph.run()
print(time.perf_counter() - start)
np.save("result.npy", sink.data if checking else [])
"""


@case
def resampling_release(settings: Settings) -> Iterator[Race]:
    """The frequency shift and the resampler, against the cptdsp that RELEASE_PYTHON names."""
    if not (python := os.environ.get("RELEASE_PYTHON")):
        raise Skipped("set RELEASE_PYTHON to a Python that has an earlier cptdsp installed")
    signal, items = Feed(settings), settings.size(400_000_000, quick=100_000)
    np.save(settings.folder / "samples.npy", signal.samples)

    def released(name: str, value: float) -> Runnable:
        def run(items: int, checking: bool) -> Run:
            command = [python, "-c", _RUN_BLOCK, name, str(value), str(items), "yes" * checking]
            took = subprocess.check_output(command, cwd=settings.folder, timeout=RUN_LIMIT_S)
            return Run(float(took), np.load(settings.folder / "result.npy"))

        return run

    def present(name: str, value: float) -> Runnable:
        return signal.ours(lambda: [getattr(blocks, name)(value)])

    for name, value in (("FrequencyShift", SHIFT), ("Resampler", RATIO)):
        yield Race(
            f"{name}({value})",
            Contender("cptdsp", present(name, value), items),
            [Contender("the earlier release", released(name, value), items // 2, target=1)],
            check_items=1_500_000,
            agree=close(1e-6),
        )
