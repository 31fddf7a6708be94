"""The five detectors in NumPy, each vectorised over a batch of slots.

They take the same steps as the compiled ones, at the same precision. Matches are matrix products,
and a slot leaves the batch as soon as its search ends. Each takes y as slots × antennas × symbols,
with noise of power 1, and returns a mask of the devices found, as slots × devices.
"""

from typing import NamedTuple

import numpy as np
import scipy

PATIENCE = 4


class Problem(NamedTuple):
    """Signatures of norm 1, their energy over the noise, and −ln P(a set) for each size."""

    signatures: np.ndarray
    snr: float
    costs: np.ndarray
    log_odds: float


def _energy(x: np.ndarray) -> np.ndarray:
    """Sum |x|² over axis 1."""
    squares = np.square(x.real) + np.square(x.imag)
    return squares[:, 0] if x.shape[1] == 1 else squares.sum(axis=1)


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """One large product, which BLAS does faster than one for each slot."""
    return (x.reshape(-1, len(matrix)) @ matrix).reshape(*x.shape[:-1], -1)


def _evidence(energy: np.ndarray, snr: np.ndarray, antennas: int) -> np.ndarray:
    return energy * (snr / (1 + snr)) - antennas * np.log1p(snr)


def _take_likeliest(evidence: np.ndarray, costs: np.ndarray) -> np.ndarray:
    most = len(costs) - 1
    top = -np.sort(np.partition(-evidence, most - 1, axis=1)[:, :most], axis=1)
    size = np.argmin(costs - np.pad(top.cumsum(axis=1), [(0, 0), (1, 0)]), axis=1)
    return evidence >= np.where(size, top[np.arange(len(top)), size - 1], np.inf)[:, None]


def omp(problem: Problem, y: np.ndarray) -> np.ndarray:
    signatures, costs = problem.signatures.astype(np.complex64), problem.costs
    matched, slots = signatures.conj().T.copy(), len(y)
    order, sizes = np.zeros((slots, len(costs)), int), np.zeros(slots, int)
    live, basis = np.arange(slots), np.empty((slots, 0, y.shape[2]), np.complex64)
    total, lowest = np.zeros(slots), np.full(slots, costs[0])
    for size in range(1, min(len(costs), y.shape[2])):
        order[live, size - 1] = device = _energy(_times(y, matched)).argmax(axis=1)
        new = signatures[device][:, None]
        new = new - (new @ basis.conj().transpose(0, 2, 1)) @ basis
        novelty = _energy(new[:, 0])
        new /= np.sqrt(novelty)[:, None, None]
        gains = y @ new.conj().transpose(0, 2, 1)
        total += _evidence(_energy(gains)[:, 0], problem.snr * novelty, y.shape[1])
        sizes[live[costs[size] - total < lowest]] = size
        lowest, on = np.minimum(lowest, costs[size] - total), size < sizes[live] + PATIENCE
        y, basis = (y - gains * new)[on], np.concatenate([basis, new], axis=1)[on]
        live, total, lowest = live[on], total[on], lowest[on]
        if not len(live):
            break
    found = np.zeros((slots, len(signatures)), bool)
    slot, place = np.nonzero(np.arange(len(costs)) < sizes[:, None])
    found[slot, order[slot, place]] = True
    return found


def amp(problem: Problem, y: np.ndarray) -> np.ndarray:
    signatures, snr = problem.signatures.astype(np.complex64), problem.snr
    matched, (slots, antennas, symbols) = signatures.conj().T.copy(), y.shape
    step, evidences = 0.8 / antennas**0.5, np.empty((slots, len(signatures)), np.float32)
    x, z = np.zeros((slots, antennas, len(signatures)), np.complex64), y
    live, moved = np.arange(slots), np.full(slots, np.inf)
    for left in reversed(range(int(32 / step))):
        tau = _energy(z.reshape(len(z), -1))[:, None] / (antennas * symbols)
        r, shrink = x + _times(z, matched), snr / (snr + tau)
        exponent, bias = _energy(r) * (shrink / tau), -antennas * np.log1p(snr / tau)
        on = (moved >= 1e-3 * tau[:, 0] * antennas * symbols) & (left > 0)
        if not on.all():
            evidences[live[~on]] = exponent[~on] + bias[~on]
            state = live, x, y, z, r, shrink, exponent, bias
            live, x, y, z, r, shrink, exponent, bias = (each[on] for each in state)
        if not len(live):
            break
        log_odds = exponent + (bias + np.float32(problem.log_odds))
        chance = (log_odds > -5) / (1 + np.exp(-log_odds))
        slopes = shrink * np.sum(chance * (1 + (1 - chance) * exponent / antennas), 1)[:, None]
        r *= (chance * shrink)[:, None]
        change = y - _times(r, signatures) + (slopes / symbols - 1)[:, None] * z
        x, z = (1 - step) * x + step * r, z + step * change
        moved = _energy(change.reshape(len(z), -1))
    return _take_likeliest(evidences, problem.costs)


