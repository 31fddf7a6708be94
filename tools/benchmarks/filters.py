"""IIR filters, the FFT, the tuner and the channeliser, on noise."""

import ctypes
import functools
from collections.abc import Callable, Iterator

import numpy as np

from cptdsp import blocks

from .feed import PERIOD, Feed
from .harness import Contender, Race, Settings, case, close

Work = Callable[[np.ndarray], np.ndarray]


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    return array.ctypes.data_as(ctypes.c_void_p)


def _create(function: Callable[..., int], *arguments: object) -> ctypes.c_void_p:
    function.restype = ctypes.c_void_p  # type: ignore[attr-defined]
    return ctypes.c_void_p(function(*arguments))


def _liquid_iir(sos: np.ndarray, liquid: ctypes.CDLL, kind: str) -> Work:
    b, a = (np.ascontiguousarray(half, np.float32) for half in np.hsplit(sos, 2))
    made = _create(liquid[f"iirfilt_{kind}_create_sos"], _pointer(b), _pointer(a), len(sos))

    def work(x: np.ndarray) -> np.ndarray:
        y = np.empty_like(x)
        liquid[f"iirfilt_{kind}_execute_block"](made, _pointer(x), len(x), _pointer(y))
        return y

    return work


@case
def iir(settings: Settings) -> Iterator[Race]:
    """A fourth-order IIR low-pass, on complex and on real samples."""
    from scipy.signal import butter, sos2tf

    sos, items = butter(4, 0.2, output="sos"), settings.size(200_000_000, quick=100_000)
    b, a = (each.tolist() for each in sos2tf(sos))
    noise = Feed(settings)
    feeds = {"complex": noise, "real": Feed(settings, noise.samples.real.copy())}
    for (name, signal), kind in zip(feeds.items(), ("crcf", "rrrf"), strict=True):
        theirs = signal.gnuradio("filters.iir", dtype=signal.samples.dtype.name, b=b, a=a)
        by_liquid = signal.liquid(functools.partial(_liquid_iir, sos, kind=kind))
        target = 3 if name == "complex" else None
        yield Race(
            f"IIR of the fourth order, on {name} samples",
            Contender("cptdsp", signal.ours(lambda: [blocks.IIRFilter(sos)]), items),
            [
                Contender("GNU Radio", theirs, items // 5, target=target),
                Contender("liquid-dsp", by_liquid, items // 10, target=target),
            ],
            check_items=50_000,
            agree=close(1e-5),
        )


def _liquid_fft(size: int, liquid: ctypes.CDLL) -> Work:
    x, y = np.empty((2, PERIOD // size, size), np.complex64)
    # A plan is bound to its arrays, so each run of a batch has its own.
    plans = [
        _create(liquid.fft_create_plan, size, _pointer(run), _pointer(spectrum), 1, 0)
        for run, spectrum in zip(x, y, strict=True)
    ]

    def work(samples: np.ndarray) -> np.ndarray:
        runs = len(samples) // size
        x[:runs] = samples.reshape(runs, size)
        for plan in plans[:runs]:
            liquid.fft_execute(plan)
        return y[:runs]

    return work


def _same_values(tolerance: float) -> Callable[[np.ndarray, np.ndarray], bool]:
    def agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
        # GNU Radio's FFT filter drops its last, partial block.
        ours, theirs = ours.ravel(), theirs.ravel()
        return len(theirs) > 0.95 * len(ours) and close(tolerance)(ours[: len(theirs)], theirs)

    return agree


@case
def fft(settings: Settings) -> Iterator[Race]:
    """The FFT of each run of 1024 complex samples."""
    signal, size = Feed(settings), 1024
    items = PERIOD * settings.size(12_000, quick=4)
    by_liquid = signal.liquid(functools.partial(_liquid_fft, size))
    yield Race(
        f"FFT of {size}",
        Contender("cptdsp", signal.ours(lambda: [blocks.FFT(size)]), items),
        [
            Contender("GNU Radio", signal.gnuradio("filters.spectra", size=size), items, target=1),
            Contender("liquid-dsp", by_liquid, items // 4, target=1),
        ],
        check_items=PERIOD,
        agree=_same_values(1e-5),
    )


def _same_but_for_phase(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # GNU Radio's phase starts at the filter's middle, and drifts, being in single precision.
    turn = np.vdot(ours[: len(theirs)], theirs)
    return _same_values(1e-3)(ours * turn / abs(turn), theirs)


@case
def tuner(settings: Settings) -> Iterator[Race]:
    """One channel out of a complex stream, decimated by 10."""
    signal, items = Feed(settings), settings.size(600_000_000, quick=100_000)
    make = functools.partial(blocks.Tuner, 0.125, 0.08, decimation=10)
    taps = make().taps.tolist()
    theirs = functools.partial(
        signal.gnuradio, "filters.tuner", taps=taps, offset=0.125, decimation=10
    )
    yield Race(
        f"tuner, {len(taps)} taps, decimating by 10",
        Contender("cptdsp", signal.ours(lambda: [make()]), items),
        [
            Contender("GNU Radio, frequency-translating FIR", theirs(by_fft=False), items // 5),
            Contender("GNU Radio, rotator and FFT filter", theirs(by_fft=True), items // 5),
        ],
        check_items=50_000,
        agree=_same_but_for_phase,
    )


def _channelizer_race(signal: Feed, count: int, items: int) -> Race:
    taps = blocks.Channelizer(count).taps.tolist()
    # GNU Radio's outputs fall on each step's last sample. Zeros move them to its first.
    theirs = signal.gnuradio("filters.channelizer", taps=[0] * (count - 1) + taps, count=count)
    turns = np.exp(-2j * np.pi * np.arange(count) / count)
    return Race(
        f"channeliser, {count} channels, {len(taps)} taps",
        Contender("cptdsp", signal.ours(lambda: [blocks.Channelizer(count)]), items),
        [Contender("GNU Radio", theirs, items // 8)],
        check_items=PERIOD,
        agree=lambda ours, theirs: _same_values(1e-5)(ours * turns, theirs),
    )


@case
def channelizer(settings: Settings) -> Iterator[Race]:
    """Polyphase channelisers of 16 and of 64 channels."""
    for count in (16, 64):
        yield _channelizer_race(Feed(settings), count, PERIOD * settings.size(2000, quick=8))
