"""The likelihood of devices whose channels are unknown, and how it moves with one device's power.

With Rayleigh channels, each antenna's yₘ is CN(0, Σ), where Σ = I + Σᵢ γᵢ aᵢaᵢᴴ and γᵢ is device
i's power, or 0 if it is idle. Changing one γ changes Σ by a matrix of rank one, so all that the
likelihood needs can be updated without ever inverting Σ.
"""

from typing import NamedTuple

import numpy as np

from ....blocks._logs import log
from ....runtime.arrays import Array
from ....runtime.errors import ParameterError
from ....runtime.kernels.jit import inline, kernel
from .codebook import (
    Codebook,
    empty_matches,
    make_codebook,
    match_all,
    subtract,
    sum_energies,
)

_MOST_SYMBOLS = 1024


class Fit(NamedTuple):
    """The powers γ as they stand. All but `inverse` have a column for each device.

    Attributes:
        inverse: Σ⁻¹.
        novelties: aᴴΣ⁻¹a, which is 1 for a signature that Σ knows nothing of.
        matches: aᴴΣ⁻¹yₘ, for each antenna.
        energies: the sum of their |·|².
    """

    powers: Array
    inverse: Array
    novelties: Array
    matches: Array
    energies: Array


def precise_codebook(signatures: Array) -> Codebook:
    if (symbols := signatures.shape[1]) > _MOST_SYMBOLS:
        raise ParameterError(
            f"this detector takes signatures of up to {_MOST_SYMBOLS} symbols, not {symbols}"
        )
    # A strong device's novelty is a small difference of large numbers.
    return make_codebook(signatures, np.float64, gram=False)


@inline
def fit_of_noise(book: Codebook, y: Array) -> Fit:
    """Return the fit in which every device is idle."""
    matches, inverse = empty_matches(book, len(y)), np.zeros((y.shape[1], y.shape[1]), y.dtype)
    for antenna in range(len(y)):
        match_all(book.tiles, y[antenna], matches[antenna])
    for n in range(len(inverse)):
        inverse[n, n] = 1
    columns = matches.shape[2]
    energies = np.empty(columns)
    sum_energies(matches, energies)
    return Fit(np.zeros(len(book.signatures)), inverse, np.ones(columns), matches, energies)


@inline
def gain(change: float, novelty: float, energy: float, antennas: int) -> float:
    """Return the rise in the log-likelihood if a device's power changed by this much."""
    growth = 1 + change * novelty
    return change * energy / growth - antennas * log(growth)  # type: ignore[no-any-return]


@kernel
def change_power(book: Codebook, fit: Fit, device: int, change: float) -> None:
    """With u = Σ⁻¹a, Sherman and Morrison's formula takes `weight` · u uᴴ from Σ⁻¹."""
    signature, inverse = book.signatures[device], fit.inverse
    u = np.zeros_like(signature)
    for row in range(len(u)):
        for n in range(len(u)):
            u[n] += inverse[row, n].conjugate() * signature[row]
    weight = change / (1 + change * fit.novelties[device])
    for row in range(len(u)):
        scaled = weight * u[row]
        for n in range(len(u)):
            inverse[row, n] -= scaled * u[n].conjugate()

    overlaps, own = empty_matches(book, 1)[0], np.empty(1, np.complex128)
    match_all(book.tiles, u, overlaps)
    for n in range(len(fit.novelties)):
        fit.novelties[n] -= weight * (overlaps[0, n] ** 2 + overlaps[1, n] ** 2)
    for antenna in range(len(fit.matches)):
        matches = fit.matches[antenna]
        own[0] = weight * complex(matches[0, device], matches[1, device])
        subtract(matches, own, overlaps, (0,), matches)
    sum_energies(fit.matches, fit.energies)
    fit.powers[device] += change