class _Fit:
    """The covariance likelihood of the slots that are still `live`."""

    def __init__(self, signatures: np.ndarray, y: np.ndarray) -> None:
        self._signatures, self._matched = signatures, signatures.conj().T.copy()
        self.live, self.antennas = np.arange(len(y)), y.shape[1]
        self.matches = _times(y.astype(complex), self._matched)
        self.energies = _energy(self.matches)
        self.powers, self.novelties = np.zeros_like(self.energies), np.ones_like(self.energies)
        self.inverse = np.tile(np.eye(y.shape[2], dtype=complex), (len(y), 1, 1))

    def gains(self, changes: np.ndarray) -> np.ndarray:
        growth = 1 + changes * self.novelties
        return changes * self.energies / growth - self.antennas * np.log(growth)

    def keep(self, on: np.ndarray) -> None:
        if not on.all():
            for name in ("live", "matches", "energies", "powers", "novelties", "inverse"):
                setattr(self, name, getattr(self, name)[on])

    def change(self, device: np.ndarray, change: np.ndarray) -> None:
        rows = np.arange(len(device))
        u = (self.inverse @ self._signatures[device][:, :, None])[:, :, 0]
        weight = (change / (1 + change * self.novelties[rows, device]))[:, None]
        self.inverse -= (weight * u)[:, :, None] * u.conj()[:, None]
        overlaps = (u @ self._matched)[:, None]
        self.novelties -= weight * _energy(overlaps)
        self.matches -= (weight * self.matches[rows, :, device])[:, :, None] * overlaps
        self.energies = _energy(self.matches)
        self.powers[rows, device] += change


def covariance(problem: Problem, y: np.ndarray) -> np.ndarray:
    fit = _Fit(problem.signatures, y)
    evidences = np.empty_like(fit.powers)
    while len(fit.live):
        changes = (fit.energies / (fit.antennas * fit.novelties) - 1) / fit.novelties
        gains = fit.gains(changes := np.maximum(changes, -fit.powers))
        best = np.arange(len(gains)), gains.argmax(axis=1)
        on = gains[best] > 0.05
        novelties = fit.novelties[~on]
        share = 1 - fit.powers[~on] * novelties
        evidences[fit.live[~on]] = _evidence(
            fit.energies[~on] / (novelties * share), problem.snr * novelties / share, fit.antennas
        )
        fit.keep(on)
        fit.change(best[1][on], changes[best][on])
    return _take_likeliest(evidences, problem.costs)


def _marks(devices: int) -> np.ndarray:
    """Sorted random numbers, whose exclusive or over a set tells it from any other."""
    return np.sort(np.random.default_rng(0).integers(1, 1 << 62, devices))


def _walk(problem: Problem, y: np.ndarray, avoided: np.ndarray) -> tuple[np.ndarray, ...]:
    fit, marks = _Fit(problem.signatures, y), _marks(len(problem.signatures))
    costs, slots = np.append(problem.costs, np.inf), len(y)
    best, lowest, first = fit.powers > 0, np.full(slots, costs[0]), None
    visited, mark = avoided, np.zeros(slots, np.int64)
    size, total, fruitless = np.zeros(slots, int), np.zeros(slots), np.zeros(slots, int)
    while len(fit.live):
        gains = fit.gains(changes := problem.snr - 2 * fit.powers)
        drops = gains - np.where(fit.powers > 0, costs[size - 1, None], costs[size + 1, None])
        apart = visited ^ mark[:, None]
        flips = np.minimum(np.searchsorted(marks, apart), len(marks) - 1)
        drops[np.nonzero(marks[flips] == apart)[0], flips[marks[flips] == apart]] = -np.inf
        step = np.arange(len(drops)), drops.argmax(axis=1)
        fit.change(step[1], changes[step])
        size, total = size + np.sign(changes[step]).astype(int), total + gains[step]
        mark = mark ^ marks[step[1]]
        first = mark if first is None else first
        better = costs[size] - total < lowest[fit.live]
        best[fit.live[better]] = fit.powers[better] > 0
        lowest[fit.live[better]] = (costs[size] - total)[better]
        fruitless = np.where(better, 0, fruitless + 1)
        fit.keep(on := fruitless < 8)
        state = np.column_stack([visited, mark]), mark, size, total, fruitless
        visited, mark, size, total, fruitless = (each[on] for each in state)
    return best, lowest, first


