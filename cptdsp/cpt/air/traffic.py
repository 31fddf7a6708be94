"""Sources of K: how many devices are active in each slot."""

import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...blocks.streams.sources import VectorSource
from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.random import fill_uniform
from ...runtime.model.block import Block
from ...runtime.model.compiled import Arguments, KernelBlock, Random
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ..settings.fields import Settings
from ..settings.limits import MAX_DEVICES
from .bursty import BurstyActivity

_BATCH = 1024
_PARTS_A_COUNT = 16


class _Activity(KernelBlock):
    inputs = ()
    outputs = (Port("count", np.int32),)


class FixedActivity(_Activity):
    """The same K in every slot.

    >>> FixedActivity(5)(3)
    array([5, 5, 5], dtype=int32)
    """

    active = Parameter(int, at_least=0, at_most=MAX_DEVICES)

    def __init__(self, active: int) -> None:
        self.active = active

    def arguments(self) -> Arguments:
        return (self.active,)

    @kernel
    def kernel(position: int, active: int, count: Array) -> None:
        for slot in range(len(count)):
            count[slot] = active


class _RandomActivity(_Activity, Random):
    """Draws K by inverting its distribution function, at one random number a slot."""

    devices: int

    def _table(self, mean: float, cdf: Callable[[Array], Array]) -> Arguments:
        # The chance of a K further out than this is far below what 52 random bits can resolve.
        reach = 10 * math.sqrt(mean) + 30
        least = min(max(int(mean - reach), 0), self.devices)
        table = np.append(cdf(np.arange(least, min(int(mean + reach), self.devices))), np.inf)
        # For each of many equal parts of [0, 1), the first K that a draw in it can give.
        parts = 1 << (_PARTS_A_COUNT * len(table)).bit_length()
        guide = np.searchsorted(table, np.arange(parts) / parts, "right").astype(np.uint32)
        return self.key, least, table, guide

    @kernel
    def kernel(
        position: int, key: np.uint64, least: int, cdf: Array, guide: Array, count: Array
    ) -> None:
        uniform = np.empty(min(len(count), _BATCH))
        for start in range(0, len(count), _BATCH):
            fill_uniform(key, position + start, uniform)
            for n in range(min(len(count) - start, _BATCH)):
                below = guide[np.uint32(uniform[n] * len(guide))]
                while cdf[np.uint64(below)] <= uniform[n]:
                    below += np.uint32(1)
                count[np.uint64(start + n)] = least + below


class BernoulliActivity(_RandomActivity):
    """Each of Q devices is active with the same probability, so K ~ Binomial(Q, probability).

    >>> print(BernoulliActivity(0.005, devices=1000, seed=1)(10_000).mean().round())
    5.0
    """

    probability = Parameter(float, at_least=0, at_most=1)

    def __init__(self, probability: float, *, devices: int, seed: int | None = None) -> None:
        self.probability = probability
        self.devices = whole("devices", devices, 1, MAX_DEVICES)
        self.seed = seed

    def arguments(self) -> Arguments:
        q, p = self.devices, self.probability
        return self._table(q * p, lambda k: 1 - scipy.special.betainc(k + 1, q - k, p))


class PoissonActivity(_RandomActivity):
    """K ~ Poisson(mean), and never more than the number of devices.

    >>> print(PoissonActivity(5, seed=1)(10_000).var().round())
    5.0
    """

    mean = Parameter(float, at_least=0, at_most=MAX_DEVICES)

    def __init__(self, mean: float, *, devices: int = MAX_DEVICES, seed: int | None = None) -> None:
        self.mean = mean
        self.devices = whole("devices", devices, 1, MAX_DEVICES)
        self.seed = seed

    def arguments(self) -> Arguments:
        mean = self.mean
        return self._table(mean, lambda k: scipy.special.pdtr(k, mean))


class SequenceActivity(VectorSource):
    """A given K for each slot; the stream ends with the sequence, unless it is to `repeat`.

    >>> SequenceActivity([0, 3], repeat=True)(5)
    array([0, 3, 0, 3, 0], dtype=int32)
    """

    def __init__(self, counts: ArrayLike, *, repeat: bool = False) -> None:
        given = np.asarray(counts)
        if given.ndim != 1 or given.dtype.kind not in "iuf":
            raise ParameterError(f"counts must be a list of whole numbers, not {counts!r:.60}")
        valid = (given >= 0) & (given <= MAX_DEVICES) & (given == np.floor(given))
        if not valid.all():
            slot = int(valid.argmin())
            whole(f"the count of slot {slot}", given[slot], 0, MAX_DEVICES)
        super().__init__(given.astype(np.int32), repeat=repeat)
        self.outputs = [Port("count", np.int32)]


def traffic(scenario: Settings) -> Block:
    """Return the endless source of K that the scenario describes."""
    active, devices = scenario.active, scenario.devices
    if scenario.traffic == "bernoulli":
        return BernoulliActivity(active / devices, devices=devices)
    if scenario.traffic == "poisson":
        return PoissonActivity(active, devices=devices)
    if scenario.traffic == "bursty":
        return BurstyActivity(
            active,
            devices=devices,
            burst_ratio=scenario.burst_ratio,
            burst_slots=scenario.burst_slots,
            quiet_slots=scenario.quiet_slots,
            hold_slots=scenario.hold_slots,
        )
    return FixedActivity(int(active))
