"""The two ways from a capture's samples to K: aligned symbols, and the framed waveform."""

import numbers

import numpy as np

from ...blocks.streams.arithmetic import MultiplyConstant
from ...blocks.streams.sinks import NullSink
from ...cpt.chains import Coordinator
from ...cpt.coordinator.lattice import LatticeMeter
from ...cpt.coordinator.tracking.detector import TrackingDetector
from ...cpt.rescaling import Estimates, Rescaler, lattice_parts
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import Scheme
from ...cpt.settings.derived import behind_calibration
from ...cpt.waveform.receiver import FrameReceiver
from ...runtime.arrays import Array
from ...runtime.model.block import Block, Sink
from ...runtime.model.ports import Port
from ...runtime.model.wiring import HierarchicalBlock
from ...transport.alignment import Aligner
from .channels import BurstAfterBurst, Interleaved

# About this many symbols are looked at, to see whether they suit the scenario.
_START_SYMBOLS = 1 << 15


def columns(scenario: Scenario) -> list[str]:
    """Return the outputs of both chains."""
    return ["k_hat", "k_relaxed", *["probability"] * (scenario.rounding == "track")]


class _Chain(HierarchicalBlock):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(["in"], columns(scenario))
        self.lattice = LatticeMeter(lattice_parts(scenario))
        self.rescaler = Rescaler(scenario) if scenario.calibrate == "blind" else None

    def _calibrated(self, scenario: Scenario, *front: Block) -> tuple[Scenario, list[Block]]:
        """Return the scenario for the coordinator, and all that stands before it."""
        return behind_calibration(scenario), [*front, *([self.rescaler] if self.rescaler else [])]

    def _detect(self, scenario: Scenario, *first: Block) -> None:
        scenario, front = self._calibrated(scenario, *first)
        coordinator = Coordinator(scenario, probability="probability" in columns(scenario))
        self.connect(self["in"], *front, coordinator)
        for name in columns(scenario):
            self.connect(coordinator[name], self[name])
        if lattice_parts(scenario) > 1:
            self.connect(front[-1], Estimates(scenario), self.lattice)
        else:
            self.connect(coordinator["k_relaxed"], self.lattice)


class AlignedChain(_Chain):
    """From bare uplink symbols, stored at `scale` times their value in √mW.

    The antennas have a channel each, or else a slot holds one's burst after another's.
    """

    def __init__(self, scenario: Scenario, scale: float, channels: int) -> None:
        super().__init__(scenario)
        symbols = scenario.model.received_symbols
        self.slots, self.start = WholeSlots(symbols), FirstSlots(symbols, scale)
        front: list[Block] = [self.slots]
        if channels > 1:
            front = [Interleaved(channels), *front, BurstAfterBurst(channels, symbols // channels)]
        self._detect(scenario, *front, *([MultiplyConstant(1 / scale)] if scale != 1 else []))
        self.connect(front[-1], self.start)


class FramedChain(_Chain):
    """From the waveform, at any scale."""

    def __init__(self, scenario: Scenario, samples_per_symbol: float, signal_offset: float) -> None:
        super().__init__(scenario)
        self.receiver = FrameReceiver(scenario, samples_per_symbol, signal_offset=signal_offset)
        # Only in the usual coordinator is the noise an offset, on an estimate that is then rounded.
        model = scenario.model
        if model.coherent or type(model).wire_coordinator is not Scheme.wire_coordinator:
            self._detect(scenario, self.receiver)
            return
        # The estimate is corrected for the measured noise, and only then rounded.
        scenario, front = self._calibrated(scenario, self.receiver)
        coordinator, measured = Coordinator(scenario), MeasuredNoise(scenario)
        self.connect(self["in"], *front, coordinator, NullSink())
        self.connect(coordinator["k_relaxed"], measured, self["k_relaxed"])
        self.connect(measured, self.lattice)
        if "probability" in columns(scenario):
            rounding: Block = TrackingDetector(scenario, probability=True)
            self.connect(rounding["probability"], self["probability"])
        else:
            rounding = scenario.model.rounding()
        self.connect(measured, rounding, self["k_hat"])


class WholeSlots(Block):
    """Passes whole slots. After a `gap` tag it finds the next boundary, and tags the `slot` number.

    Attributes:
        left_over: the symbols of a last slot that the stream ended in.
    """

    outputs = (Port("out", items=None),)
    moves_own_tags = True

    def __init__(self, symbols: int) -> None:
        self._symbols = symbols
        self.reset()

    @property
    def lost(self) -> int:
        """The slots that gaps have touched."""
        return -(-self._aligner.lost // self._symbols)

    def reset(self) -> None:
        self._aligner = Aligner(self._symbols)
        self.left_over = 0

    def work(self, x: Array) -> Array:
        parts, start = [], 0
        for stop, missing in self._gaps():
            parts.append(self._take(x[start:stop]))
            self._aligner.jump_to(self._aligner.expected + missing)
            start = stop
        last = self._take(x[start:])
        return np.concatenate([*parts, last]) if parts else last

    def flush(self) -> None:
        for _, missing in self._gaps():
            self._aligner.jump_to(self._aligner.expected + missing)
        held = self._aligner.finish()
        self.left_over = 0 if held is None else len(held)

    def _gaps(self) -> list[tuple[int, int]]:
        return [
            (offset - self.position, int(value))
            for offset, key, value in self.input_tags[0]
            if key == "gap" and isinstance(value, numbers.Integral) and 0 < int(value) < 1 << 53
        ]

    def _take(self, x: Array) -> Array:
        aligner = self._aligner
        whole = aligner.take(x, ())
        for gap in aligner.tags:
            self.add_tag(gap.offset, "slot", (gap.offset + aligner.lost) // self._symbols)
        aligner.tags.clear()
        return whole


class FirstSlots(Sink):
    """Keeps the `symbols` of the first slots, in √mW."""

    def __init__(self, symbols: int, scale: float) -> None:
        self._wanted, self._scale = -(-_START_SYMBOLS // symbols) * symbols, scale
        self.reset()

    def reset(self) -> None:
        self.symbols: Array = np.empty(0, complex)

    def work(self, x: Array) -> None:
        if missing := self._wanted - len(self.symbols):
            with np.errstate(invalid="ignore"):
                more = x[:missing].astype(complex) / self._scale
            self.symbols = np.concatenate([self.symbols, more])


class MeasuredNoise(Block):
    """Puts each frame's measured noise in place of the scenario's, in an estimate from |ζ|².

    Such an estimate's offset is the noise's share of |ζ|². One from Re ζ has no such term.
    """

    inputs, outputs = (Port("in", np.float32),), (Port("out", np.float32),)

    def __init__(self, scenario: Scenario) -> None:
        self._offset, self._noise_dbm = scenario.model.offset, scenario.noise_dbm

    def reset(self) -> None:
        self._correction = 0.0

    def work(self, k_relaxed: Array) -> Array:
        corrected, start = self.allocate(len(k_relaxed)), 0
        frames = [
            (t.offset - self.position, t.value) for t in self.input_tags[0] if t.key == "frame"
        ]
        for stop, frame in [*frames, (len(k_relaxed), None)]:
            corrected[start:stop] = k_relaxed[start:stop] + self._correction
            if frame is not None:
                ratio = 10 ** ((frame["noise_dbm"] - self._noise_dbm) / 10)
                self._correction = self._offset * (ratio - 1)
            start = stop
        return corrected
