"""The phase after the count: finding the active devices by their signatures."""

import math
from collections.abc import Callable

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import fma, load, spread, store
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter, one_of
from ...runtime.model.ports import Port
from ..signals.pilots import check_signatures

_STOPS = ("count", "residual", "correlation")
_NOBODY = -1
_TILE = 32
# Up to this many devices, all correlations between signatures are kept: 32 MiB of them.
_MOST_TABULATED = 2048
# A signature with less of its energy outside the span of those chosen says nothing new.
_DEPENDENT = 1e-6


class OrthogonalMatchingPursuit(KernelBlock):
    """Finds which devices are in a slot's sum y = Σᵢ gᵢ aᵢ + w, one device at a time.

    Each round takes the signature a that correlates best with the residual r, and then removes
    from y its least-squares fit by all those taken. With k taken, it ends by the rule `stop`:

        "count"         k has reached the slot's count
        "residual"      ‖r‖² / (L − k) ≤ threshold
        "correlation"   |aᴴr|² / ‖a‖² ≤ threshold for every signature

    Noise alone gives σ² for both measures on average. A slot with a NaN or infinite sample, or
    with a negative count, finds nobody.

    >>> signatures = [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, 1j, -1, -1j], [1, 1, 1, -1]]
    >>> y = np.array([0, 3j, 0, 1, 0]) @ signatures
    >>> OrthogonalMatchingPursuit(signatures)(y, [2])
    array([[ 1,  3, -1, -1]], dtype=int32)

    Ports: `in` has L symbols a slot, in √mW; `count`, only for that rule, is K or its estimate.
    `out` has a row of L numbers a slot: the devices in the order found, and then −1.

    Args:
        signatures: a row of L symbols for each device.
        threshold: in mW, for the two rules that need one.
    """

    threshold = Parameter(float, "mW", at_least=0)

    def __init__(
        self, signatures: ArrayLike, *, stop: str = "count", threshold: float | None = None
    ) -> None:
        unit = check_signatures(signatures)
        devices, symbols = unit.shape
        self._stop = one_of("stopping rule", stop, _STOPS)
        if (threshold is None) != (stop == "count"):
            raise ParameterError(
                'give a threshold with stop="residual" or "correlation", and none with "count"'
            )
        self.threshold = 0 if threshold is None else threshold
        counts = [Port("count", np.int32)] if stop == "count" else []
        self.inputs = [Port("in", items=symbols), *counts]
        self.outputs = [Port("out", np.int32, shape=(symbols,))]

        unit = np.pad(unit / math.sqrt(symbols), [(0, -devices % _TILE), (0, 0)])
        # Each tile of devices lies together, with a symbol's real and imaginary parts apart.
        parts = np.stack([unit.real, unit.imag]).reshape(2, -1, _TILE, symbols)
        tiles = parts.transpose(1, 3, 0, 2).astype(float32).ravel()
        gram = np.empty((devices if devices <= _MOST_TABULATED else 0, 2 * len(unit)), float32)
        for device in range(len(gram)):
            _correlate(tiles, unit[device], gram[device])
        self._tables = symbols, unit.ravel(), tiles, gram.ravel()

    @property
    def kernel(self) -> Callable[..., None]:
        return _until_count if self._stop == "count" else _until_threshold

    def arguments(self) -> Arguments:
        if self._stop == "count":
            return self._tables
        levels = [self.threshold if self._stop == stop else 0.0 for stop in _STOPS[1:]]
        return *self._tables, *levels


@kernel
def _until_count(
    position: int,
    symbols: int,
    unit: Array,
    tiles: Array,
    gram: Array,
    y: Array,
    count: Array,
    found: Array,
) -> None:
    _pursue((symbols, unit, tiles, gram), 0.0, 0.0, y, count.copy(), found.reshape(-1))


