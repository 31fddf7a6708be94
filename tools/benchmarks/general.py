"""Block for block: noise, and FIR filters and a row of multiplies that work on noise."""

import functools
from collections.abc import Iterator

import numpy as np

from cptdsp import blocks

from . import numpy_chains
from .feed import Feed, run_row
from .harness import Contender, Race, Run, Settings, case, close, gnuradio, in_batches

CHECK_SAMPLES = 50_000
BATCH_SAMPLES = 32_768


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


def _same_start(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # GNU Radio's FFT filter drops its last, partial block.
    return len(theirs) > 0.95 * len(ours) and close(1e-5)(ours[: len(theirs)], theirs)


def _fir_race(signal: Feed, length: int, items: int) -> Race:
    from scipy.signal import firwin, oaconvolve

    taps = firwin(length, 0.25).astype(np.float32)
    theirs = functools.partial(signal.gnuradio, "general.fir", taps=taps.tolist())
    by_scipy = signal.numpy(lambda x: oaconvolve(x, taps)[: len(x)])
    ours = signal.ours(lambda: [blocks.FIRFilter(taps)])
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
    signal = Feed(settings)
    for length in (16, 64, 256):
        yield _fir_race(signal, length, settings.size(400_000_000, quick=100_000))


@case
def multiplies(settings: Settings) -> Iterator[Race]:
    """Ten constant multiplies in a row."""
    signal, items = Feed(settings), settings.size(500_000_000, quick=100_000)
    constants = np.exp(1j * np.arange(1, 11)).tolist()

    def by_numpy(x: np.ndarray) -> np.ndarray:
        y = x * constants[0]
        for constant in constants[1:]:
            y *= constant
        return y

    ours = signal.ours(lambda: [blocks.MultiplyConstant(constant) for constant in constants])
    pairs = [(constant.real, constant.imag) for constant in constants]
    theirs = signal.gnuradio("general.multiplies", constants=pairs)
    yield Race(
        "ten complex constant multiplies",
        Contender("cptdsp", ours, items),
        [
            Contender("GNU Radio", theirs, items // 5, target=4),
            Contender("NumPy", signal.numpy(by_numpy), items // 5),
        ],
        check_items=CHECK_SAMPLES,
        agree=close(1e-5),
    )
