"""Finding devices by approximate message passing."""

import math

import numpy as np
from numpy import float32

from ....runtime.arrays import Array
from ....runtime.kernels.jit import inline, kernel
from ....runtime.model.compiled import Arguments
from .codebook import (
    Codebook,
    add_multiple,
    empty_matches,
    inner,
    make_codebook,
    match_all,
    subtract,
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
def _denoise(
    model: Model, r: Array, energies: Array, tau: float, devices: Array, means: Array
) -> tuple[int, float]:
    """List the devices that may be active, with their η(r) at each antenna.

    Return their number, and the sum of η's slopes for Onsager's term.
    """
    book, snr, log_odds = model
    antennas, count = len(r), 0
    shrink, bias = snr / (snr + tau), log_odds + evidence(0.0, snr / tau, antennas)
    least_energy, slopes = float32((_LEAST_LOG_ODDS - bias) * tau / shrink), 0.0
    # With no branch, which the processor would guess wrongly at every such device.
    for device in range(len(book.signatures)):
        devices[np.uint64(count)] = device
        count += energies[device] >= least_energy
    for k, device in enumerate(devices[:count]):
        exponent = energies[device] * shrink / tau
        chance = 1 / (1 + math.exp(-exponent - bias))
        slopes += shrink * chance * (1 + (1 - chance) * exponent / antennas)
        for m in range(antennas):
            means[m, k] = chance * shrink * complex(r[m, 0, device], r[m, 1, device])
    return count, slopes


@inline
def pass_messages(model: Model, y: Array) -> tuple[Array, float]:
    """Return each device's Σₘ |r|², and τ², once the rounds have settled."""
    book, (antennas, symbols), step = model[0], y.shape, _DAMPING / math.sqrt(len(y))
    heard, matches = empty_matches(book, antennas), empty_matches(book, antennas)
    # The damped x is `step` times `sums`.
    r, sums = empty_matches(book, antennas), empty_matches(book, antennas)
    energies, devices = np.empty(r.shape[2], float32), np.empty(r.shape[2], np.int64)
    means = np.empty((antennas, len(devices)), np.complex64)
    z, residual, moved = y.copy(), np.empty(symbols, y.dtype), np.inf
    for m in range(antennas):
        match_all(book.tiles, y[m], heard[m])
    flat_r, flat_sums, flat_matches = r.ravel(), sums.ravel(), matches.ravel()
    flat_heard = heard.ravel()
    for n in range(r.size):
        flat_matches[n], flat_sums[n] = flat_heard[n], 0
    for _ in range(int(_MOST_WHOLE_STEPS / step)):
        tau = max(inner(z.ravel(), z.ravel()).real / z.size, _LEAST_DISTURBANCE)
        for n in range(r.size):
            flat_r[n] = flat_matches[n] + float32(step) * flat_sums[n]
            flat_sums[n] *= float32(1 - step)
        sum_energies(r, energies)
        if moved < _SETTLED * tau * z.size:
            break
        count, slopes = _denoise(model, r, energies, tau, devices, means)
        onsager, moved = slopes / symbols, 0.0
        for m in range(antennas):
            for n in range(symbols):
                residual[n] = y[m, n]
            for k in range(count):
                mean, device = means[m, k], devices[k]
                sums[m, 0, device] += mean.real
                sums[m, 1, device] += mean.imag
                add_multiple(-np.complex128(mean), book.signatures[device], residual)
            for n in range(symbols):
                change = residual[n] + (onsager - 1) * z[m, n]
                z[m, n] += step * change
                moved += change.real**2 + change.imag**2
            if not len(book.gram) or 2 * count > symbols:
                match_all(book.tiles, z[m], matches[m])
                continue
            # Matches are linear, so with few devices it is quicker to take the same step on them.
            subtract(heard[m], means[m, :count], book.gram, devices, r[m])
            of_z, of_residual = matches[m].ravel(), r[m].ravel()
            kept, share = float32(1 + step * (onsager - 1)), float32(step)
            for n in range(len(of_z)):
                of_z[n] = kept * of_z[n] + share * of_residual[n]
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
        return make_codebook(signatures, gram=True), snr, math.log(share / (1 - share))

    @kernel
    def _search(model: Model, y: Array, costs: Array, found: Array) -> None:
        energies, tau = pass_messages(model, y)
        snr = model[1] / tau
        slope, offset = float32(snr / (1 + snr) / tau), float32(evidence(0.0, snr, len(y)))
        for n in range(len(energies)):
            energies[n] = slope * energies[n] + offset
        take_likeliest(energies, costs, found)
