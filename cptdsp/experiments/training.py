"""The training phase of a calibration: slots that pass through the whole chain, unscored."""

import math
import warnings
from dataclasses import replace

import numpy as np

from ..blocks.streams.flow import Head
from ..blocks.streams.sinks import NullSink, VectorSink
from ..cpt.air.population import DeviceSelector
from ..cpt.air.traffic import FixedActivity, PoissonActivity
from ..cpt.calibration import Calibration, checked_calibration
from ..cpt.chains import Cell
from ..cpt.coordinator.calibration.feedback import (
    BROADCAST_BITS,
    broadcast_gain,
    quantized_inverse,
)
from ..cpt.coordinator.calibration.gains import GainLearner
from ..cpt.fitting import check_block_given
from ..cpt.rescaling import Estimates, blind_calibrator, learnt_by
from ..cpt.scenario import Scenario
from ..cpt.score import downlink_energy
from ..cpt.sounding import Sounder, group_size, missing_gain
from ..flowgraph import Flowgraph
from ..runtime.arrays import Array, read_only
from ..runtime.errors import CptdspWarning, ParameterError
from ..runtime.kernels.keys import derive_key
from ..runtime.model.block import Block
from ..runtime.model.parameters import whole
from .block_copies import copy_with_seed

_BLIND_TRAFFIC = 5
# Of the training for devices, this share comes after the feedback, to trim what is left.
_TRIM_SHARE = 0.15
# With fewer slots, or a larger error in the gains, a count of 30 suffers by ten points or more.
_FEWEST_SLOTS_A_DEVICE, _LARGEST_ERROR = 4, 0.07


def calibrate(scenario: Scenario, *, channel: Block | None = None, seed: int = 0) -> Calibration:
    """Run the training that the scenario's `calibrate` asks for, as `simulate` does first.

    >>> low = Scenario(scheme="a-cpt-s", common_gain_db=-1, calibrate="blind")
    >>> print(f"{calibrate(low).scale:.2f}")
    1.12

    Args:
        channel: as for `simulate`. The training runs through a copy.
        seed: no random number of the training is one of `simulate`'s for the same seed.
    """
    if not isinstance(scenario, Scenario) or scenario.calibrate == "none":
        raise ParameterError(
            f"calibrate needs a cpt.Scenario whose calibrate is set, not {scenario!r:.60}"
        )
    calibration = train(scenario, channel, whole("seed", seed))
    if calibration.problem:
        problem = f"for {scenario.scheme}, calibration {calibration.problem}"
        warnings.warn(problem, CptdspWarning, stacklevel=2)
    return calibration


def calibration_for(
    scenario: Scenario, given: Calibration | None, channel: Block | None, seed: int
) -> Calibration | None:
    """Return the calibration that a run is to use: the one given, or a new one if any is due."""
    if given is None:
        is_due = scenario.calibrate != "none"
        return calibrate(scenario, channel=channel, seed=seed) if is_due else None
    return checked_calibration(scenario, given)


def train(scenario: Scenario, channel: Block | None, seed: int) -> Calibration:
    """Like `calibrate`, but with no checks and no warning."""
    training = _Training(scenario, channel, seed)
    learnt = _blind(training) if scenario.calibrate == "blind" else _each_device(training)
    return replace(
        learnt,
        training_energy=training.energy,
        training_downlink_energy=learnt.training_slots * downlink_energy(scenario.model),
    )


