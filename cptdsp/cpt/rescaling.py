"""Blind calibration for any scheme: which estimates to watch, and which step they should have."""

import math

import numpy as np

from ..blocks.streams.arithmetic import Function
from ..blocks.streams.sinks import NullSink
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.model.block import Block
from ..runtime.model.compiled import Arguments
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .calibration import Calibration
from .coordinator.calibration.blind import BlindCalibrator
from .coordinator.correlators import ArrayCorrelator
from .coordinator.estimators import KEstimator
from .coordinator.pilot_powers import PilotPowerMeter
from .laws.coverage import NoTheoryError, unmodelled
from .laws.distributions import Distribution
from .laws.estimate import law
from .scenario import Scenario
from .schemes.a_cpt_s import AntennaSelection
from .schemes.u_cpt_o import OrthogonalPilots
from .settings.derived import uncalibrated
from .settings.limits import MAX_TRAINING_VALUES
from .signals.bursts import Burst, BurstScaler, scale_bursts

# A scheme stretches its lattice to make up for silent devices. Up to this stretch, most slots of
# 60 devices have none, and the nearest integer is right more often without it.
_NEEDLESS_STRETCH = 1.0115
_FAINT = 0.05


def lattice_parts(scenario: Scenario) -> int:
    """Return how many estimates are rounded in a slot: one, or one for each antenna."""
    is_by_antenna = type(scenario.model).wire_coordinator is AntennaSelection.wire_coordinator
    return scenario.antennas if is_by_antenna else 1


class Estimates(HierarchicalBlock):
    """From the received symbols to the `lattice_parts` estimates of a slot, before rounding."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        scheme = scenario.model
        symbols, antennas = scheme.uplink_symbols, scheme.antennas
        if lattice_parts(scenario) > 1:
            estimator = KEstimator(scenario)
            estimator.offset /= antennas
            correlator = ArrayCorrelator(symbols, scenario.pilot, antennas=antennas)
            self.connect(self["in"], correlator, estimator, self["out"])
        elif isinstance(scheme, OrthogonalPilots):
            # Its own estimate leans toward whole numbers, whatever the scale.
            meter = PilotPowerMeter(symbols, scenario.pilot, antennas=antennas)
            self.connect(self["in"], meter, _TotalPower(scheme), self["out"])
        else:
            self.connect(self["in"], relaxed_estimate(scenario), self["out"])


class _TotalPower(Block):
    outputs = (Port("out", np.float32),)

    def __init__(self, scheme: OrthogonalPilots) -> None:
        self._pilots, self._slope, self._offset = scheme.uplink_symbols, scheme.slope, scheme.offset
        self.inputs = [Port("in", np.float32, items=self._pilots)]

    def work(self, powers: Array) -> Array:
        total = sum(powers.astype(float).reshape(-1, self._pilots).T)
        return np.asarray(self._slope * total + self._offset, np.float32)


def relaxed_estimate(scenario: Scenario) -> Block:
    """Return a block from the received symbols to `k_relaxed` alone, with no costly rounding."""
    inner = HierarchicalBlock(["received"], ["k_hat", "k_relaxed"])
    uncalibrated(scenario, rounding="ni", prior=None).model.wire_coordinator(inner)
    outer = HierarchicalBlock()
    outer.connect(outer["in"], inner, NullSink())
    outer.connect(inner["k_relaxed"], outer["out"])
    return outer


def wanted_step(scenario: Scenario) -> float:
    """Return the distance between clusters that suits the scenario's rounding."""
    step = _ideal_step(scenario)
    return 1.0 if scenario.rounding == "ni" and step < _NEEDLESS_STRETCH else step


def wanted_mean(scenario: Scenario, count: int) -> float:
    """Return what this many devices should add to the estimate on average."""
    ideal = None if scenario.rounding == "ni" else _ideal_estimate(scenario, count)
    return float(count if ideal is None else ideal.mean) - scenario.model.offset


def _ideal_estimate(scenario: Scenario, count: int) -> Distribution | None:
    """Return the law that the likelihoods of a coherent scheme rest on, if it has one."""
    ideal = scenario.replace(**unmodelled(scenario))
    try:
        return law(ideal).distribution(count) if ideal.model.coherent else None
    except NoTheoryError:
        return None


def _ideal_step(scenario: Scenario) -> float:
    """Return the step that the theory, and so any likelihood, gives the clusters."""
    if (one := _ideal_estimate(scenario, 1)) is None:
        return 1.0
    edges = np.linspace(-4, 6, 2001)
    chances, middles = np.diff(one.cdf(edges + scenario.model.offset)), (edges[1:] + edges[:-1]) / 2
    step = 1.0
    for _ in range(4):
        phasor = np.sum(chances * np.exp(2j * np.pi * middles / step))
        if abs(phasor) < _FAINT:
            return 1.0
        step *= 1 + float(np.angle(phasor)) / (2 * np.pi)
    return round(step, 5)


def blind_calibrator(scenario: Scenario) -> BlindCalibrator:
    """Return the calibrator for the scenario's `Estimates`."""
    scheme, parts = scenario.model, lattice_parts(scenario)
    # In an estimate from a power, the offset only takes the noise away.
    offset = scheme.offset / parts if scheme.coherent else 0.0
    slots = scenario.training_slots or 1
    return BlindCalibrator(slots, step=wanted_step(scenario), offset=offset, parts=parts)


def learnt_by(calibrator: BlindCalibrator, scenario: Scenario) -> Calibration:
    scale = calibrator.scale if scenario.model.coherent else math.sqrt(calibrator.scale)
    problem = calibrator.problem and f"found no lattice, and changed nothing: {calibrator.problem}"
    return Calibration(
        method="blind", training_slots=calibrator.slots_learnt, scale=scale, problem=problem
    )


class Rescaler(HierarchicalBlock):
    """Scales the received symbols by what a `BlindCalibrator` learns from the first of them."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._scenario, self._calibrator = scenario, blind_calibrator(scenario)
        symbols = scenario.model.received_symbols
        if (scenario.training_slots or 0) > (most := MAX_TRAINING_VALUES // symbols):
            raise ParameterError(
                f"the slots are held back until their scale is known, so with {symbols:,} symbols "
                f"in each, training_slots can be at most {most:,}"
            )
        scaler = _SlotScaler(symbols)
        root = [] if scenario.model.coherent else [Function(np.sqrt)]
        self.connect(self["in"], Estimates(scenario), self._calibrator, NullSink())
        self.connect(self["in"], scaler, self["out"])
        self.connect(self._calibrator["scale"], *root, _Untagged(), scaler["scale"])

    @property
    def calibration(self) -> Calibration:
        return learnt_by(self._calibrator, self._scenario)


class _Untagged(Block):
    """The symbols carry their own tags, which must not come twice."""

    inputs, outputs = (Port("in", np.float32),), (Port("out", np.float32),)
    moves_own_tags = True

    def work(self, x: Array) -> Array:
        return x


class _SlotScaler(BurstScaler):
    def __init__(self, symbols: int) -> None:
        super().__init__(symbols, Port("scale", np.float32))

    def arguments(self) -> Arguments:
        return (self._burst,)

    @kernel
    def kernel(position: int, burst: Burst, x: Array, scale: Array, y: Array) -> None:
        scale_bursts(burst, scale, x, y)
