"""Measuring the devices that the coordinator has called on, in any coherent scheme."""

import math

import numpy as np

from ..blocks.streams.arithmetic import Function, MultiplyConstant
from ..blocks.streams.sinks import NullSink
from ..runtime.arrays import Array
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .identification import Identification
from .rescaling import relaxed_estimate, wanted_mean, wanted_step
from .scenario import Scenario

# More devices in a slot tell more through the same noise, but cost more energy, and their errors
# that are new in each slot add up.
_GROUP = 8
_SYMBOLS_A_SIGNATURE = 3
# The devices count as heard, and their sums as clustered, from this many standard errors.
_SURE = 5
_CLEAR_LATTICE = 0.2


def group_size(scenario: Scenario) -> int:
    """Return how many devices send in a training slot."""
    most = scenario.devices // 2
    if isinstance(scenario, Identification):
        most = min(most, scenario.model.signature_symbols // _SYMBOLS_A_SIGNATURE)
    return max(min(_GROUP, most), 1)


def missing_gain(scenario: Scenario, sums: Array) -> float | None:
    """Return the factor that puts a `Sounder`'s sums where they belong; None if they are noise."""
    x = sums.real[np.isfinite(sums)].astype(float)
    if not len(x) or not x.mean() > _SURE * x.std() / math.sqrt(len(x)):
        return None
    size, mean, step = 1, 1.0, 1.0
    if not isinstance(scenario, Identification):
        size = group_size(scenario)
        mean, step = wanted_mean(scenario, size), wanted_step(scenario)
    gain = by_mean = mean / float(x.mean())
    # A few weak devices pull the mean down, but it is the cluster that must be rounded right.
    # Where many are silent, the mean cannot tell which cluster is which.
    if abs(size * step - mean) > 0.25:
        return by_mean
    for _ in range(4):
        phasor = np.mean(np.exp(2j * np.pi * gain * x / step))
        gain /= 1 + float(np.angle(phasor)) / (2 * np.pi * size)
    return gain if abs(phasor) > max(_CLEAR_LATTICE, _SURE / math.sqrt(len(x))) else by_mean


class Sounder(HierarchicalBlock):
    """From the received symbols and the schedule to what a `GainLearner` takes.

    Ports: `count` and `device` are the schedule. `sum` adds up the gains of the next `size` of
    those devices: a whole slot's, or a single one where signatures keep them apart.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(["received", "count", "device"], ["sum", "size"])
        if isinstance(scenario, Identification):
            self.connect(self["received"], fit := _SignatureFit(scenario), self["sum"])
            self.connect(self["count"], fit["count"])
            self.connect(self["device"], fit["device"])
            self.connect(fit["size"], self["size"])
            return
        # A scheme's estimate sees Re ζ alone. Turned an eighth each way, ζ shows all of itself.
        offset = scenario.model.offset
        both = Function(
            lambda left, right: (
                (1 + 1j) * (right - offset) / math.sqrt(2)
                + (1 - 1j) * (left - offset) / math.sqrt(2)
            ),
            np.complex64,
            inputs=["left", "right"],
        )
        for port, turn in (("left", 1 + 1j), ("right", 1 - 1j)):
            turned = MultiplyConstant(turn / math.sqrt(2))
            self.connect(self["received"], turned, relaxed_estimate(scenario), both[port])
        self.connect(both, self["sum"])
        self.connect(self["count"], self["size"])
        self.connect(self["device"], NullSink())


class _SignatureFit(Block):
    """Solves y = Σᵢ gᵢ sᵢ √ρ by least squares, for the signatures s of each slot's group."""

    def __init__(self, scenario: Identification) -> None:
        self._slot, self._group = scenario.model, group_size(scenario)
        self.inputs = [
            Port("in", items=self._slot.received_symbols),
            Port("count", np.int32),
            Port("device", np.int32, per="count"),
        ]
        self.outputs = [Port("out", items=self._group), Port("size", np.int32, items=self._group)]

    def work(self, received: Array, count: Array, device: Array) -> tuple[Array, Array]:
        slot = self._slot
        heard = received.reshape(len(count), -1, 1)[:, slot.count_symbols :].astype(complex)
        sent = slot.signatures[device].reshape(len(count), self._group, -1)
        gram = sent.conj() @ sent.transpose(0, 2, 1)
        # Signatures that are alike cannot be told apart, and tell nothing.
        is_apart = np.linalg.eigvalsh(gram)[:, 0] > 0.01 * slot.signature_symbols
        gains = np.full((len(count), self._group, 1), np.nan, complex)
        gains[is_apart] = np.linalg.solve(gram[is_apart], (sent.conj() @ heard)[is_apart])
        gains = gains.ravel() / math.sqrt(slot.arrival_power)
        return gains.astype(np.complex64), np.ones(len(gains), np.int32)
