"""Traffic with a memory: devices that wake in bursts, and stay active for a while."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.random import fill_uniform
from ...runtime.model.block import Source
from ...runtime.model.compiled import Arguments, KernelBlock, Random, State
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ..laws.counts import burst_levels
from ..settings.limits import MAX_DEVICES

_DRAWS = 3
_BATCH = 1024

# The two levels, the chances that each spell ends, the chance that a device leaves, and Q.
_Model = tuple[tuple[float, float], tuple[float, float], float, int]


class BurstyActivity(Source, KernelBlock, Random):
    """K for a cell that switches at random between quiet spells and bursts.

        K[t] = Binomial(K[t − 1], 1 − 1/hold_slots) + Poisson(level[t] / hold_slots)

    The first term is the devices that stay active, and the second those that wake. K drifts toward
    `level`, which is `burst_ratio` times higher in a burst. Spells and bursts have geometric
    lengths, so the arrivals are a Markov-modulated Poisson process. K never exceeds `devices`.

    >>> count = BurstyActivity(5, seed=1)(2_000_000)
    >>> print(f"{count.mean():.0f} {np.mean(count[1:] == count[:-1]):.1f}")
    5 0.7

    Args:
        mean: of K, over a long time.
        burst_slots, quiet_slots: the mean lengths of a burst, and of the time between two.
        hold_slots: the mean time that a device stays active; with 1, each slot has new devices.
    """

    outputs = (Port("count", np.int32),)
    mean = Parameter(float, at_least=0, at_most=MAX_DEVICES)
    burst_ratio = Parameter(float, at_least=1, at_most=1e6)
    burst_slots = Parameter(float, at_least=1, at_most=1e9)
    quiet_slots = Parameter(float, at_least=1, at_most=1e9)
    hold_slots = Parameter(float, at_least=1, at_most=1e9)
    # Whether a burst is on, and K.
    _spell = State([0, 0])
    devices: int

    def __init__(
        self,
        mean: float,
        *,
        devices: int = MAX_DEVICES,
        burst_ratio: float = 10,
        burst_slots: float = 200,
        quiet_slots: float = 800,
        hold_slots: float = 20,
        seed: int | None = None,
    ) -> None:
        self.mean = mean
        self.devices = whole("devices", devices, 1, MAX_DEVICES)
        self.burst_ratio = burst_ratio
        self.burst_slots = burst_slots
        self.quiet_slots = quiet_slots
        self.hold_slots = hold_slots
        self.seed = seed

    def arguments(self) -> Arguments:
        endings = 1 / self.quiet_slots, 1 / self.burst_slots
        model = self._levels(), endings, 1 / self.hold_slots, self.devices
        return self.key, model

    def _levels(self) -> tuple[float, float]:
        share = self.burst_slots / (self.burst_slots + self.quiet_slots)
        return burst_levels(self.mean, self.burst_ratio, share)

    @kernel
    def kernel(position: int, key: np.uint64, model: _Model, state: Array, count: Array) -> None:
        levels, endings, leaving, devices = model
        bursting, active = state[0], state[1]
        wakings = _poisson_start(levels[0] * leaving), _poisson_start(levels[1] * leaving)
        # Whichever of leaving and staying is the rarer takes the fewer steps to draw.
        rarer = min(leaving, 1 - leaving)
        log_other, uniform = math.log1p(-rarer), np.empty(_DRAWS * _BATCH)
        for start in range(0, len(count), _BATCH):
            slots = min(_BATCH, len(count) - start)
            fill_uniform(key, _DRAWS * (position + start), uniform[: _DRAWS * slots])
            for slot in range(slots):
                at = _DRAWS * slot
                spell, stays, wakes = uniform[at], uniform[at + 1], uniform[at + 2]
                if position + start + slot == 0:
                    # Begin as at any later time, so that a short run has the right mean too.
                    bursting = int(spell < endings[0] / (endings[0] + endings[1]))
                    active = _poisson(_poisson_start(levels[bursting]), wakes)
                else:
                    bursting ^= spell < endings[bursting]
                    drawn = _binomial(active, rarer, log_other, stays)
                    active = active - drawn if rarer == leaving else drawn
                    active += _poisson(wakings[bursting], wakes)
                count[start + slot] = active = min(active, devices)
        state[0], state[1] = bursting, active


@inline
def _least(mean: float) -> int:
    """Return a count below which there is less probability than 52 random bits can resolve."""
    return int(max(mean - 9 * math.sqrt(mean), 0)) if mean > 81 else 0


@inline
def _poisson_start(mean: float) -> tuple[float, int, float]:
    least = _least(mean)
    log_power = least * math.log(mean) if least else 0.0
    return mean, least, math.exp(log_power - mean - math.lgamma(least + 1))


@inline
def _poisson(start: tuple[float, int, float], uniform: float) -> int:
    """Invert the distribution function, by taking probabilities off `uniform` until it is spent."""
    mean, count, chance = start
    while uniform >= chance and (count < mean or chance > 1e-18):
        uniform -= chance
        count += 1
        chance *= mean / count
    return count


@inline
def _binomial(trials: int, p: float, log_other: float, uniform: float) -> int:
    if uniform < 1 - trials * p:  # No more than the chance of 0: the usual case needs no exp.
        return 0
    count, log_chance = _least(trials * p), trials * log_other
    if count:
        ways = math.lgamma(trials + 1) - math.lgamma(count + 1) - math.lgamma(trials - count + 1)
        log_chance += ways + count * (math.log(p) - log_other)
    chance, odds = math.exp(log_chance), p / (1 - p)
    while uniform >= chance and count < trials and (count < trials * p or chance > 1e-18):
        uniform -= chance
        chance *= odds * (trials - count) / (count + 1)
        count += 1
    return count
