"""Symbol timing and carrier tracking, on QPSK in noise."""

import ctypes
import functools
from collections.abc import Callable, Iterator

import numpy as np

from cptdsp import blocks

from . import numpy_chains
from .feed import PERIOD, Feed
from .harness import Contender, Race, Settings, case

CHECK_SAMPLES = 60_000
NOISE_POWER = 10 ** (-15 / 10)
# liquid-dsp's number for a root-raised-cosine pulse.
LIQUID_RRC = 9
PHASES = 32
MUELLER = "TED_MUELLER_AND_MULLER"


def _noisy_qpsk(samples_per_symbol: int) -> np.ndarray:
    """Return one period of a signal that repeats with no seam."""
    random = numpy_chains.generator()
    signal = np.zeros(PERIOD, complex)
    points = random.integers(4, size=PERIOD // samples_per_symbol)
    signal[::samples_per_symbol] = np.exp(0.5j * np.pi * (points + 0.5))
    if samples_per_symbol > 1:
        pulse = np.fft.fft(blocks.root_raised_cosine(samples_per_symbol), PERIOD)
        late = np.exp(-2j * np.pi * 1.3 * np.fft.fftfreq(PERIOD))
        signal = np.fft.ifft(np.fft.fft(signal) * pulse * late)
    return (signal + numpy_chains.gaussian(random, NOISE_POWER, PERIOD)).astype(np.complex64)


def _same_symbols(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Once locked, both must give the same samples, but for a gain, a delay and their jitter."""
    a = ours[8000:12_000]
    delayed = (theirs[8000 + lag :][: len(a)] for lag in range(-30, 30))
    return any(abs(np.vdot(a, b)) > 0.99 * np.linalg.norm(a) * np.linalg.norm(b) for b in delayed)


def _liquid_timing(library: ctypes.CDLL) -> Callable[[np.ndarray], np.ndarray]:
    library.symsync_crcf_create_rnyquist.restype = ctypes.c_void_p
    made = library.symsync_crcf_create_rnyquist(LIQUID_RRC, 4, 6, ctypes.c_float(0.35), PHASES)
    sync, y, count = ctypes.c_void_p(made), np.empty(PERIOD, np.complex64), ctypes.c_uint()

    def work(x: np.ndarray) -> np.ndarray:
        library.symsync_crcf_execute(sync, x.ctypes, len(x), y.ctypes, ctypes.byref(count))
        return y[: count.value].copy()

    return work


@case
def symbol_timing(settings: Settings) -> Iterator[Race]:
    """A matched filter of 12 symbols and timing recovery, at 4 samples a symbol."""
    signal, items = Feed(settings, _noisy_qpsk(4)), settings.size(100_000_000, quick=100_000)
    taps, bank = blocks.root_raised_cosine(4), blocks.root_raised_cosine(4 * PHASES) * PHASES**0.5
    theirs = functools.partial(signal.gnuradio, "synchronization.timing")
    # Mueller and Müller's detector needs half the interpolations, but also a locked carrier.
    rivals = {
        "GNU Radio, Gardner": theirs(taps=taps.tolist(), bank=False, detector="TED_GARDNER"),
        "GNU Radio, Mueller and Müller": theirs(taps=taps.tolist(), bank=False, detector=MUELLER),
        "GNU Radio, filter bank": theirs(taps=bank.tolist(), bank=True, detector=MUELLER),
        "liquid-dsp": signal.liquid(_liquid_timing),
    }
    forms = {
        "in one block": lambda: [blocks.SymbolSync(4, rolloff=0.35)],
        "as two blocks": lambda: [blocks.MatchedFilter(4), blocks.SymbolSync(4)],
    }
    for form, stages in forms.items():
        yield Race(
            f"matched filter and symbol timing, {form}",
            Contender("cptdsp", signal.ours(stages), items),
            [Contender(name, run, items // 5, target=2) for name, run in rivals.items()],
            check_items=CHECK_SAMPLES,
            agree=_same_symbols,
        )


@case
def costas(settings: Settings) -> Iterator[Race]:
    """A Costas loop on QPSK symbols. liquid-dsp has none that takes an array."""
    turning = np.exp(2j * np.pi * 64 * np.arange(PERIOD) / PERIOD).astype(np.complex64)
    signal = Feed(settings, _noisy_qpsk(1) * turning)
    items = settings.size(100_000_000, quick=100_000)
    yield Race(
        "Costas loop for QPSK",
        Contender("cptdsp", signal.ours(lambda: [blocks.CostasLoop(4)]), items),
        [Contender("GNU Radio", signal.gnuradio("synchronization.costas"), items // 4, target=1)],
        check_items=CHECK_SAMPLES,
        agree=_same_symbols,
    )
