"""The CPT chains in vectorised single-precision NumPy, symbol by symbol, on one core.

Arrays are [symbol, device, slot], so that NumPy's inner loops are long, and a batch stays in cache.
Nothing here comes from cptdsp, which makes it a check of our results too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

BATCH_SLOTS = 4096


@dataclass(frozen=True)
class Model:
    """A scheme's constants, in mW. K ≈ slope · statistic + intercept."""

    active: int
    downlink_symbols: int
    uplink_symbols: int
    downlink_power: float
    noise_power: float
    path_gains: list[float]
    thresholds: list[float]
    amplitude: float
    slope: float
    intercept: float


def default_model(scheme: str) -> Model:
    """Return "u-cpt" or "a-cpt-d" in the default scenario."""
    from scipy.special import expi

    active, devices, n1, n2, xi = 5, 1000, 2, 4, 0.01
    downlink, received, noise = 1e3, 1e-11, 1e-12
    area = (np.arange(devices) + 0.5) / devices
    distance_km = np.sqrt(0.025**2 + area * (0.5**2 - 0.025**2))
    gains = np.random.default_rng(0).permutation(1e-13 * distance_km**-3.76)
    if scheme == "u-cpt":
        estimator = (received**0.5, 1 / received, -noise / (n1 + n2) / received)
        return Model(active, 0, n1 + n2, downlink, noise, gains.tolist(), [], *estimator)
    rho = float(-received * (1 - xi) / expi(np.log(1 - xi)))
    thresholds = -(gains + noise / (n1 * downlink)) * np.log(1 - xi)
    silent = xi / (1 - xi) ** 2
    estimator = (rho**0.5, (1 + silent) / rho**0.5, silent)
    return Model(active, n1, n2, downlink, noise, gains.tolist(), thresholds.tolist(), *estimator)


def generator() -> np.random.Generator:
    """Return NumPy's fastest generator."""
    return np.random.Generator(np.random.SFC64(1))


def gaussian(random: np.random.Generator, power: float, *shape: int) -> np.ndarray:
    parts = random.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= np.float32(np.sqrt(power / 2))
    return parts.view(np.complex64)


def batches(total: int, size: int) -> Iterator[int]:
    return (min(size, total - start) for start in range(0, total, size))


def received_symbols(model: Model, slots: int) -> Iterator[np.ndarray]:
    """Yield what the coordinator receives, as batches of [symbol, slot]."""
    random = generator()
    amplitudes = np.sqrt(model.path_gains).astype(np.float32)
    thresholds = np.array(model.thresholds, np.float32)
    beacon = np.full((model.downlink_symbols, 1, 1), model.downlink_power**0.5, np.complex64)
    pilot = np.full((model.uplink_symbols, 1, 1), model.amplitude, np.complex64)
    for count in batches(slots, BATCH_SLOTS):
        devices = random.integers(len(amplitudes), size=(model.active, count))
        amplitude = amplitudes[devices]
        h = gaussian(random, 1, model.active, count) * amplitude
        if model.downlink_symbols:
            heard = beacon * h + gaussian(random, model.noise_power, len(beacon), *h.shape)
            estimate = (heard * (1 / (len(beacon) * beacon))).sum(axis=0)
            strength = estimate.real**2 + estimate.imag**2
            weights = estimate.conj() * ((strength >= thresholds[devices]) / strength)
        else:
            weights = 1 / amplitude
        received = (pilot * weights * h).sum(axis=1)
        yield received + gaussian(random, model.noise_power, *received.shape)


def count(model: Model, received: np.ndarray) -> np.ndarray:
    """Return K for each slot of [symbol, slot]."""
    zeta = received.sum(axis=0) * (1 / len(received))
    statistic = zeta.real if model.downlink_symbols else zeta.real**2 + zeta.imag**2
    relaxed = statistic * model.slope + model.intercept
    return np.rint(relaxed).clip(0, len(model.path_gains)).astype(np.int32)


def simulate(model: Model, slots: int) -> Iterator[np.ndarray]:
    return (count(model, received) for received in received_symbols(model, slots))


def detect(model: Model, path: Path, samples: int) -> Iterator[np.ndarray]:
    with path.open("rb") as file:
        for size in batches(samples, 4 * BATCH_SLOTS * model.uplink_symbols):
            received = np.fromfile(file, np.complex64, size)
            yield count(model, received.reshape(-1, model.uplink_symbols).T)
