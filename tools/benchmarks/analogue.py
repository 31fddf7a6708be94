"""Gain control, FM demodulation and a whole broadcast FM receiver, on noise."""

import ctypes
import functools
import runpy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cptdsp import blocks, testing

from .feed import Feed, run_row
from .harness import HERE, Contender, Race, Run, Settings, case, close

CHECK_SAMPLES = 50_000
RATE, OFFSET = 2.4e6, 300e3

Work = Callable[[np.ndarray], np.ndarray]


def _create(library: ctypes.CDLL, kind: str, *arguments: Any) -> ctypes.c_void_p:
    create = getattr(library, f"{kind}_create")
    create.restype = ctypes.c_void_p
    return ctypes.c_void_p(create(*arguments))


def _block_call(function: Any, handle: ctypes.c_void_p, dtype: type, down: int = 1) -> Work:
    """Wrap one of liquid-dsp's `function(object, inputs, count, outputs)`."""

    def work(x: np.ndarray) -> np.ndarray:
        y = np.empty(len(x) // down, dtype)
        function(handle, x.ctypes, len(y), y.ctypes)
        return y

    return work


def _liquid_agc(library: ctypes.CDLL) -> Work:
    return _block_call(library.agc_crcf_execute_block, _create(library, "agc_crcf"), np.complex64)


def _liquid_demodulator(library: ctypes.CDLL, gain: float = 1) -> Work:
    handle = _create(library, "freqdem", ctypes.c_float(1 / (2 * np.pi * gain)))
    return _block_call(library.freqdem_demodulate_block, handle, np.float32)


def _same_level(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # The loops differ, and GNU Radio's hold the mean magnitude at 1, not the power.
    gain = theirs[5000:] / ours[5000 : len(theirs)]
    return bool(abs(gain.mean() - 1) < 0.2 and gain.std() < 0.25)


@case
def agc(settings: Settings) -> Iterator[Race]:
    """Automatic gain control of complex samples."""
    signal = Feed(settings, 3 * Feed(settings).samples)
    items = settings.size(200_000_000, quick=100_000)
    theirs = functools.partial(signal.gnuradio, "analogue.agc")
    yield Race(
        "AGC",
        Contender("cptdsp", signal.ours(lambda: [blocks.AGC()]), items),
        [
            *(
                Contender(f"GNU Radio, {form}", theirs(form=form), items // 4, target=1.5)
                for form in ("agc_cc", "agc2_cc", "agc3_cc")
            ),
            Contender("liquid-dsp", signal.liquid(_liquid_agc), items // 20, target=1.5),
        ],
        check_items=CHECK_SAMPLES,
        agree=_same_level,
    )


@case
def fm_demodulator(settings: Settings) -> Iterator[Race]:
    """The angle between each complex sample and the one before."""
    signal, items = Feed(settings), settings.size(500_000_000, quick=100_000)
    yield Race(
        "FM demodulator",
        Contender("cptdsp", signal.ours(lambda: [blocks.FMDemodulator()]), items),
        [
            Contender("GNU Radio", signal.gnuradio("analogue.demodulator"), items // 10, target=5),
            Contender("liquid-dsp", signal.liquid(_liquid_demodulator), items // 30, target=5),
        ],
        check_items=CHECK_SAMPLES,
        agree=lambda ours, theirs: close(1e-5)(ours[1:], theirs[1:]),
    )


def _first_order(block: Any) -> tuple[list[float], list[float]]:
    """Read a first-order filter's b and a from its impulse response."""
    h = testing.run_block(block, np.float32([1, 0, 0]), tags=[(0, "rx_rate", 48e3)]).data.tolist()
    return [h[0], h[1] - h[0] * h[2] / h[1]], [1, -h[2] / h[1]]


def _same_audio(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # On noise, an angle near ±π may round either way, and then leaves a click.
    errors = np.abs(ours[: len(theirs)] - theirs)
    return len(theirs) > 0.9 * len(ours) and bool(np.median(errors) < 0.01 * ours.std())


def _liquid_receiver(
    library: ctypes.CDLL, shift: float, gain: float, channel: Any, audio: Any, tail: Any
) -> Work:
    def decimator(kind: str, dtype: type, down: int, taps: list[float]) -> Work:
        handle = _create(library, kind, down, np.float32(taps).ctypes, len(taps))
        return _block_call(getattr(library, f"{kind}_execute_block"), handle, dtype, down)

    oscillator = _create(library, "nco_crcf", 0)
    library.nco_crcf_set_frequency(oscillator, ctypes.c_float(2 * np.pi * shift))
    b, a = np.float32(tail)
    last = _create(library, "iirfilt_rrrf", b.ctypes, len(b), a.ctypes, len(a))
    stages = [
        decimator("firdecim_crcf", np.complex64, *channel),
        _liquid_demodulator(library, gain),
        decimator("firdecim_rrrf", np.float32, *audio),
        _block_call(library.iirfilt_rrrf_execute_block, last, np.float32),
    ]

    def work(x: np.ndarray) -> np.ndarray:
        y = np.empty_like(x)
        library.nco_crcf_mix_block_down(oscillator, x.ctypes, y.ctypes, len(x))
        for stage in stages:
            y = stage(y)
        return y

    return work


@case
def broadcast_fm(settings: Settings) -> Iterator[Race]:
    """The receiver of flowgraphs/radio/broadcast_fm.py, from 2.4 MS/s to audio."""
    script = runpy.run_path(str(HERE.parents[1] / "flowgraphs" / "radio" / "broadcast_fm.py"))
    # A batch makes whole samples of audio.
    signal = Feed(settings, Feed(settings).samples[:64_000])
    items = settings.size(400_000_000, quick=100_000)

    def run(items: int, checking: bool, stages: list[Any] | None = None, **how: Any) -> Run:
        source = blocks.VectorSource(signal.samples, repeat=True, sample_rate=RATE)
        stages = stages or script["receiver"](RATE, OFFSET)
        return run_row(items, checking, source, *stages, **{"chunk": script["CHUNK"]} | how)

    # The rivals get the very filters that our blocks design in a run.
    tuner, _, low_pass, *last = stages = script["receiver"](RATE, OFFSET)
    run(1000, False, stages)
    tail = zip(*map(_first_order, last), strict=True)
    design = {
        "shift": OFFSET / RATE,
        "gain": RATE / 10 / (2 * np.pi * script["DEVIATION"]),
        "channel": (10, tuner.taps.tolist()),
        "audio": (5, low_pass.taps.tolist()),
        "tail": [np.convolve(*pair).tolist() for pair in tail],
    }
    theirs = functools.partial(signal.gnuradio, "analogue.receiver", **design)
    by_liquid = signal.liquid(functools.partial(_liquid_receiver, **design))
    yield Race(
        "broadcast FM receiver",
        Contender("cptdsp", run, items),
        [
            *(
                Contender(f"GNU Radio, {form}", theirs(form=form), items // 4, target=3)
                for form in ("translating FIR", "translating FFT", "rotator and FIR")
            ),
            Contender("liquid-dsp", by_liquid, items // 20, target=3),
            Contender("cptdsp, default chunk", functools.partial(run, chunk=None), items),
        ],
        check_items=CHECK_SAMPLES,
        agree=_same_audio,
    )
