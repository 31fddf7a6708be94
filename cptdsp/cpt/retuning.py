"""Closing the loop: the tracker chooses ξ for the traffic that it expects, while the graph runs.

The choice travels back to the devices as a stream, through a Delay of one epoch. An epoch's slots
thus wait for the answers to the epoch before, and ξ changes at the same slot in every run.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from ..blocks.streams.flow import Delay
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.simd import fma, load, store
from ..runtime.model.block import Block, Endpoint, Outputs
from ..runtime.model.compiled import Arguments, CountedPosition, KernelBlock
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .air.traffic import SequenceActivity, traffic
from .chains import Air, Beacon
from .coordinator.correlators import Correlator
from .coordinator.estimators import KEstimator
from .coordinator.tracking.detector import TrackingDetector
from .coordinator.tracking.kernels import MemoryArrays, row_of
from .coordinator.tracking.lag import independent_lag
from .coordinator.tracking.tables import LANES, LikelihoodArrays, likelihood_table
from .device.downlink import DownlinkEstimator
from .device.hardware import PeakLimiter
from .device.power_control import Debiaser, DynamicPowerControl
from .device.pre_rotator import PhasePreRotator
from .laws.estimate import law
from .scenario import Scenario
from .schemes.coherent import CoherentScheme
from .score import EnergyMeter
from .signals.bursts import Burst
from .signals.pilots import PilotSource

_XI_CHOICES = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)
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
        epoch_slots = whole("epoch_slots", epoch_slots, 1, 1 << 16)
        answers = [port.name for port in _Tuner.outputs[:-1]]
        super().__init__([], [*answers, "count", "energy"], seed=seed)
        choices = [scenario, *(scenario.replace(xi=xi) for xi in _XI_CHOICES if xi != scenario.xi)]
        cell, tuner = _TunableCell(choices, activity).named("cell"), _Tuner(choices, epoch_slots)
        self.connect(cell["received"], Correlator(scenario.n2, scenario.pilot), tuner)
        self.connect(tuner["choice"], Delay(epoch_slots), cell["choice"])
        for port in self.outputs:
            self.connect((tuner if port.name in answers else cell)[port.name], self[port.name])


class _TunableCell(HierarchicalBlock):
    """A `Cell` whose input `choice` says which scenario's ξ the devices use in each slot."""

    def __init__(self, choices: list[Scenario], activity: Block | ArrayLike | None) -> None:
        super().__init__(["choice"], ["received", "count", "energy"])
        scenario, scheme = choices[0], cast(CoherentScheme, choices[0].model)
        if not isinstance(activity, Block):
            activity = traffic(scenario) if activity is None else SequenceActivity(activity)
        # The names are those of `simulate`, so that a seed gives the same draws.
        counts = HierarchicalBlock([], ["count"]).named("traffic")
        counts.connect(activity, counts["count"])
        air, control, meter = (
            Air(scenario),
            _SwitchedPowerControl(choices),
            EnergyMeter(scenario.n2),
        )
        estimator = DownlinkEstimator(
            scenario.n1, scheme.downlink_pilot, dl_power=scenario.dl_power
        )
        stages: list[Block] = [PhasePreRotator(scenario.n2), control]
        if scenario.debias:
            stages.append(Debiaser(scenario.n2, estimate_noise=scheme.estimate_noise))
        if scenario.peak_power_dbm is not None:
            stages.append(PeakLimiter(scenario.n2, peak_power=10 ** (scenario.peak_power_dbm / 10)))
        self.connect(Beacon(scenario), air["beacon"])
        self.connect(air["downlink"], estimator)
        self.connect(PilotSource(scenario.n2, scenario.pilot), *stages, air["uplink"])
        self.connect(stages[-1], meter, self["energy"])
        self.connect(air["received"], self["received"])
        self.connect(counts, air["count"])
        self.connect(counts, self["count"])
        sides: dict[str, Block | Endpoint] = {
            "estimate": estimator,
            "path_gain": air["path_gain"],
            "count": counts,
            "choice": self["choice"],
        }
        for stage in (*stages, meter):
            for port in stage.inputs[1:]:
                self.connect(sides[port.name], stage[port.name])


_invert = DynamicPowerControl.kernel


