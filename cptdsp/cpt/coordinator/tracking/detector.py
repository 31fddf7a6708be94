"""A detector that follows K from slot to slot, and learns the traffic as it goes."""

import math
import warnings

import numpy as np

from ....runtime.arrays import Array
from ....runtime.errors import CptdspWarning, ParameterError
from ....runtime.model.block import Block, Outputs
from ....runtime.model.parameters import Parameter
from ....runtime.model.ports import Port
from ...laws.estimate import assumed_law, modelled
from ...settings.fields import Settings
from .kernels import LESSON, Memory, track
from .lag import MOST_LAG, independent_lag
from .tables import LANES, first_guess, likelihood_table

MOST_TRACKED = 1023
_FIRST_SIZE = 32


class TrackingDetector(Block):
    """Answers with the most probable K, given this slot's estimate x and all earlier ones.

        belief[t](k) ∝ f(x[t] | K = k) · Σⱼ belief[t − L](j) · P(k | j)

    The likelihood f comes from the exact theory. P(k | j), the chance that K goes from j to k, is
    learnt from the estimates alone, and owes nothing to the truth or to the scenario's traffic.
    The tracker never waits for a later slot.

    The lag L is 1, unless errors last: under bursty traffic a device stays active, and may stay
    in its fade. L is then the slots that it takes an error to be new, as worked out from the
    scenario. So no error is counted twice.

    NaN or infinity gives −1. It follows K up to 1023: an estimate beyond that is rounded to the
    nearest integer, with a warning. In both cases the probability is NaN.

    >>> from cptdsp.cpt import Scenario
    >>> tracker = TrackingDetector(Scenario(), probability=True)
    >>> k_hat, probability = tracker([5.0] * 1000 + [4.2, 5.1, 9.0])
    >>> k_hat[-3:]
    array([5, 5, 9], dtype=int32)

    Ports: `in` is the relaxed estimate; `out` is K; and `probability`, if asked for, is the chance
    that this K is right.

    Args:
        memory_slots: the most slots at each K that it learns from. Fewer follow a change in the
            traffic's habits sooner, and more learn steady habits better.
    """

    inputs = (Port("in", np.float32),)
    memory_slots = Parameter(float, "slots", at_least=1, at_most=1e6)

    def __init__(
        self, scenario: Settings, *, probability: bool = False, memory_slots: float = 10_000
    ) -> None:
        self._scenario = modelled(scenario, "tracking")
        assumed_law(self._scenario)
        if not scenario.model.rounds_estimate:
            raise ParameterError(f"{scenario.scheme} does its own rounding; track another scheme")
        self.outputs = [Port("out", np.int32)]
        if probability:
            self.outputs = [*self.outputs, Port("probability", np.float32)]
        self.memory_slots = memory_slots
        self._lag = self._choose_lag()
        if self._lag == MOST_LAG:
            warnings.warn(
                f"errors last for over {MOST_LAG} slots here, so the tracker's probabilities may "
                "be too high; use map rounding",
                CptdspWarning,
                stacklevel=2,
            )
        self._largest_size = -(-(min(scenario.devices, MOST_TRACKED) + 1) // LANES) * LANES
        self._beyond = math.inf
        if scenario.devices > MOST_TRACKED:
            top = assumed_law(self._scenario).distribution(MOST_TRACKED)
            self._beyond = top.mean + 0.5 if scenario.model.coherent else top.support[1]
        self.reset()

    def _choose_lag(self) -> int:
        return independent_lag(self._scenario)

    def reset(self) -> None:
        size = min(_FIRST_SIZE, self._largest_size)
        self._memory = _make_memory(size, self._lag, self._scenario.devices)
        self._likelihoods = likelihood_table(self._scenario, size)
        self._warned = False

    @property
    def transitions(self) -> Array:
        """P(K a lag later | K) as learnt so far, with a row for each K to beyond those seen."""
        memory, counts = self._memory, self._scenario.devices + 1
        return memory.transitions.reshape(len(memory.visits), -1)[:counts, :counts].copy()

    def work(self, k_relaxed: Array) -> Outputs:
        return self._answer(k_relaxed)[: len(self.outputs)]

    def _answer(self, k_relaxed: Array) -> tuple[Array, Array]:
        slots, done = len(k_relaxed), 0
        k_hat = self.allocate(slots)
        probability = self.allocate(slots, 1) if self.outputs[1:] else np.empty(slots, np.float32)
        while True:
            size = len(self._memory.visits)
            done += track(
                self.position + done,
                tuple(self._likelihoods),
                tuple(self._memory),
                (size < self._largest_size, self._beyond, self.memory_slots),
                k_relaxed[done:],
                k_hat[done:],
                probability[done:],
            )
            if done == slots:
                break
            self._grow(min(2 * size, self._largest_size))
        if self._beyond < math.inf:
            self._round_untracked(k_relaxed, k_hat)
        return k_hat, probability

    def _round_untracked(self, k_relaxed: Array, k_hat: Array) -> None:
        untracked = (k_hat < 0) & np.isfinite(k_relaxed)
        k_hat[untracked] = np.rint(k_relaxed[untracked]).clip(0, self._scenario.devices)
        untracked |= k_hat >= MOST_TRACKED
        if untracked.any() and not self._warned:
            self._warned = True
            warnings.warn(
                f"{self}: slot {self.position + untracked.argmax()} reaches K = {MOST_TRACKED}, "
                "which is the most that is tracked; for such traffic, use ml rounding",
                CptdspWarning,
                stacklevel=1,
            )

    def _grow(self, size: int) -> None:
        """Make room for larger counts, and keep all that has been learnt."""
        self._memory = _make_memory(size, self._lag, self._scenario.devices, self._memory)
        self._likelihoods = likelihood_table(self._scenario, size)


def _make_memory(size: int, lag: int, devices: int, old: Memory | None = None) -> Memory:
    guess = first_guess(size, devices) * np.float32(lag)
    tallies, visits = np.zeros_like(guess), np.zeros(size)
    beliefs, evidence = np.zeros((2, LESSON + lag, size), np.float32)
    plausible = np.zeros((LESSON + lag, 2), np.int64)
    if old is None:
        plausible[:lag, 1] = counts = min(size, devices + 1)
        beliefs[:lag, :counts] = 1 / counts
    else:
        known = len(old.visits)
        tallies[:known, :known] = old.tallies.reshape(-1, known)
        beliefs[:, :known] = old.beliefs.reshape(-1, known)
        evidence[:, :known] = old.evidence.reshape(-1, known)
        visits[:known], plausible = old.visits, old.plausible
    transitions = (guess + tallies) / (guess + tallies).sum(axis=1, keepdims=True)
    flat = (each.ravel() for each in (transitions, guess, tallies, visits, beliefs, evidence))
    return Memory._make([*flat, plausible])
