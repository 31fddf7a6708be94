"""Finding devices by approximate message passing."""

import math

import numpy as np
from numpy import float32

from ....runtime.arrays import Array
from ....runtime.kernels.jit import inline, kernel
from ....runtime.model.compiled import Arguments
from .codebook import (
    Codebook,
    empty_matches,
    inner,
    make_codebook,
    match_all,
    sum_energies,
)
from .detector import SetDetector, evidence, take_likeliest

# Short signatures make the rounds overshoot, and more so with many antennas. So a round takes only
# this share of its step, over √M.
_DAMPING = 0.8
_MOST_WHOLE_STEPS = 32
# The rounds end when one would move z by less than this share of its energy.
_SETTLED = 1e-3
# A device with lower odds than this counts as idle, which spares nearly all of them any work.
_LEAST_LOG_ODDS = -5.0
_LEAST_DISTURBANCE = 1e-3

# The codebook, a signature's energy over σ², and the log of the odds that a device is active.
Model = tuple[Codebook, float, float]


@inline
def _denoise(model: Model, r: Array, energies: Array, tau: float, x: Array, z: Array) -> float:
    """Add η(r) to x and take A η(r) from z. Return the sum of η's slopes, for Onsager's term."""
    book, snr, log_odds = model
    antennas, symbols = z.shape
    shrink, bias = snr / (snr + tau), log_odds + evidence(0.0, snr / tau, antennas)
    least_energy, slopes = float32((_LEAST_LOG_ODDS - bias) * tau / shrink), 0.0
    for device in range(len(book.signatures)):
        if energies[device] < least_energy:
            continue
        exponent = energies[device] * shrink / tau
        chance = 1 / (1 + math.exp(-exponent - bias))
        slopes += shrink * chance * (1 + (1 - chance) * exponent / antennas)
        for m in range(antennas):
            mean = chance * shrink * complex(r[m, 0, device], r[m, 1, device])
            x[m, 0, device] += mean.real
            x[m, 1, device] += mean.imag
            for n in range(symbols):
                z[m, n] -= mean * book.signatures[device, n]
    return slopes


@inline
def pass_messages(model: Model, y: Array) -> tuple[Array, float]:
    """Return each device's Σₘ |r|², and τ², once the rounds have settled."""
    book, (antennas, symbols), step = model[0], y.shape, _DAMPING / math.sqrt(len(y))
    r = empty_matches(book, antennas)
    energies = np.empty(r.shape[2], float32)
    # The damped x is `step` times this.
    sums = empty_matches(book, antennas)
    sums[:] = 0
    z, residual, moved = y.copy(), y.copy(), np.inf
    flat_r, flat_sums, flat_z, flat_residual = r.ravel(), sums.ravel(), z.ravel(), residual.ravel()
    for _ in range(int(_MOST_WHOLE_STEPS / step)):
        tau = max(inner(flat_z, flat_z).real / z.size, _LEAST_DISTURBANCE)
        for m in range(antennas):
            match_all(book.tiles, z[m], r[m])
        for n in range(r.size):
            flat_r[n] += float32(step) * flat_sums[n]
            flat_sums[n] *= float32(1 - step)
        sum_energies(r, energies)
        if moved < _SETTLED * tau * z.size:
            break
        for n, symbol in enumerate(y.ravel()):
            flat_residual[n] = symbol
        onsager, moved = _denoise(model, r, energies, tau, sums, residual) / symbols, 0.0
        for n in range(z.size):
            change = flat_residual[n] + (onsager - 1) * flat_z[n]
            flat_z[n] += step * change
            moved += change.real**2 + change.imag**2
    return energies[: len(book.signatures)], tau


class MessagePassing(SetDetector):
    """AMP: estimates every device's channel x in y = A x + w, and finds those that stand out.

        r = x + Aᴴz,     x ← η(r),     z ← y − A x + z · Σᵢ η′(rᵢ) / L

    The last term, Onsager's, makes each rᵢ behave as the true channel plus Gaussian noise of the
    power τ² = ‖z‖² / L. So η is the posterior mean of a channel that is Rayleigh or 0, and τ² is
    predicted by state evolution (Liu and Yu, "Massive connectivity with massive MIMO", 2018). That
    holds for long signatures; with short ones and many antennas, `CovarianceDescent` is better.

    >>> signatures = np.exp(2j * np.pi * np.random.default_rng(1).random((100, 32)))
    >>> amp = MessagePassing(signatures, power=1, noise_power=0.01, prior=[1, 1, 1, 1])
    >>> amp(2j * signatures[70] - signatures[4])
    array([[70,  4, -1]], dtype=int32)

    Ports: as for `CovarianceDescent`.

    Args:
        signatures, noise_power, prior, count: as for `CoherentSearch`.
        power: a device's mean power on arrival at each antenna, in mW.
    """

    _passes = 10

    def _make_model(self, signatures: Array, snr: float, prior: Array) -> Arguments:
        share = np.clip(prior @ np.arange(len(prior)) / len(signatures), 1e-9, 1 - 1e-9)
        return make_codebook(signatures, gram=False), snr, math.log(share / (1 - share))

    @kernel
    def _search(model: Model, y: Array, costs: Array, found: Array) -> None:
        energies, tau = pass_messages(model, y)
        snr = model[1] / tau
        slope, offset = float32(snr / (1 + snr) / tau), float32(evidence(0.0, snr, len(y)))
        for n in range(len(energies)):
            energies[n] = slope * energies[n] + offset
        take_likeliest(energies, costs, found)
