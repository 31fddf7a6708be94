"""Faults of a radio's front end, in NumPy. Each returns a function of the samples.

Times are in symbols, frequencies in symbol rates, and levels in dB over one device.
"""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np

from cptdsp import cpt
from cptdsp.experiments import detect, record

SPS = 4
SCENARIO = cpt.Scenario()
FRAME, LEAD = 6528, 8  # Symbols in a full frame, and before the first.


@functools.lru_cache(maxsize=4)
def waveform(slots, scenario=SCENARIO, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder, "x.npy"), scenario, slots=slots, samples_per_symbol=SPS, seed=seed)
        return np.load(Path(folder, "x.npy")).astype(complex)


def heard(x, *faults, scenario=SCENARIO, offset=0.0):
    """Return what `detect` makes of the samples after the faults, and its warnings."""
    for fault in faults:
        x = fault(x)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.save(Path(folder, "x.npy"), x.astype(np.complex64))
        rates = {"sample_rate": SPS, "symbol_rate": 1, "signal_offset": offset}
        result = detect(Path(folder, "x.npy"), scenario, **rates)
    return result, [str(warning.message) for warning in caught]


def success(result, truth=5):
    return 100 * np.mean(result.k_hat == truth)


def _times(x):
    return np.arange(len(x)) / SPS


def _amplitude(level_db):
    """Of a sample that has this level after the matched filter, if it lies within the band."""
    return 10 ** ((SCENARIO.rx_power_dbm + level_db) / 20) / np.sqrt(SPS)


def _white(x, seed):
    return np.random.default_rng(seed).normal(size=2 * len(x)).view(complex) * np.sqrt(SPS / 2)


def _filtered(x, response):
    return np.fft.ifft(np.fft.fft(x) * response(np.fft.fftfreq(len(x), 1 / SPS)))


def _rms(x):
    return np.sqrt(np.mean(abs(x) ** 2))


def shift(frequency):
    return lambda x: x * np.exp(2j * np.pi * frequency * _times(x))


def gain(factor, dc_db=-np.inf):
    return lambda x: factor * (x + _amplitude(dc_db))


def tone(level_db, frequency, drift=0.0, wander=0.0, phase=1.0):
    """It moves by `drift` in each frame, and its phase walks by `wander` radians RMS in one."""

    def fault(x):
        t = _times(x)
        walk = np.cumsum(_white(x, 9).real) * wander * np.sqrt(2 / FRAME) / SPS
        angles = 2 * np.pi * t * (frequency + drift * t / (2 * FRAME)) + walk + phase
        return x + _amplitude(level_db) * np.exp(1j * angles)

    return fault


def echo(level_db, delay, phase=0.0):
    size = 10 ** (level_db / 20) * np.exp(1j * phase)
    return lambda x: _filtered(x, lambda f: 1 + size * np.exp(-2j * np.pi * f * delay))


def imbalance(gain_db, phase_deg):
    angle = np.radians(phase_deg)
    size = 10 ** (gain_db / 20)
    return lambda x: x.real + 1j * size * (x.imag * np.cos(angle) + x.real * np.sin(angle))


def rapp(backoff_db, smoothness=2):
    def fault(x):
        ratio = abs(x) / (_rms(x) * 10 ** (backoff_db / 20))
        return x / (1 + ratio ** (2 * smoothness)) ** (0.5 / smoothness)

    return fault


def saleh(backoff_db):
    def fault(x):
        power = abs(x / _rms(x)) ** 2 / 10 ** (backoff_db / 10)
        return x / (1 + power) * np.exp(1j * np.pi / 3 * power / (1 + power))

    return fault


def soft_rails(backoff_db):
    def fault(x):
        limit = _rms(x) * 10 ** (backoff_db / 20)
        return limit * (np.tanh(x.real / limit) + 1j * np.tanh(x.imag / limit))

    return fault


def clipping(backoff_db):
    def fault(x):
        limit = _rms(x) * 10 ** (backoff_db / 20)
        return np.clip(x.real, -limit, limit) + 1j * np.clip(x.imag, -limit, limit)

    return fault


def bits(count):
    def fault(x):
        step = 2 * max(abs(x.real).max(), abs(x.imag).max()) / 2**count
        return np.round(x / step) * step

    return fault


def phase_noise(rms_deg, bandwidth):
    def fault(x):
        angles = _filtered(_white(x, 1), lambda f: 1 / (1 + 1j * f / bandwidth)).real
        return x * np.exp(1j * np.radians(rms_deg) * angles / angles.std())

    return fault


def burst(level_db, start, length, frequency=None):
    """In every frame: white noise, or a carrier."""

    def fault(x):
        t = _times(x)
        shape = _white(x, 2) if frequency is None else np.exp(2j * np.pi * frequency * t + 1j)
        return x + _amplitude(level_db) * shape * ((t - LEAD - start) % FRAME < length)

    return fault


def impulses(level_db, rate):
    """Single samples, with that level in the symbol that they fall on."""

    def fault(x):
        hits = np.random.default_rng(3).random(len(x)) < rate / SPS
        return x + _amplitude(level_db) * np.sqrt(SPS) * _white(x, 4) * hits

    return fault


def gain_step(size_db, start, length):
    return lambda x: x * 10 ** (size_db / 20 * ((_times(x) - LEAD - start) % FRAME < length))


def ripple(depth, period):
    return lambda x: x * (1 + depth * np.sin(2 * np.pi * _times(x) / period))


def low_pass(corner, order):
    """Butterworth's, with its phase."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return lambda x: _filtered(x, lambda f: 1 / np.prod([1j * f / corner - p for p in poles], 0))


def dc_blocker(corner):
    return lambda x: _filtered(x, lambda f: 1j * f / (1j * f + corner))


def noise(level_db):
    return lambda x: x + _amplitude(level_db) * _white(x, 5)


def neighbor(level_db, frequency, width):
    def fault(x):
        other = _filtered(_white(x, 6), lambda f: abs(f - frequency) < width / 2)
        return x + _amplitude(level_db) * other / _rms(other)

    return fault


def leak(level_db, frequency=0.0):
    """The coordinator's own downlink pilot in its place, in frames of the default shape."""

    def fault(x):
        symbol = (np.arange(len(x) // SPS) - LEAD) % FRAME - 232
        place = symbol % 774
        pulses = np.zeros(len(x), complex)
        pulses[::SPS] = (symbol >= 0) & (symbol < 8 * 774) & (place < 750) & (place % 6 < 2)
        shaped = _filtered(
            pulses, lambda f: np.cos(np.pi / 2 * np.clip((abs(f) - 0.325) / 0.35, 0, 1))
        )
        return x + _amplitude(level_db) * SPS * shift(frequency)(shaped) * np.exp(2j)

    return fault
