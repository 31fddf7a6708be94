"""What the detectors share: their ports, and how a prior and a count decide the size of a set.

A detector is a function of one slot, `search(model, y, costs, found)`. It gets y with a row for
each antenna, scaled so that the noise has a power of 1, and writes the devices to `found`.
`costs[k]` is −ln of the probability of any one set of k devices, before y is looked at. The search
adds a set's own −ln likelihood to that, and keeps the lowest sum. So no threshold is ever tuned.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy
from numpy import uint64
from numpy.typing import ArrayLike

from ....runtime.arrays import Array
from ....runtime.errors import ParameterError
from ....runtime.kernels.jit import inline, kernel
from ....runtime.model.compiled import Arguments, KernelBlock
from ....runtime.model.parameters import one_of, real, whole
from ....runtime.model.ports import Port
from ...settings.limits import COUNT_USES, MAX_ANTENNAS, MAX_FOUND
from ...signals.pilots import check_signatures
from .codebook import place_of_largest

NOBODY = -1
# A search goes on for this many sizes beyond its best, in case devices hide each other.
_PATIENCE = 4
# The cost of what cannot be. It is finite, so that a search can still tell nearer from further.
_IMPOSSIBLE = 1e12
# A stronger device is taken to be this far above the noise, which keeps the sums from cancelling.
_MOST_SNR = 1e4
# The products of symbols in one call: few enough to keep every thread busy, and Ctrl-C prompt.
_WORK_OF_A_CALL = 1 << 28


class SetDetector(KernelBlock):
    """Finds a set of devices in each slot. A subclass gives `_search`, and makes its `_model`."""

    _search: ClassVar[Callable[..., None]]
    _model: Arguments
    # About how often a slot is matched to all signatures.
    _passes = 100

    def __init__(
        self,
        signatures: ArrayLike,
        *,
        power: float,
        noise_power: float,
        prior: ArrayLike,
        antennas: int = 1,
        count: str = "none",
    ) -> None:
        table = check_signatures(signatures)
        power = real("power", power, above=0)
        noise_power = max(real("noise_power", noise_power, at_least=0), power / _MOST_SNR)
        chances = check_sizes(prior, len(table))
        self._set_up(table, antennas, count, noise_power, _set_costs(chances, len(table)))
        self._model = self._make_model(table, table.shape[1] * power / noise_power, chances)

    def _make_model(self, signatures: Array, snr: float, prior: Array) -> Arguments:
        """Return the search's first argument. `snr` is a signature's energy over σ²."""
        raise NotImplementedError

    def _set_up(
        self, signatures: Array, antennas: int, count: str, noise_power: float, costs: Array
    ) -> None:
        antennas, symbols = whole("antennas", antennas, 1, MAX_ANTENNAS), signatures.shape[1]
        self.max_chunk = max(_WORK_OF_A_CALL // (self._passes * antennas * signatures.size), 1)
        self._count = one_of("use of the count", count, COUNT_USES)
        self._slot = antennas, 1 / math.sqrt(noise_power), costs
        counts = {
            "none": [],
            "stop": [Port("count", np.int32)],
            "likelihood": [Port("count", np.float32, shape=costs.shape)],
        }
        self.inputs = [Port("in", items=antennas * symbols), *counts[count]]
        self.outputs = [Port("out", np.int32, shape=(max(len(costs) - 1, 1),))]

    @property
    def kernel(self) -> Callable[..., None]:
        return _slot_by_slot(type(self)._search, self._count)

    def arguments(self) -> Arguments:
        return self._model, *self._slot


def check_sizes(prior: ArrayLike, devices: int) -> Array:
    """Return P(K = k) from 0 up to the most devices that can be found."""
    try:
        chances = np.array(prior, float)
    except (TypeError, ValueError):
        chances = np.empty(0)
    if chances.ndim != 1 or not (np.isfinite(chances).all() and chances.min(initial=0) >= 0):
        chances = np.empty(0)
    if not chances[: devices + 1].any():
        raise ParameterError(
            f"prior must list the probabilities of K = 0, 1, ..., and allow some K up to the "
            f"{devices} devices, not {prior!r:.60}"
        )
    if len(chances := chances[: devices + 1]) > MAX_FOUND + 1:
        raise ParameterError(f"at most {MAX_FOUND} devices are found in a slot; shorten the prior")
    return chances / chances.sum()


def _set_costs(chances: Array, devices: int) -> Array:
    k, log_gamma = np.arange(len(chances)), scipy.special.gammaln
    log_sets = log_gamma(devices + 1) - log_gamma(k + 1) - log_gamma(devices - k + 1)
    with np.errstate(divide="ignore"):
        return np.minimum(log_sets - np.log(chances), _IMPOSSIBLE)


@inline
def _without_count(prior: Array, streams: Any, slot: int) -> Array:
    return prior.copy()


@inline
def _stopped_at_count(prior: Array, streams: Any, slot: int) -> Array:
    count = min(max(streams[0][slot], 0), len(prior) - 1)
    return _IMPOSSIBLE * np.arange(count, -1, -1)


@inline
def _weighed_by_count(prior: Array, streams: Any, slot: int) -> Array:
    costs = np.empty(len(prior))
    for k, log_likelihood in enumerate(streams[0][slot]):
        cost = prior[k] - log_likelihood
        costs[k] = cost if cost < _IMPOSSIBLE else _IMPOSSIBLE
    return costs


@functools.cache
def _slot_by_slot(search: Callable[..., None], count: str) -> Callable[..., None]:
    costs_of = (_without_count, _stopped_at_count, _weighed_by_count)[COUNT_USES.index(count)]

    @kernel
    def each_slot(
        position: int, model: Any, antennas: int, scale: float, prior: Array, x: Array, *rest: Array
    ) -> None:
        found = rest[-1]
        y = np.empty(len(x) // max(len(found), 1), np.complex128)
        for slot in range(len(found)):
            energy = 0.0
            for n in range(len(y)):
                y[n] = x[slot * len(y) + n] * scale
                energy += y[n].real ** 2 + y[n].imag ** 2
            found[slot] = NOBODY
            # NaN fails this, and so does a slot whose energy float32 cannot hold.
            if energy < 1e30:
                search(model, y.reshape(antennas, -1), costs_of(prior, rest, slot), found[slot])

    return each_slot  # type: ignore[no-any-return]


@inline
def evidence(energy: float, snr: float, antennas: int) -> float:
    """Return the log-likelihood ratio that a device with a Rayleigh channel is active.

    Args:
        energy: Σₘ of its match's |·|², over the power of all else that is in that match.
        snr: its own mean power in the match, over the same.
    """
    return energy * snr / (1 + snr) - antennas * math.log1p(snr)


@kernel
def take_likeliest(evidences: Array, costs: Array, found: Array) -> None:
    """Take devices in the order of their evidence, as many as gives the lowest cost."""
    total, best, best_size = 0.0, costs[0], 0
    for size in range(1, len(costs)):
        device = place_of_largest(evidences)
        total -= evidences[device]
        found[size - 1], evidences[device] = device, -np.inf
        if total + costs[size] < best:
            best, best_size = total + costs[size], size
        elif is_past_best(size, best_size, costs):
            break
    found[best_size:] = NOBODY


@inline
def is_past_best(size: int, best_size: int, costs: Array) -> bool:
    """Whether a search that has grown its sets to this size can end."""
    # A prior may rule out some sizes, and allow larger ones.
    return size >= best_size + _PATIENCE and max(costs[size], costs[best_size]) < _IMPOSSIBLE / 2


@inline
def mark_of(device: int) -> uint64:
    """Return 64 scrambled bits. Their exclusive or over a set tells it from any other."""
    bits = uint64(device + 1) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(31))) * uint64(0xBF58476D1CE4E5B9)
    return bits ^ (bits >> uint64(29))


@inline
def is_among(mark: uint64, marks: Array) -> bool:
    seen = False
    for n in range(len(marks)):
        seen |= marks[n] == mark
    return seen
