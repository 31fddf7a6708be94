"""The two ways from a capture's samples to K: aligned symbols, and the framed waveform."""

import numbers

import numpy as np

from ...blocks.streams.arithmetic import MultiplyConstant
from ...blocks.streams.sinks import NullSink
from ...cpt.chains import Coordinator
from ...cpt.coordinator.tracking.detector import TrackingDetector
from ...cpt.scenario import Scenario
from ...cpt.waveform.receiver import FrameReceiver
from ...runtime.arrays import Array
from ...runtime.model.block import Block, Sink
from ...runtime.model.ports import Port
from ...runtime.model.wiring import HierarchicalBlock
from ...transport.alignment import Aligner

# About this many symbols are looked at, to see whether they suit the scenario.
_START_SYMBOLS = 1 << 15


def columns(scenario: Scenario) -> list[str]:
    """Return the outputs of both chains."""
    return ["k_hat", "k_relaxed", *["probability"] * (scenario.rounding == "track")]


class _Chain(HierarchicalBlock):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(["in"], columns(scenario))

    def _detect(self, scenario: Scenario, *front: Block) -> None:
        coordinator = Coordinator(scenario, probability="probability" in columns(scenario))
        self.connect(self["in"], *front, coordinator)
        for name in columns(scenario):
            self.connect(coordinator[name], self[name])


class AlignedChain(_Chain):
    """From bare uplink symbols, stored at `scale` times their value in √mW."""

    def __init__(self, scenario: Scenario, scale: float) -> None:
        super().__init__(scenario)
        self.slots = WholeSlots(scenario.model.received_symbols)
        self._detect(scenario, self.slots, *([MultiplyConstant(1 / scale)] if scale != 1 else []))
        self.start = FirstSlots(scenario.model.received_symbols, scale)
        self.connect(self.slots, self.start)


class FramedChain(_Chain):
    """From the waveform, at any scale."""

    def __init__(self, scenario: Scenario, samples_per_symbol: float, signal_offset: float) -> None:
        super().__init__(scenario)
        self.receiver = FrameReceiver(scenario, samples_per_symbol, signal_offset=signal_offset)
        if scenario.model.coherent:
            self._detect(scenario, self.receiver)
            return
        # The estimate is corrected for the measured noise, and only then rounded.
        coordinator, measured = Coordinator(scenario), MeasuredNoise(scenario)
        self.connect(self["in"], self.receiver, coordinator, NullSink())
        self.connect(coordinator["k_relaxed"], measured, self["k_relaxed"])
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
