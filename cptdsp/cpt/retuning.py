"""Closing the loop: the tracker chooses ξ for the traffic that it expects, while the graph runs.

A parameter that is simply set takes hold at whichever chunk comes next. To keep a run repeatable,
a gate holds each epoch's slots back until the tracker has finished the epoch before. Nothing is
under way when ξ changes, so it changes at the same slot for every chunk size and thread count.
"""

import threading
from typing import Any

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.simd import fma, load, store
from ..runtime.model.block import Block, Outputs
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from ..runtime.plan.flatten import members
from .air.traffic import SequenceActivity, traffic
from .chains import Cell
from .coordinator.correlators import Correlator
from .coordinator.estimators import KEstimator
from .coordinator.tracking.detector import TrackingDetector
from .coordinator.tracking.kernels import LESSON, MemoryArrays
from .coordinator.tracking.tables import LANES, LikelihoodArrays, likelihood_table
from .device.power_control import DynamicPowerControl
from .laws.estimate import law
from .scenario import Scenario

_XI_CHOICES = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)
_ABORT_CHECK_S = 0.05
_RARE = 1e-4
# Each choice's success is worked out again as the tracker learns, and at least this often.
_RETHINK_SLOTS = 16_384


class RetunedCell(HierarchicalBlock):
    """An A-CPT-D cell with its coordinator, whose `TrackingDetector` also chooses ξ.

    Few active devices are counted best with a large ξ, and many with a small one. After each
    epoch the tracker forecasts K over the next, and takes the ξ that suits that best: the
    scenario's own, or one from 0.1 to 0.0001 in half decades. The devices learn it at once, and
    at no cost in symbols.

    >>> cell = RetunedCell(Scenario(active=20), seed=1)
    >>> k_hat, probability, xi, k_relaxed, count, energy = cell(1000)
    >>> print(f"{xi[0]:g}", xi[-1] < 0.002)
    0.01 True

    Ports, each with an item a slot: `k_hat`, with the `probability` that it is right; the `xi` in
    force; the estimate `k_relaxed`; the true `count`; and the `energy` that the devices sent.

    Args:
        activity: K for each slot, or a block that gives it. By default it is the scenario's
            traffic, for ever.
        epoch_slots: how often ξ may change. Short epochs run more slowly.
        seed: gives the same traffic, channels and noise as it does to `simulate`.
    """

    def __init__(
        self,
        scenario: Scenario,
        activity: Block | ArrayLike | None = None,
        *,
        epoch_slots: int = 64,
        seed: int | None = None,
    ) -> None:
        law(scenario)
        if scenario.scheme != "a-cpt-d":
            raise ParameterError(f"only a-cpt-d's xi can be retuned, not {scenario.scheme}'s")
        super().__init__([], [port.name for port in _Tuner.outputs], seed=seed)
        if not isinstance(activity, Block):
            activity = traffic(scenario) if activity is None else SequenceActivity(activity)
        gate = _Gate(whole("epoch_slots", epoch_slots, 1, 1 << 16))
        gated = HierarchicalBlock([], ["count"]).named("traffic")
        gated.connect(activity, gate, gated["count"])
        cell, estimator = Cell(scenario, gated, energy=True), KEstimator(scenario)
        control = next(b for b in members(cell.device) if isinstance(b, DynamicPowerControl))
        tuner = _Tuner(scenario, gate, control, estimator)
        self.connect(cell, Correlator(scenario.n2, scenario.pilot), estimator, tuner)
        self.connect(cell["count"], tuner["true_count"])
        self.connect(cell["energy"], tuner["sent_energy"])
        for port in self.outputs:
            self.connect(tuner[port.name], self[port.name])


class _Gate(Block):
    """Passes an epoch's counts only when all slots before it have been answered.

    A call brings at most an epoch, so less than one is ever held, and `flush` can pass it whole.
    """

    inputs, outputs = (Port("in", np.int32),), (Port("out", np.int32),)
    blocking = True
    epoch_slots: int

    def __init__(self, epoch_slots: int) -> None:
        self.max_chunk = self.epoch_slots = epoch_slots

    def reset(self) -> None:
        self._held, self._passed = np.empty(0, np.int32), 0
        self._leave = threading.Semaphore()

    def release(self) -> None:
        self._leave.release()

    def work(self, counts: Array) -> Outputs:
        counts = np.concatenate([self._held, counts])
        room = self.epoch_slots - self._passed % self.epoch_slots
        while room == self.epoch_slots and not self._leave.acquire(timeout=_ABORT_CHECK_S):
            if self.aborting.is_set() or self._finish_called:
                return None
        self._held = counts[room:]
        self._passed += len(counts[:room])
        return counts[:room]

    def flush(self) -> Outputs:
        return self.work(self._held[:0]) if len(self._held) else None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_leave"}


