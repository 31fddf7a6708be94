"""The whole off-the-air receiver on one core, beside GNU Radio's matched filter alone."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cptdsp import Flowgraph, blocks, captures, cpt
from cptdsp.cpt.waveform.frame import PULSE_SPAN, ROLLOFF

from .harness import Contender, Figure, Race, Run, Settings, case, gnuradio, seconds

SCENARIO = cpt.Scenario()
TARGET = 20e6


def write_capture(path: Path, sps: int, slots: int) -> int:
    """Write cu8 with 5 % of carrier offset, 50 ppm of clock error and DC; return its length."""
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
    return sink.samples


def receive(path: Path, sps: int, items: int, checking: bool) -> Run:
    """From the file's bytes to K, on one thread; the file is played as often as it takes."""
    source, coordinator = captures.FileSource(path, repeat=True), cpt.Coordinator(SCENARIO)
    sink = blocks.VectorSink() if checking else blocks.NullSink()
    graph = Flowgraph()
    graph.connect(source, blocks.Head(items), cpt.FrameReceiver(SCENARIO, sps), coordinator, sink)
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    return Run(seconds(lambda: graph.run(threads=1)), sink.data if checking else None)


@case
def receiver(settings: Settings) -> Iterator[Race | Figure]:
    """The off-the-air receiver, from cu8 to K on one core, beside GNU Radio's matched filter."""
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
        hunting = Contender("cptdsp", functools.partial(receive, noise, sps), items // 2)
        yield race(f"hunting for frames in noise, {sps} samples a symbol, one core", hunting, [])
