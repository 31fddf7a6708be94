"""Finding devices one at a time, by orthogonal matching pursuit."""

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from ....runtime.arrays import Array
from ....runtime.errors import ParameterError
from ....runtime.kernels.jit import inline, kernel
from ....runtime.model.compiled import Arguments
from ....runtime.model.parameters import Parameter, one_of
from ...signals.pilots import check_signatures
from .codebook import (
    Codebook,
    add_multiple,
    empty_matches,
    fetch_matches,
    inner,
    make_codebook,
    match_all,
    place_of_largest,
    subtract,
    sum_energies,
)
from .detector import NOBODY, SetDetector, evidence, is_past_best

_STOPS = ("count", "residual", "correlation", "posterior")
# A signature with less of its energy outside the span of those chosen says nothing new.
_DEPENDENT = 1e-6


@inline
def _part_along(along: Array, energy: float, x: Array) -> complex:
    """Return how many times x holds a vector of this energy."""
    product = inner(along, x)
    return complex(product.real / energy, product.imag / energy)


class OrthogonalMatchingPursuit(SetDetector):
    """Finds which devices are in a slot's sum y = Σᵢ gᵢ aᵢ + w, one device at a time.

    Each round takes the signature a that correlates best with the residual r, and then removes
    from y its least-squares fit by all those taken. With k taken, it ends by the rule `stop`:

        "count"         k has reached the slot's count
        "residual"      ‖r‖² / (L − k) ≤ threshold
        "correlation"   |aᴴr|² / ‖a‖² ≤ threshold for every signature
        "posterior"     the first k are more probable than any more or fewer

    Noise alone gives σ² for both measures on average; they are means over the antennas. A slot
    with a NaN or infinite sample, or with a negative count, finds nobody.

    >>> signatures = [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, 1j, -1, -1j], [1, 1, 1, -1]]
    >>> y = np.array([0, 3j, 0, 1, 0]) @ signatures
    >>> OrthogonalMatchingPursuit(signatures)(y, [2])
    array([[ 1,  3, -1, -1]], dtype=int32)

    Ports: `in` has M bursts of L symbols a slot, in √mW; `count`, for that rule, is K or its
    estimate. `out` has a row a slot: the devices in the order found, and then −1. A row has
    L numbers, or with "posterior" as many as the prior allows.

    Args:
        signatures: a row of L symbols for each device.
        threshold: in mW, for the two rules that need one.
        power, noise_power, prior, count: for "posterior" alone, as for `CovarianceDescent`.
    """

    threshold = Parameter(float, "mW", at_least=0)
    _passes = 2

    def __init__(
        self,
        signatures: ArrayLike,
        *,
        stop: str = "count",
        threshold: float | None = None,
        antennas: int = 1,
        power: float | None = None,
        noise_power: float | None = None,
        prior: ArrayLike | None = None,
        count: str = "none",
    ) -> None:
        self._stop = one_of("stopping rule", stop, _STOPS)
        if (threshold is None) == (stop in ("residual", "correlation")):
            raise ParameterError(
                'give a threshold with stop="residual" or "correlation", and with no other rule'
            )
        self.threshold = 0 if threshold is None else threshold
        if stop == "posterior":
            if power is None or noise_power is None or prior is None:
                raise ParameterError('stop="posterior" needs power, noise_power and prior')
            super().__init__(
                signatures,
                power=power,
                noise_power=noise_power,
                prior=prior,
                antennas=antennas,
                count=count,
            )
        elif count != "none" or any(each is not None for each in (power, noise_power, prior)):
            raise ParameterError('power, noise_power, prior and count need stop="posterior"')
        else:
            table = check_signatures(signatures)
            symbols, count = table.shape[1], "stop" if stop == "count" else "none"
            # With no model each device lowers the cost, so all are kept until the rule ends it.
            self._set_up(table, antennas, count, 1.0, -np.arange(symbols + 1.0))
            self._model = make_codebook(table, gram=True), 0.0

    def _make_model(self, signatures: Array, snr: float, prior: Array) -> Arguments:
        return make_codebook(signatures, gram=True), snr

    def arguments(self) -> Arguments:
        levels = (self.threshold * (self._stop == stop) for stop in ("residual", "correlation"))
        return (*self._model, *levels), *self._slot

    @kernel
    def _search(
        model: tuple[Codebook, float, float, float], y: Array, costs: Array, found: Array
    ) -> None:
        """Grow an orthogonal basis of the signatures taken, and project the residual y off it.

        The residual is y less the fitted signatures, and so are its matches with all signatures.
        Only y itself must be matched symbol by symbol.
        """
        book, snr, least_residual, least_correlation = model
        antennas, symbols = y.shape
        rounds = min(symbols, len(book.signatures), len(costs) - 1)
        basis, novelties = np.empty((rounds, symbols), y.dtype), np.empty(rounds)
        # Each basis vector, and each antenna's fit, as a sum of the signatures taken.
        recipes, fits = np.zeros((rounds, rounds), y.dtype), np.zeros((antennas, rounds), y.dtype)
        gains, rows = np.empty(rounds, np.complex64), np.empty(rounds, np.int64)
        table = book.gram if len(book.gram) else empty_matches(book, rounds)
        heard, matches = empty_matches(book, antennas), empty_matches(book, antennas)
        energies = np.empty(matches.shape[2], float32)
        for m in range(antennas):
            match_all(book.tiles, y[m], heard[m])
        log_likelihood, lowest, best_size = 0.0, costs[0], 0
        for taken in range(rounds):
            for m in range(antennas):
                for old in range(taken):
                    gains[old] = fits[m, old]
                subtract(heard[m], gains[:taken], table, rows, matches[m])
            sum_energies(matches, energies)
            device = place_of_largest(energies)
            if energies[device] <= antennas * least_correlation:
                break
            if inner(y.ravel(), y.ravel()).real <= antennas * (symbols - taken) * least_residual:
                break
            fetch_matches(book, device)
            new, recipe = basis[taken], recipes[taken]
            for n in range(symbols):
                new[n] = book.signatures[device, n]
            recipe[taken] = 1
            for old in range(taken):
                # Of the signature, not of what is left of it, so that none waits for another.
                part = _part_along(basis[old], novelties[old], book.signatures[device])
                add_multiple(-part, basis[old], new)
                add_multiple(-part, recipes[old, : old + 1], recipe)
            novelty = novelties[taken] = inner(new, new).real
            if novelty < _DEPENDENT:
                break
            energy = 0.0
            for m in range(antennas):
                gain = _part_along(new, novelty, y[m])
                add_multiple(-gain, new, y[m])
                add_multiple(gain, recipe[: taken + 1], fits[m])
                energy += (gain.real**2 + gain.imag**2) * novelty
            found[taken] = rows[taken] = device
            if not len(book.gram):
                rows[taken] = taken
                match_all(book.tiles, book.signatures[device], table[taken])
            log_likelihood += evidence(energy, snr * novelty, antennas)
            if costs[taken + 1] - log_likelihood < lowest:
                lowest, best_size = costs[taken + 1] - log_likelihood, taken + 1
            elif is_past_best(taken + 1, best_size, costs):
                break
        found[best_size:] = NOBODY
