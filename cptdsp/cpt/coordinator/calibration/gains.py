"""Learning each device's complex gain from slots in which the coordinator chose who sends."""

import math
from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.errors import ParameterError
from ....runtime.model.block import Sink
from ....runtime.model.parameters import whole
from ....runtime.model.ports import Port
from ...settings.limits import MAX_DEVICES

# A slot this many RMS errors off has no weight: one of its devices was silent, or at its limit.
_OUTLIER = 4.0
_REWEIGHTINGS = 4
_MOST_ITERATIONS, _TOLERANCE = 100, 1e-4
# The median of a Gaussian's square.
_MEDIAN_SQUARE = 0.455


class GainLearner(Sink):
    """Fits each device's complex gain g to the sums z that scheduled devices gave.

        z[t] = Σᵢ gᵢ + noise,  over the devices i of slot t

    The fit is least squares, with each g drawn toward the mean of all as far as the noise calls
    for. A device that was seldom heard thus keeps nearly the mean. Slots that fit badly, as when a
    device was silent, are given less weight, and those with NaN or infinity none.

    >>> learner = GainLearner(3)
    >>> learner([1 + 2j, 3 + 2j, 4] * 50, [2, 2, 2] * 50, [0, 1, 1, 2, 2, 0] * 50)
    >>> abs(learner.gains).round(1)
    array([1., 2., 3.])

    Ports: `in` is z, in units of one ideal device; `count` is the number of devices that were
    scheduled in the slot, and `device` has the number of each.
    """

    inputs = (Port("in"), Port("count", np.int32), Port("device", np.int32, per="count"))

    def __init__(self, devices: int) -> None:
        self._devices = whole("devices", devices, 1, MAX_DEVICES)
        self.reset()

    @property
    def gains(self) -> Array:
        """g for each of the `devices`, from all slots so far."""
        return self._fitted()[0]

    @property
    def error(self) -> float:
        """About how far the `gains` are from the true ones, as an RMS; NaN before any slot."""
        return self._fitted()[1]

    def reset(self) -> None:
        self._chunks: list[tuple[Array, ...]] = []
        self._known = 0, (np.ones(self._devices, complex), math.nan)

    def work(self, sums: Array, count: Array, device: Array) -> None:
        if (device.view(np.uint32) >= self._devices).any():
            raise ParameterError("a device's number is not below the number of devices")
        if (used := np.isfinite(sums) & (count > 0)).any():
            self._chunks.append((sums[used], count[used], device[np.repeat(used, count)]))

    def _fitted(self) -> tuple[Array, float]:
        if len(chunks := self._chunks[:]) > self._known[0]:
            sums, count, device = map(np.concatenate, zip(*chunks, strict=True))
            schedule = _Schedule(count, device, self._devices)
            self._known = len(chunks), _fit(schedule, sums.astype(complex))
        return self._known[1]


class _Schedule:
    """The matrix A of zeros and ones, with a row for each slot and a column for each device."""

    def __init__(self, count: Array, device: Array, devices: int) -> None:
        import scipy.sparse

        starts = np.append(0, np.cumsum(count))
        self.count = count.astype(float)
        self.matrix = scipy.sparse.csr_matrix(
            (np.ones(len(device)), device, starts), shape=(len(count), devices)
        )
        self.heard = self.matrix.T @ np.ones(len(count))

    def spread(self, residual: Array) -> float:
        """Return the gains' variance, from how alike the slots of one device are."""
        pairs = np.sum(self.heard * (self.heard - 1))
        alike = np.sum((self.matrix.T @ residual) ** 2) - np.sum(self.count * residual**2)
        return max(float(alike / pairs), 0.0) if pairs else 0.0

    def solve(self, residual: Array, weights: Array, ridge: float) -> Array:
        """Solve (AᵀWA + ridge) d = AᵀW residual, by conjugate gradients."""
        matrix = self.matrix
        diagonal = matrix.T @ weights + ridge
        solution, left = np.zeros(len(diagonal)), matrix.T @ (weights * residual)
        direction = left / diagonal
        first = size = np.sum(left * direction)
        for _ in range(_MOST_ITERATIONS):
            if size <= _TOLERANCE**2 * first:
                break
            image = matrix.T @ (weights * (matrix @ direction)) + ridge * direction
            length = size / np.sum(direction * image)
            solution, left = solution + length * direction, left - length * image
            size, before = np.sum(left**2 / diagonal), size
            direction = left / diagonal + size / before * direction
        return solution


class _Part(NamedTuple):
    """Real gains, and the variance of their errors."""

    gains: Array
    doubt: float


def _fit(schedule: _Schedule, sums: Array) -> tuple[Array, float]:
    mean = np.sum(sums) / np.sum(schedule.count)
    # Along the mean the errors are of gain, and across it of phase; the two differ in size.
    turn = mean / abs(mean) if mean else 1.0
    along, across = (_fit_part(schedule, part(sums / turn)) for part in (np.real, np.imag))
    return turn * (along.gains + 1j * across.gains), math.sqrt(along.doubt + across.doubt)


def _fit_part(schedule: _Schedule, sums: Array) -> _Part:
    count, heard, slots = schedule.count, schedule.heard, len(sums)
    weights, own, noise = np.ones(slots), np.zeros(len(heard)), math.nan
    # With too few slots for each device, a bad fit cannot be told from an unusual gain.
    for _ in range(_REWEIGHTINGS if slots >= 4 * len(heard) else 1):
        mean = np.sum(weights * (sums - schedule.matrix @ own)) / np.sum(weights * count)
        residual = sums - mean * count
        if not (spread := schedule.spread(residual)):
            return _Part(np.full(len(heard), mean), 0.0)
        if math.isnan(noise):
            noise = max(np.mean(residual**2) - spread * count.mean(), 0.05 * spread)
        ridge = max(noise / spread, 1e-6)
        own = schedule.solve(residual, weights, ridge)
        squares = (residual - schedule.matrix @ own) ** 2
        noise = np.median(squares) / _MEDIAN_SQUARE / max(1 - len(heard) / slots, 0.5) + 1e-12
        weights = np.maximum(1 - squares / (_OUTLIER**2 * noise), 0) ** 2
    # Devices that share slots also share what these tell.
    doubt = max(np.mean(ridge / (heard + ridge)), 1 - slots / len(heard))
    return _Part(mean + own, spread * float(doubt))
