"""Block for block: noise, FIR filters and a row of multiplies.

The timed runs filter and multiply zeros from a null source on every side, so that the source costs
least. The checks use noise from a file.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from cptdsp import Block, Flowgraph, blocks

from . import numpy_chains
from .harness import Contender, Race, Run, Settings, case, close, gnuradio, in_batches, seconds

CHECK_SAMPLES = 50_000
BATCH_SAMPLES = 32_768


def run_row(items: int, checking: bool, source: Block, *stages: Block) -> Run:
    graph, sink = Flowgraph(seed=1), blocks.VectorSink() if checking else blocks.NullSink()
    graph.connect(source, blocks.Head(items), *stages, sink)
    return Run(seconds(graph.run), sink.data if checking else None)


def our_noise(items: int, checking: bool) -> Run:
    return run_row(items, checking, blocks.NoiseSource())


def _numpy_noise(items: int) -> Iterator[np.ndarray]:
    random = numpy_chains.generator()
    for size in numpy_chains.batches(items, BATCH_SAMPLES):
        yield numpy_chains.gaussian(random, 1, size)


def _same_distribution(ours: np.ndarray, theirs: np.ndarray) -> bool:
    from scipy.stats import ks_2samp

    parts = (np.real, np.imag, np.abs)
    return all(ks_2samp(part(ours), part(theirs)).pvalue > 1e-6 for part in parts)


@case
def noise(settings: Settings) -> Iterator[Race]:
    """Complex Gaussian noise."""
    items = settings.size(1_000_000_000, quick=100_000)
    yield Race(
        "complex Gaussian noise",
        Contender("cptdsp", our_noise, items),
        [
            Contender(
                "GNU Radio, noise_source_c", gnuradio("general.noise"), items // 25, target=20
            ),
            Contender("NumPy", in_batches(_numpy_noise), items // 25),
        ],
        check_items=CHECK_SAMPLES,
        agree=_same_distribution,
    )


class _Signal:
    """The input of a race, as each side takes it."""

    def __init__(self, settings: Settings) -> None:
        self.samples = numpy_chains.gaussian(numpy_chains.generator(), 1, CHECK_SAMPLES)
        self.path = settings.folder / "signal.cf32"
        self.samples.tofile(self.path)

    def through(self, make_stages: Callable[[], list[Block]]) -> Callable[[int, bool], Run]:
        def run(items: int, checking: bool) -> Run:
            source = blocks.VectorSource(self.samples) if checking else blocks.NullSource()
            return run_row(items, checking, source, *make_stages())

        return run

    def through_numpy(self, work: Callable[[np.ndarray], np.ndarray]) -> Callable[[int, bool], Run]:
        def outputs(items: int) -> Iterator[np.ndarray]:
            return (work(self.samples[:n]) for n in numpy_chains.batches(items, CHECK_SAMPLES))

        return in_batches(outputs)


def _same_start(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # GNU Radio's FFT filter drops its last, partial block.
    return len(theirs) > 0.95 * len(ours) and close(1e-5)(ours[: len(theirs)], theirs)


def _fir_race(signal: _Signal, length: int, items: int) -> Race:
    from scipy.signal import firwin, oaconvolve

    taps = firwin(length, 0.25).astype(np.float32)
    theirs = functools.partial(gnuradio, "general.fir", path=signal.path, taps=taps.tolist())
    by_scipy = signal.through_numpy(lambda x: oaconvolve(x, taps)[: len(x)])
    ours = signal.through(lambda: [blocks.FIRFilter(taps)])
    return Race(
        f"FIR on complex samples, {length} real taps",
        Contender("cptdsp", ours, items),
        [
            Contender("GNU Radio, direct", theirs(fft=False), items // 10, target=1.5),
            Contender("GNU Radio, FFT", theirs(fft=True), items // 4, target=1.5),
            Contender("SciPy, oaconvolve", by_scipy, items // 20),
        ],
        check_items=CHECK_SAMPLES,
        agree=_same_start,
    )


@case
def fir(settings: Settings) -> Iterator[Race]:
    """FIR filters of 16, 64 and 256 real taps, on complex samples."""
    signal = _Signal(settings)
    for length in (16, 64, 256):
        yield _fir_race(signal, length, settings.size(400_000_000, quick=100_000))


@case
def multiplies(settings: Settings) -> Iterator[Race]:
    """Ten constant multiplies in a row."""
    signal, items = _Signal(settings), settings.size(500_000_000, quick=100_000)
    constants = np.exp(1j * np.arange(1, 11)).tolist()

    def by_numpy(x: np.ndarray) -> np.ndarray:
        y = x * constants[0]
        for constant in constants[1:]:
            y *= constant
        return y

    ours = signal.through(lambda: [blocks.MultiplyConstant(constant) for constant in constants])
    pairs = [(constant.real, constant.imag) for constant in constants]
    theirs = gnuradio("general.multiplies", path=signal.path, constants=pairs)
    yield Race(
        "ten complex constant multiplies",
        Contender("cptdsp", ours, items),
        [
            Contender("GNU Radio", theirs, items // 5, target=4),
            Contender("NumPy", signal.through_numpy(by_numpy), items // 5),
        ],
        check_items=CHECK_SAMPLES,
        agree=close(1e-5),
    )
