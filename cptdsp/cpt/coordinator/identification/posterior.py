"""Finding the most probable set of devices, when their mean power is known."""

import numpy as np
from numpy import uint64

from ....runtime.arrays import Array
from ....runtime.kernels.jit import inline, kernel
from ....runtime.model.compiled import Arguments
from .codebook import Codebook, place_of_largest
from .detector import SetDetector, is_among, mark_of
from .gaussian_fit import change_power, fit_of_noise, gain, precise_codebook

# A walk ends once this much work, in symbols of all signatures, has brought no better set. So a
# small cell, whose steps are cheap, gets more of them, within these bounds.
_FRUITLESS_WORK = 1 << 15
_LEAST_STEPS, _MOST_STEPS = 8, 256
_ENOUGH_AGREEING, _MOST_WALKS = 3, 12

# The codebook, a signature's energy over σ², and the steps that a walk may take in vain.
_Model = tuple[Codebook, float, int]


@inline
def _best_new_flip(drops: Array, mark: uint64, visited: Array) -> int:
    """Return the device whose flip lowers the cost most, and leads to a set not yet visited."""
    while True:
        device = place_of_largest(drops)
        if not drops[device] > -np.inf:
            return -1
        if not is_among(mark ^ mark_of(device), visited):
            return device
        drops[device] = -np.inf


@inline
def _walk(model: _Model, y: Array, costs: Array, avoided: Array) -> tuple[Array, float, uint64]:
    """Return the powers of the best set on the way, its cost, and the mark of the first step."""
    book, snr, patience = model
    fit, antennas = fit_of_noise(book, y), len(y)
    powers, novelties, energies = fit.powers, fit.novelties, fit.energies
    drops, visited, mark = np.empty(len(powers), np.float32), avoided, uint64(0)
    best, lowest, fruitless = powers.copy(), costs[0], 0
    size, log_likelihood = 0, 0.0
    while fruitless < patience:
        joining = costs[size + 1] - costs[size] if size + 1 < len(costs) else np.inf
        leaving = costs[size - 1] - costs[size] if size else np.inf
        # Only their difference counts, and float32 would lose the gains beside a large cost.
        least = min(joining, leaving)
        for n in range(len(powers)):
            rise = gain(snr - 2 * powers[n], novelties[n], energies[n], antennas)
            drops[n] = rise - ((leaving if powers[n] else joining) - least)
        device = _best_new_flip(drops, mark, visited) if least < np.inf else -1
        if device < 0:
            break
        change = snr - 2 * powers[device]
        log_likelihood += gain(change, novelties[device], energies[device], antennas)
        change_power(book, fit, device, change)
        size += 1 if change > 0 else -1
        mark ^= mark_of(device)
        visited, fruitless = np.append(visited, mark), fruitless + 1
        if costs[size] - log_likelihood < lowest:
            best, lowest, fruitless = powers.copy(), costs[size] - log_likelihood, 0
    return best, lowest, visited[min(len(avoided), len(visited) - 1)]


class MaximumPosteriorSearch(SetDetector):
    """Finds the most probable set S of devices, whose Rayleigh channels are unknown.

        minimise   M ln |Σ| + Σₘ yₘᴴ Σ⁻¹ yₘ − ln P(S),     Σ = σ² I + p Σ_S aᵢaᵢᴴ

    From the empty set, each step adds or removes the device that lowers this most. A walk never
    returns to a set, so where no step helps it takes the least harmful, and thus tries swaps.
    Walks start from different devices until three agree on the best set, or twelve are done.

    >>> signatures = np.array([[1, 1, 1], [1, -1, 1], [1, 1j, -1], [1j, 1, -1], [1, 1, -1j]])
    >>> search = MaximumPosteriorSearch(signatures, power=1, noise_power=0.001, prior=[1, 1, 1])
    >>> search(0.5j * signatures[1] - signatures[4])
    array([[1, 4]], dtype=int32)

    Ports: as for `CovarianceDescent`.

    Args:
        signatures, noise_power, prior, count: as for `CoherentSearch`. L may be up to 1024.
        power: p, a device's mean power on arrival at each antenna, in mW.
    """

    def _make_model(self, signatures: Array, snr: float, prior: Array) -> Arguments:
        patience = min(max(_FRUITLESS_WORK // signatures.size, _LEAST_STEPS), _MOST_STEPS)
        return precise_codebook(signatures), snr, patience

    @kernel
    def _search(model: _Model, y: Array, costs: Array, found: Array) -> None:
        best, lowest, agreeing = np.zeros(len(model[0].signatures)), costs[0], 0
        # The empty set, and those with which a walk has begun.
        avoided = np.zeros(1, uint64)
        for _ in range(_MOST_WALKS):
            powers, cost, first = _walk(model, y, costs, avoided)
            avoided = np.append(avoided, first)
            if np.array_equal(powers, best):
                agreeing += 1
            elif cost < lowest:
                best, lowest, agreeing = powers, cost, 1
            if agreeing == _ENOUGH_AGREEING:
                break
        taken = 0
        for device in range(len(best)):
            if best[device]:
                found[taken], taken = device, taken + 1