def posterior(problem: Problem, y: np.ndarray) -> np.ndarray:
    slots = len(y)
    best = np.zeros((slots, len(problem.signatures)), bool)
    lowest, agreeing = np.full(slots, problem.costs[0]), np.zeros(slots, int)
    live, avoided = np.arange(slots), np.zeros((slots, 1), np.int64)
    while len(live) and avoided.shape[1] <= 12:
        sets, costs, first = _walk(problem, y[live], avoided)
        same = (sets == best[live]).all(axis=1)
        better = ~same & (costs < lowest[live])
        best[live[better]], lowest[live[better]] = sets[better], costs[better]
        agreeing[live] = np.where(better, 1, agreeing[live] + same)
        on = agreeing[live] < 3
        live, avoided = live[on], np.column_stack([avoided, first])[on]
    return best


def _beam(problem: Problem, gram: np.ndarray, y: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    (signatures, snr, costs, _), slots = problem, len(y)
    devices, marks = len(signatures), _marks(len(signatures))
    steps = (snr - 2 * snr**0.5 * (y @ signatures.conj().T).real).astype(np.float32)[:, None]
    misfits, sets = _energy(y)[:, None], np.empty((slots, 1, 0), int)
    found, live = np.zeros((slots, devices), bool), np.arange(slots)
    best_misfit, best_size = misfits[:, 0].copy(), np.zeros(slots, int)
    for size in range(1, len(costs)):
        rows = np.arange(len(live))[:, None]
        children = (steps + misfits[:, :, None]).reshape(len(live), -1)
        # A set may come from as many parents as it has devices.
        top = np.argpartition(children, width * size - 1, axis=1)[:, : width * size]
        mark = np.bitwise_xor.reduce(marks[sets], axis=2)[rows, top // devices]
        order = np.argsort(mark := mark ^ marks[top % devices], axis=1)
        top, repeated = top[rows, order], np.diff(mark[rows, order], prepend=0) == 0
        top = top[rows, np.argsort(np.where(repeated, np.inf, children[rows, top]))[:, :width]]
        misfits, (parent, device) = children[rows, top], np.divmod(top, devices)
        sets = np.concatenate([sets[rows, parent], device[:, :, None]], axis=2)
        better = misfits[:, 0] + costs[size] < best_misfit[live] + costs[best_size[live]]
        best_misfit[live[better]], best_size[live[better]] = misfits[better, 0], size
        found[live[better]] = False
        found[live[better, None], sets[better, 0]] = True
        on = size < best_size[live] + PATIENCE
        steps = steps[rows[on], parent[on]] + gram[device[on]]
        live, misfits, sets = live[on], misfits[on], sets[on]
        if not len(live):
            break
    return found, best_misfit, best_size


def coherent(problem: Problem, y: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """`gram` is 2 snr Re aᴴa for all pairs of signatures, and infinite on its diagonal."""
    y, (devices, symbols) = y[:, 0], problem.signatures.shape
    found, live = np.zeros((len(y), devices), bool), np.arange(len(y))
    before = np.full(len(y), np.inf)
    for width in (8, 64, 512):
        found[live], misfit, size = _beam(problem, gram, y[live], width)
        is_done = misfit <= scipy.special.gammainccinv(symbols, 1e-3)
        fit = np.log(misfit / (_energy(y[live]) + size * problem.snr))
        flukes = size * np.log(devices) + symbols * (1 + fit)
        is_done &= (width > 8) | (flukes < np.log(1e-3))
        is_done |= (abs(misfit - before[live]) < 1e-4 * misfit) & (flukes < 0)
        before[live] = misfit
        if not len(live := live[~is_done]):
            break
    return found
