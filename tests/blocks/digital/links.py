"""Signals for the tests of the synchronisers, from formulas."""

import numpy as np

from tests.blocks.signals import noise

_LEVELS = np.arange(-3, 4, 2)
POINTS = {
    "bpsk": np.array([-1, 1 + 0j]),
    "qpsk": np.exp(2j * np.pi * (np.arange(4) + 0.5) / 4),
    "8psk": np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8),
    "16qam": np.add.outer(_LEVELS, 1j * _LEVELS).ravel() / np.sqrt(10),
}
# What may come between two bursts, and must leave no block dead.
UPSETS = {
    "nan": lambda: np.full(40, np.nan),
    "infinity": lambda: np.array([np.inf, 1, -np.inf, 1] * 10),
    "spike": lambda: np.array([3e38, -3e38, 1e20, 0] * 10),
    "silence": lambda: np.zeros(200_000),
    "denormals": lambda: 1e-42 * noise(20_000, complex),
    "constant": lambda: np.ones(200_000),
    "loud noise": lambda: 30 * noise(200_000),
    "faint noise": lambda: 1e-3 * noise(200_000),
}


def symbols(name, count, seed=0):
    return np.random.default_rng(seed).choice(POINTS[name], count).astype(np.complex64)


def waveform(sent, period, *, late=0.0, rolloff=0.35):
    """Raised-cosine pulses, as behind a matched filter; symbol k is at (k + late) · period."""
    t = np.arange(round(len(sent) * period)) / period - late + 1e-7
    k = np.floor(t).astype(int) + np.arange(-9, 11)[:, None]
    pulses = np.sinc(t - k) * np.cos(np.pi * rolloff * (t - k)) / (1 - (2 * rolloff * (t - k)) ** 2)
    return (np.take(sent, k, mode="wrap") * pulses).sum(axis=0).astype(np.complex64)


def noisy(x, snr_db, seed=1):
    return (x + noise(len(x), seed=seed) * np.sqrt(10 ** (-snr_db / 10) / 2)).astype(np.complex64)


def misses(y, name):
    """Return each sample's distance from the nearest point."""
    return abs(y[:, None] - POINTS[name]).min(axis=1)


def settled_after(is_bad):
    return np.flatnonzero(np.append(True, is_bad))[-1]


def decibels(error):
    return 10 * np.log10(np.mean(abs(error) ** 2))