@kernel
def _until_threshold(
    position: int,
    symbols: int,
    unit: Array,
    tiles: Array,
    gram: Array,
    residual: float,
    correlation: float,
    y: Array,
    found: Array,
) -> None:
    count = np.full(len(y) // symbols, symbols, np.int32)
    _pursue((symbols, unit, tiles, gram), residual, correlation, y, count, found.reshape(-1))


@kernel
def _pursue(
    tables: tuple[int, Array, Array, Array],
    least_residual: float,
    least_correlation: float,
    y: Array,
    count: Array,
    found: Array,
) -> None:
    """Grow an orthonormal basis of the signatures taken, and project the residual off it.

    Correlations are linear, so each step on a vector is mirrored on its correlations with all
    the signatures. Only y itself must be correlated symbol by symbol.
    """
    symbols, unit, tiles, gram = tables
    devices = len(unit) // symbols
    rounds = min(symbols, devices)
    basis, residual = np.empty((rounds, symbols), np.complex128), np.empty(symbols, np.complex128)
    basis_matches = np.empty((rounds, 2 * devices), float32)
    matches, powers = np.empty(2 * devices, float32), np.empty(devices, float32)
    found[:] = _NOBODY
    for slot in range(len(count)):
        residual[:] = y[slot * symbols : (slot + 1) * symbols]
        for taken in range(min(count[slot], rounds)):
            energy = _inner(residual, residual).real
            if not least_residual * (symbols - taken) < energy < np.inf:
                break
            if not taken:
                _correlate(tiles, residual, matches)
            device = _strongest(matches, powers)
            if not powers[device] > least_correlation:
                break
            new, new_matches = basis[taken], basis_matches[taken]
            new[:] = unit[device * symbols : (device + 1) * symbols]
            if len(gram):
                for n in range(0, 2 * devices, _TILE):
                    store(new_matches, n, load(gram, 2 * devices * device + n, _TILE))
            else:
                _correlate(tiles, new, new_matches)
            for old in range(taken):
                _subtract(_inner(basis[old], new), basis[old], basis_matches[old], new, new_matches)
            novelty = _inner(new, new).real
            if novelty < _DEPENDENT:
                break
            new *= 1 / math.sqrt(novelty)
            new_matches *= float32(1 / math.sqrt(novelty))
            _subtract(_inner(new, residual), new, new_matches, residual, matches)
            found[slot * symbols + taken] = device


@kernel
def _correlate(tiles: Array, x: Array, matches: Array) -> None:
    """Write aᴴx for every signature a: all the real parts, and then all the imaginary ones."""
    devices = len(matches) // 2
    for first in range(0, devices, _TILE):
        real = imaginary = spread(float32(0), _TILE)
        for n in range(len(x)):
            at = 2 * (first * len(x) + n * _TILE)
            a, b = load(tiles, at, _TILE), load(tiles, at + _TILE, _TILE)
            c, d = float32(x[n].real), float32(x[n].imag)
            real, imaginary = fma(a, c, fma(b, d, real)), fma(a, d, fma(b, -c, imaginary))
        store(matches, first, real)
        store(matches, devices + first, imaginary)


@inline
def _inner(a: Array, b: Array) -> complex:
    total = 0j
    for n in range(len(a)):
        total += a[n].conjugate() * b[n]
    return total


@inline
def _subtract(gain: complex, x: Array, x_matches: Array, y: Array, y_matches: Array) -> None:
    """Take gain · x from y, and likewise for their correlations."""
    for n in range(len(y)):
        y[n] -= gain * x[n]
    devices, c, d = len(x_matches) // 2, float32(gain.real), float32(gain.imag)
    for n in range(0, devices, _TILE):
        a, b = load(x_matches, n, _TILE), load(x_matches, devices + n, _TILE)
        real, imaginary = load(y_matches, n, _TILE), load(y_matches, devices + n, _TILE)
        store(y_matches, n, fma(a, -c, fma(b, d, real)))
        store(y_matches, devices + n, fma(a, -d, fma(b, -c, imaginary)))


@inline
def _strongest(matches: Array, powers: Array) -> int:
    for n in range(0, len(powers), _TILE):
        real, imaginary = load(matches, n, _TILE), load(matches, len(powers) + n, _TILE)
        store(powers, n, fma(real, real, imaginary * imaginary))
    # Powers sort as their bits do, and a maximum of integers is one that LLVM may vectorise.
    bits, most, device = powers.view(np.uint32), np.uint32(0), 0
    for n in range(len(bits)):
        most = max(most, bits[n])
    while bits[np.uint64(device)] != most:
        device += 1
    return device
