"""Finding devices that all arrive with the same amplitude and phase."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy import float32, int32, uint64
from numpy.typing import ArrayLike

from ....runtime.arrays import Array
from ....runtime.kernels.jit import inline, kernel
from ....runtime.model.compiled import Arguments
from ....runtime.model.parameters import whole
from .codebook import (
    TILE,
    Codebook,
    aligned,
    empty_matches,
    inner,
    make_codebook,
    match_all,
    matches_of,
    place_of_largest,
)
from .detector import NOBODY, SetDetector, is_among, is_past_best, mark_of

_MOST_WIDTH = 4096
_WIDENING = 8
_SELDOM = 1e-3
# The most numbers that a beam may hold, which narrows it in a very large cell.
_MOST_HELD = 1 << 24


class _Beam(NamedTuple):
    """Sets of one size, each in a seat.

    Attributes:
        misfits: ‖y − √snr Σ a‖² of each set; infinite for an empty seat.
        steps: what each device would add to that misfit; infinite for a member.
    """

    misfits: Array
    marks: Array
    members: Array
    steps: Array


@inline
def _empty_beam(width: int, most: int, columns: int) -> _Beam:
    return _Beam(
        np.full(width, np.inf, float32),
        np.zeros(width, uint64),
        np.empty((width, most), int32),
        aligned((width, columns), float32),
    )


@inline
def _seat_best_children(old: _Beam, new: _Beam, size: int, parents: Array) -> None:
    """Fill the seats with the sets that fit best, of those that add one device to an old set."""
    new.misfits[:], new.marks[:] = np.inf, 0
    worst = 0
    for parent in range(len(old.misfits)):
        misfit, steps = old.misfits[parent], old.steps[parent]
        for start in range(0, len(steps) if misfit < np.inf else 0, TILE):
            limit, hopeful = new.misfits[worst] - misfit, False
            for n in range(TILE):
                hopeful |= steps[uint64(start + n)] < limit
            for device in range(start, start + TILE * hopeful):
                if not misfit + steps[device] < new.misfits[worst]:
                    continue
                # The same set can be reached from several parents.
                mark = old.marks[parent] ^ mark_of(device)
                if not is_among(mark, new.marks):
                    new.misfits[worst], new.marks[worst] = misfit + steps[device], mark
                    parents[worst], new.members[worst, size - 1] = parent, device
                    worst = place_of_largest(new.misfits)


@inline
def _inherit(book: Codebook, snr: float, old: _Beam, new: _Beam, size: int, parents: Array) -> None:
    room, twice = empty_matches(book, 1)[0], float32(2 * snr)
    for seat, parent in enumerate(parents):
        if new.misfits[seat] < np.inf:
            for n in range(size - 1):
                new.members[seat, n] = old.members[parent, n]
            device = new.members[seat, size - 1]
            overlaps = matches_of(book, device, room)[0]
            before, steps = old.steps[parent], new.steps[seat]
            for n in range(len(steps)):
                steps[n] = before[n] + twice * overlaps[n]
            steps[device] = np.inf


@inline
def _beam_search(
    book: Codebook, snr: float, width: int, y: Array, costs: Array, found: Array
) -> tuple[float, int]:
    """Write the best set that a beam of this width comes upon; return its misfit and size."""
    matches = empty_matches(book, 1)[0]
    match_all(book.tiles, y, matches)
    old = _empty_beam(width, len(costs), matches.shape[1])
    new = _empty_beam(width, len(costs), matches.shape[1])
    old.misfits[0], old.steps[0] = inner(y, y).real, np.inf
    for device in range(len(book.signatures)):
        old.steps[0, device] = snr - 2 * math.sqrt(snr) * matches[0, device]
    parents, best_misfit, best_size = np.zeros(width, int32), old.misfits[0], 0
    for size in range(1, len(costs)):
        _seat_best_children(old, new, size, parents)
        _inherit(book, snr, old, new, size, parents)
        for seat, misfit in enumerate(new.misfits):
            if misfit + costs[size] < best_misfit + costs[best_size]:
                best_misfit, best_size = misfit, size
                for n in range(size):
                    found[n] = new.members[seat, n]
        if is_past_best(size, best_size, costs):
            break
        old, new = new, old
    found[best_size:] = NOBODY
    return best_misfit, best_size


@inline
def _log_flukes(book: Codebook, snr: float, y: Array, misfit: float, size: int) -> float:
    """Return about the log of how many sets of this size would fit so well by chance."""
    log_sets = size * math.log(len(book.signatures))
    log_chance = len(y) * (1 + math.log(max(misfit, 1e-3) / (inner(y, y).real + size * snr)))
    return log_sets + log_chance


class CoherentSearch(SetDetector):
    """Finds the set S of devices in y = √ρ Σ_S aᵢ + w, the plain sum of their signatures.

    That is what arrives when each device inverts its channel. Nothing is unknown but S, so the
    most probable set minimises

        ‖y − √ρ Σ_S aᵢ‖² / σ² − ln P(S)

    A beam search grows the `width` sets that fit best, a device at a time. An eighth of that width
    is tried first, and will do if its answer fits too well to be chance. Where the answer is in
    doubt, and leaves more misfit than noise would, the slot is searched at eight times the width.

    >>> signatures = np.array([[1, 1, 1], [1, -1, 1], [1, 1j, -1], [1j, 1, -1], [1, 1, -1j]])
    >>> search = CoherentSearch(signatures, power=1, noise_power=0.1, prior=[1, 1, 1, 1])
    >>> sorted(search(signatures[1] + signatures[4])[0].tolist())
    [-1, 1, 4]

    Ports: `in` has L symbols a slot, in √mW, from one antenna. `out` has a row a slot: the devices
    found, and then −1. A slot with a NaN or infinite sample finds nobody.

    Args:
        signatures: a row of L symbols for each device. Each is scaled to a mean power of 1.
        power: ρ, a device's power on arrival, in mW.
        noise_power: σ², in mW. It is taken to be no more than 40 dB under `power`.
        prior: the probabilities of K = 0, 1, ..., as far as the most devices to be found.
        count: "stop" adds an input `count`, with each slot's K, and finds just so many.
            With "likelihood", that input takes the rows of a `CountLikelihood`.
    """

    _passes = 30

    def __init__(
        self,
        signatures: ArrayLike,
        *,
        power: float,
        noise_power: float,
        prior: ArrayLike,
        count: str = "none",
        width: int = 64,
    ) -> None:
        self._width = whole("width", width, 1, _MOST_WIDTH)
        super().__init__(signatures, power=power, noise_power=noise_power, prior=prior, count=count)

    def _make_model(self, signatures: Array, snr: float, prior: Array) -> Arguments:
        devices, symbols = signatures.shape
        widest = max(_MOST_HELD // devices, 1)
        widths = np.clip(self._width * _WIDENING ** np.arange(3) // _WIDENING, 1, widest)
        plausible = float(scipy.special.gammainccinv(symbols, _SELDOM))
        return make_codebook(signatures, gram=True), snr, widths, plausible

    @kernel
    def _search(
        model: tuple[Codebook, float, Array, float], y: Array, costs: Array, found: Array
    ) -> None:
        book, snr, widths, plausible_misfit = model
        before = np.inf
        for attempt, width in enumerate(widths):
            misfit, size = _beam_search(book, snr, width, y[0], costs, found)
            flukes = _log_flukes(book, snr, y[0], misfit, size)
            if misfit <= plausible_misfit and (attempt or flukes < math.log(_SELDOM)):
                break
            # Devices that arrive a little off leave a misfit that no width would lower.
            if abs(misfit - before) < 1e-4 * misfit and flukes < 0:
                break
            before = misfit
