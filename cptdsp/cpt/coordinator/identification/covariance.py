"""Finding devices by estimating every device's power."""

import numpy as np

from ....runtime.arrays import Array
from ....runtime.kernels.jit import kernel
from ....runtime.model.compiled import Arguments
from .codebook import Codebook, place_of_largest
from .detector import SetDetector, evidence, take_likeliest
from .gaussian_fit import change_power, fit_of_noise, gain, precise_codebook

# The descent ends when no step raises the log-likelihood by this much.
_SETTLED = 0.05
_MOST_STEPS_A_DEVICE = 10


class CovarianceDescent(SetDetector):
    """Covariance ML: finds the powers γ ≥ 0 under which the antennas' symbols are most likely.

        minimise   ln |Σ| + Σₘ yₘᴴ Σ⁻¹ yₘ / M,     Σ = σ² I + Σᵢ γᵢ aᵢaᵢᴴ

    It is the coordinate descent of Fengler, Haghighatshoar, Jung and Caire (arXiv:1910.11266),
    always along the device that gains the most. A device is then found if its γ speaks for it
    more than the prior does against it. With many antennas, K may be far above L.

    >>> signatures = np.array([[1, 1, 1], [1, -1, 1], [1, 1j, -1], [1j, 1, -1], [1, 1, -1j]])
    >>> y = np.array([[0, 1, 0, 0, 1j], [0, -1j, 0, 0, 1]]) @ signatures
    >>> CovarianceDescent(signatures, power=1, noise_power=0.01, prior=[1, 1, 1], antennas=2)(
    ...     y.ravel()
    ... ).sum().item()
    5

    Ports: `in` has M bursts of L symbols a slot, in √mW, one antenna after the other. `out` has
    a row a slot: the devices found, and then −1. A slot with a NaN or infinite sample finds nobody.

    Args:
        signatures, noise_power, prior, count: as for `CoherentSearch`. L may be up to 1024.
        power: a device's mean power on arrival at each antenna, in mW.
    """

    def _make_model(self, signatures: Array, snr: float, prior: Array) -> Arguments:
        return precise_codebook(signatures), snr

    @kernel
    def _search(model: tuple[Codebook, float], y: Array, costs: Array, found: Array) -> None:
        book, snr = model
        fit, antennas, devices = fit_of_noise(book, y), len(y), len(book.signatures)
        powers, novelties, energies = fit.powers, fit.novelties, fit.energies
        changes, gains = np.empty(devices), np.empty(devices, np.float32)
        for _ in range(_MOST_STEPS_A_DEVICE * devices):
            for n in range(devices):
                best_change = (energies[n] / (antennas * novelties[n]) - 1) / novelties[n]
                changes[n] = best_change if best_change > -powers[n] else -powers[n]
                gains[n] = gain(changes[n], novelties[n], energies[n], antennas)
            device = place_of_largest(gains)
            if not gains[device] > _SETTLED:
                break
            change_power(book, fit, device, changes[device])
        for n in range(devices):
            # What the device's match would be if it alone were taken out of Σ.
            share = 1 - powers[n] * novelties[n]
            energy = energies[n] / (novelties[n] * share)
            gains[n] = evidence(energy, snr * novelties[n] / share, antennas)
        take_likeliest(gains, costs, found)