class _Training:
    """Runs the phases, each with random numbers of its own, and adds up the energy."""

    def __init__(self, scenario: Scenario, channel: Block | None, seed: int) -> None:
        self.scenario, self._channel, self._seed = scenario, channel, seed
        self.slots, self.energy, self._phases = scenario.training_slots or 0, 0.0, 0

    def begin(self) -> tuple[Flowgraph, Block | None]:
        """Return the next phase's empty graph, and its copy of the user's channel."""
        self._phases += 1
        seed = int(derive_key(self._seed, f"training {self._phases}")) >> 1
        channel = self._channel and copy_with_seed(
            check_block_given("channel", self._channel), seed
        )
        return Flowgraph(seed), channel

    def run(self, graph: Flowgraph, cell: Cell) -> None:
        graph.connect(cell["energy"], energy := VectorSink())
        graph.run(threads=1)
        self.energy += math.fsum(energy.data.tolist())

    def sound(self, slots: int, corrections: Array, learner: GainLearner | None = None) -> Array:
        """Let the coordinator call on devices at random, and return what they add up to."""
        scenario, (graph, channel) = self.scenario, self.begin()
        count, schedule = Head(slots), DeviceSelector(scenario.devices)
        so_far = Calibration(method="devices", training_slots=0, corrections=corrections)
        cell = Cell(
            scenario, count, energy=True, channel=channel, calibration=so_far, scheduled=True
        )
        sounder, sums = Sounder(scenario), VectorSink()
        graph.connect(FixedActivity(group_size(scenario)), count, schedule, cell["schedule"])
        graph.connect(cell["received"], sounder["received"])
        graph.connect(count, sounder["count"])
        graph.connect(schedule, sounder["device"])
        graph.connect(sounder["sum"], sums)
        graph.connect(sounder["size"], learner["count"] if learner else NullSink())
        if learner:
            graph.connect(sounder["sum"], learner)
            graph.connect(schedule, learner["device"])
        self.run(graph, cell)
        return sums.data


def _blind(training: _Training) -> Calibration:
    scenario, (graph, channel) = training.scenario, training.begin()
    traffic = PoissonActivity(min(_BLIND_TRAFFIC, scenario.devices / 2), devices=scenario.devices)
    graph.connect(traffic, count := Head(training.slots))
    cell = Cell(scenario, count, energy=True, channel=channel)
    calibrator = blind_calibrator(scenario)
    graph.connect(cell["received"], Estimates(scenario), calibrator, NullSink())
    graph.connect(calibrator["scale"], NullSink())
    training.run(graph, cell)
    return learnt_by(calibrator, scenario)


def _each_device(training: _Training) -> Calibration:
    scenario, devices = training.scenario, training.scenario.devices
    bits, trimming = scenario.feedback_bits or 0, max(int(_TRIM_SHARE * training.slots), 1)
    unchanged = Calibration(
        method="devices",
        training_slots=training.slots,
        total_feedback_bits=devices * bits + BROADCAST_BITS,
        corrections=read_only(np.ones(devices, np.complex64)),
    )
    learner = GainLearner(devices)
    training.sound(training.slots - trimming, np.ones(devices), learner)
    corrections, common = quantized_inverse(learner.gains, bits)
    if (missing := missing_gain(scenario, training.sound(trimming, corrections))) is None:
        problem = "could not hear the devices above the noise, and changed nothing"
        return replace(unchanged, problem=f"{problem}; raise training_slots or the powers")
    trim = broadcast_gain(missing)
    return replace(
        unchanged,
        scale=common * trim,
        corrections=read_only((corrections * trim).astype(np.complex64)),
        problem=_shortfall(scenario, learner, 1 / missing),
    )


def _shortfall(scenario: Scenario, learner: GainLearner, step: float) -> str | None:
    slots, devices = scenario.training_slots or 0, scenario.devices
    if not 0.7 < step < 1.4:
        return (
            f"left the devices at {step:.2g} of their amplitude after the feedback, so the scale "
            "may be off; look for a low peak limit, or a common gain far from 0 dB"
        )
    is_rough = learner.error > _LARGEST_ERROR * abs(learner.gains).mean()
    if is_rough or slots < _FEWEST_SLOTS_A_DEVICE * devices:
        return (
            f"had too little training for each device ({slots:,} slots for {devices:,} devices), "
            "so much of their own errors may be left; raise training_slots"
        )
    return None