class _SwitchedPowerControl(KernelBlock):
    """`DynamicPowerControl`, with the settings of the scenario that `choice` names in each slot."""

    def __init__(self, choices: list[Scenario]) -> None:
        schemes = cast(list[CoherentScheme], [each.model for each in choices])
        controls = cast(list[KernelBlock], [scheme.power_control() for scheme in schemes])
        settings = [control.arguments() for control in controls]
        self._settings = settings[0][0], np.array([each[1:] for each in settings])
        self.inputs = [replace(port, per="count") for port in controls[0].inputs]
        self.inputs = [*self.inputs, Port("count", np.int32), Port("choice", np.int32)]
        self.outputs = [replace(controls[0].outputs[0], per="count")]

    def arguments(self) -> Arguments:
        return self._settings

    @kernel
    def kernel(
        position: CountedPosition,
        burst: Burst,
        settings: Array,
        x: Array,
        estimate: Array,
        path_gain: Array,
        count: Array,
        choice: Array,
        y: Array,
    ) -> None:
        first = end = 0
        for slot in range(len(count)):
            end += count[slot]
            if slot + 1 == len(count) or choice[slot + 1] != choice[slot]:
                arrival, silence_level, noise = settings[choice[slot]]
                low, high = first * len(burst), end * len(burst)
                bursts = x[low:high], estimate[first:end], path_gain[first:end], y[low:high]
                _invert(0, burst, arrival, silence_level, noise, *bursts)
                first = end


class _Tuner(TrackingDetector):
    """Tracks K from each slot's ζ. After an epoch, `choice` gives the next one's, slot by slot."""

    inputs = (Port("in"),)
    outputs = (
        Port("k_hat", np.int32),
        *(Port(name, np.float32) for name in ("probability", "xi", "k_relaxed")),
        Port("choice", np.int32, items=None, ratio=1),
    )

    def __init__(self, choices: list[Scenario], epoch_slots: int) -> None:
        self._choices, self._epoch_slots = choices, epoch_slots
        self._estimators = [KEstimator(each) for each in choices]
        super().__init__(choices[0])
        self.outputs = _Tuner.outputs

    def _choose_lag(self) -> int:
        return max(map(independent_lag, self._choices))

    def reset(self) -> None:
        super().reset()
        self._tabulate()
        self._adopt(0)

    def work(self, zeta: Array) -> Outputs:
        # A slot with no active device need not wait for the choice, and may come early.
        edges = range(-self.position % self._epoch_slots, len(zeta), self._epoch_slots)
        answers = [self._answer_within_epoch(part) for part in np.split(zeta, edges) if len(part)]
        return tuple(map(np.concatenate, zip(*answers, strict=True)))

    def _answer_within_epoch(self, zeta: Array) -> tuple[Array, ...]:
        k_relaxed = np.asarray(self._estimators[self._choice].work(zeta))
        k_hat, probability = self._answer(k_relaxed)
        xi = np.full(len(k_hat), self._scenario.xi, np.float32)
        self.position += len(k_hat)
        ends_epoch = self.position % self._epoch_slots == 0
        if ends_epoch:
            self._adopt(self._best_choice(self.position))
        choice = np.full(self._epoch_slots * ends_epoch, self._choice, np.int32)
        return k_hat, probability, xi, k_relaxed, choice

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
        shares = _forecast(done, tuple(self._memory), -(-self._epoch_slots // self._lag))
        likely = np.flatnonzero(shares > _RARE)
        for count in likely[np.isnan(self._successes[0, likely])]:
            prior = self._memory.transitions.reshape(len(shares), -1)[count]
            self._successes[:, count] = [_success(tuple(each), prior) for each in self._tables]
        return int((self._successes[:, likely] * shares[likely]).sum(axis=1).argmax())

    def _adopt(self, choice: int) -> None:
        self._scenario, self._likelihoods = self._choices[choice], self._tables[choice]
        self._choice = choice


@kernel
def _forecast(position: int, memory: MemoryArrays, lags: int) -> Array:
    """Return the share of the slots that each K can be expected to have, over the next lags."""
    transitions, _, _, visits, beliefs, _, plausible = memory
    size, row = len(visits), row_of(position - 1, len(plausible))
    first, end = plausible[row, 0], plausible[row, 1]
    belief, ahead, expected = np.zeros(size, float32), np.empty(size, float32), np.zeros(size)
    belief[first:end] = beliefs[row * size + first : row * size + end]
    for _ in range(lags):
        ahead[:] = 0
        for last in range(size):
            for k in range(0, size if belief[last] > _RARE else 0, LANES):
                steps = load(transitions, last * size + k, LANES)
                store(ahead, k, fma(steps, belief[last], load(ahead, k, LANES)))
        belief, ahead = ahead, belief
        expected += belief
    return expected / lags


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