class _Tuner(TrackingDetector):
    """Tracks, and sets ξ between epochs.

    The truth only passes through, unread, so that the loop runs for as long as any port is read.
    """

    inputs = (  # type: ignore[assignment]
        Port("in", np.float32),
        Port("true_count", np.int32),
        Port("sent_energy", np.float32),
    )
    outputs = (
        Port("k_hat", np.int32),
        *(Port(name, np.float32) for name in ("probability", "xi", "k_relaxed")),
        Port("count", np.int32),
        Port("energy", np.float32),
    )

    def __init__(
        self, scenario: Scenario, gate: _Gate, control: DynamicPowerControl, estimator: KEstimator
    ) -> None:
        others = [scenario.replace(xi=xi) for xi in _XI_CHOICES if xi != scenario.xi]
        self._choices = [scenario, *others]
        self._gate, self._control, self._estimator = gate, control, estimator
        super().__init__(scenario)
        self.outputs = _Tuner.outputs

    def reset(self) -> None:
        super().reset()
        self._tabulate()
        self._adopt(0)

    def work(self, k_relaxed: Array, count: Array, energy: Array) -> Outputs:  # type: ignore[override]
        k_hat, probability = self._answer(k_relaxed)
        xi = np.full(len(k_hat), self._scenario.xi, np.float32)
        done, epoch = self.position + len(k_hat), self._gate.epoch_slots
        if done % epoch == 0:
            self._adopt(self._best_choice(done))
            self._gate.release()
        return k_hat, probability, xi, k_relaxed, count, energy

    def close(self) -> None:
        self._gate.finish()

    def _grow(self, size: int) -> None:
        super()._grow(size)
        self._tabulate()

    def _tabulate(self) -> None:
        self._tables = [likelihood_table(each, len(self._memory.visits)) for each in self._choices]
        self._successes = np.full((len(self._tables), len(self._memory.visits)), np.nan)
        self._rethink_at = 0

    def _best_choice(self, done: int) -> int:
        if done >= self._rethink_at:
            self._successes[:] = np.nan
            self._rethink_at = done + min(done, _RETHINK_SLOTS)
        shares = _forecast(done, tuple(self._memory), self._gate.epoch_slots)
        likely = np.flatnonzero(shares > _RARE)
        for count in likely[np.isnan(self._successes[0, likely])]:
            prior = self._memory.transitions.reshape(len(shares), -1)[count]
            self._successes[:, count] = [_success(tuple(each), prior) for each in self._tables]
        return int((self._successes[:, likely] * shares[likely]).sum(axis=1).argmax())

    def _adopt(self, choice: int) -> None:
        self._scenario, self._likelihoods = self._choices[choice], self._tables[choice]
        if self._control.xi != self._scenario.xi:
            self._control.xi, scheme = self._scenario.xi, self._scenario.model
            self._estimator.slope, self._estimator.offset = scheme.slope, scheme.offset


@kernel
def _forecast(position: int, memory: MemoryArrays, slots: int) -> Array:
    """Return the share of the next slots that each K can be expected to have."""
    transitions, _, _, visits, beliefs, _, plausible = memory
    size, row = len(visits), position % LESSON
    first, end = plausible[row, 0], plausible[row, 1]
    belief, ahead, expected = np.zeros(size, float32), np.empty(size, float32), np.zeros(size)
    belief[first:end] = beliefs[row * size + first : row * size + end]
    for _ in range(slots):
        ahead[:] = 0
        for last in range(size):
            for k in range(0, size if belief[last] > _RARE else 0, LANES):
                steps = load(transitions, last * size + k, LANES)
                store(ahead, k, fma(steps, belief[last], load(ahead, k, LANES)))
        belief, ahead = ahead, belief
        expected += belief
    return expected / slots


@kernel
def _success(likelihoods: LikelihoodArrays, prior: Array) -> float:
    """Return how often the most probable K is right, in a slot whose K has this prior."""
    table, bands, _, peaks = likelihoods
    total = 0.0
    for cell in range(len(table)):
        most = float32(0)
        for k in range(bands[cell, 0], bands[cell, 1]):
            most = max(most, prior[k] * table[cell, k])
        total += most * peaks[cell]
    return total
