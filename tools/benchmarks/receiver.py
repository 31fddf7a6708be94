"""The whole off-the-air receiver on one core, beside a release and GNU Radio's matched filter."""

import functools
import inspect
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cptdsp import Flowgraph, blocks, captures, cpt
from cptdsp.cpt.waveform.frame import PULSE_SPAN, ROLLOFF

from .harness import RUN_LIMIT_S, Contender, Figure, Race, Run, Settings, case, gnuradio, seconds

SCENARIO = cpt.Scenario()
TARGET = 20e6
_ELSEWHERE = """
import sys, timeit
from pathlib import Path
from cptdsp import Flowgraph, blocks, captures, cpt
SCENARIO, Run = cpt.Scenario(), lambda took, result: took
seconds = lambda work: timeit.timeit(work, number=1)
{receive}
path, sps, items = Path(sys.argv[1]), *map(int, sys.argv[2:])
receive(path, sps, min(items, 1_000_000), False)
print(receive(path, sps, items, False))
"""


def write_capture(path: Path, sps: int, slots: int, faulty: bool = False) -> int:
    """Write cu8 with 5 % of carrier offset, 50 ppm of clock error and DC; return its length.

    A faulty one also has an echo of −20 dB, a tone at one device's power, and IQ imbalance.
    """
    cell, sink = cpt.Cell(SCENARIO, np.full(slots, SCENARIO.active)), captures.FileSink(path)
    graph = Flowgraph(seed=1)
    graph.connect(cell["count"], blocks.NullSink())
    graph.connect(
        cell["received"],
        cpt.FrameTransmitter(SCENARIO, sps * (1 + 50e-6)),
        blocks.FrequencyShift(0.05 / sps),
        blocks.Function(lambda x: x * 4e4 + 0.02),
        sink,
    )
    graph.run()
    if faulty:
        x = ((np.fromfile(path, np.uint8) - 128.0) / 128).view(complex)
        tone = 4e4 * np.sqrt(SCENARIO.rx_power / sps) * np.exp(0.5j / sps * np.arange(len(x)))
        x = 0.7 * (x + 0.1 * np.roll(x, sps) + tone)
        np.rint(128 + 128 * (x + 0.07 * x.conj()).view(float)).astype(np.uint8).tofile(path)
    return sink.samples


def receive(path: Path, sps: int, items: int, checking: bool) -> Run:
    """From the file's bytes to K, on one thread; the file is played as often as it takes."""
    source, coordinator = captures.FileSource(path, repeat=True), cpt.Coordinator(SCENARIO)
    sink = blocks.VectorSink() if checking else blocks.NullSink()
    graph = Flowgraph()
    graph.connect(source, blocks.Head(items), cpt.FrameReceiver(SCENARIO, sps), coordinator, sink)
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    return Run(seconds(lambda: graph.run(threads=1)), sink.data if checking else None)


def receive_under(python: str, path: Path, sps: int, items: int, checking: bool) -> Run:
    """Run `receive` with the cptdsp that another Python has, once that has compiled."""
    script = _ELSEWHERE.format(receive=inspect.getsource(receive))
    command = [python, "-c", script, str(path), str(sps), str(items)]
    return Run(float(subprocess.check_output(command, cwd=path.parent, timeout=RUN_LIMIT_S)))


@case
def receiver(settings: Settings) -> Iterator[Race | Figure]:
    """The off-the-air receiver, from cu8 to K on one core; RELEASE_PYTHON adds a release."""
    slots, items = settings.size(100_000, quick=2000), settings.size(40_000_000, quick=100_000)
    noise = settings.folder / "noise.cu8"
    np.random.default_rng(1).normal(128, 20, 1 << 20).astype(np.uint8).tofile(noise)
    for sps in (2, 4):
        path = settings.folder / f"air{sps}.cu8"
        length = write_capture(path, sps, slots)
        taps = blocks.root_raised_cosine(sps, rolloff=ROLLOFF, span=PULSE_SPAN).tolist()
        filters = {
            "GNU Radio, matched filter alone": (1, False),
            "the same, by FFT": (1, True),
            "the same, keeping one sample a symbol": (sps, False),
        }
        rivals = [
            Contender(
                name,
                gnuradio("matched.matched_filter", taps=taps, decimation=decimation, fft=fft),
                items,
                checked=False,
            )
            for name, (decimation, fft) in filters.items()
        ]
        if other := os.environ.get("RELEASE_PYTHON"):
            earlier = functools.partial(receive_under, other, path, sps)
            rivals.insert(0, Contender("the earlier release", earlier, items, checked=False))
        race = functools.partial(Race, check_items=length, agree=np.array_equal, target=TARGET)
        ours = Contender("cptdsp", functools.partial(receive, path, sps), items)
        yield race(f"whole receiver, {sps} samples a symbol, one core", ours, rivals)
        # A filter has no K to compare, so the receiver's work is checked against the truth.
        right = np.count_nonzero(receive(path, sps, length, True).result == SCENARIO.active)
        least = 90.8 - 3 * 100 * np.sqrt(0.918 * 0.082 / slots)
        yield Figure(
            "slots with the right K in that capture",
            100 * right / slots,
            "%",
            at_least=round(least, 1),
        )
        write_capture(faulty := settings.folder / f"faulty{sps}.cu8", sps, slots, faulty=True)
        mending = Contender("cptdsp", functools.partial(receive, faulty, sps), items // 40)
        title = f"mending a tone, an echo and IQ imbalance, {sps} samples a symbol, one core"
        yield race(title, mending, [], target=None)
        hunting = Contender("cptdsp", functools.partial(receive, noise, sps), items // 2)
        yield race(f"hunting for frames in noise, {sps} samples a symbol, one core", hunting, [])
