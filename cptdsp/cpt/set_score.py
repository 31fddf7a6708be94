"""How well a run named the active devices, and the blocks that know the truth and measure that."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..interactive.tables import Tabular
from ..runtime.arrays import Array
from ..runtime.errors import WiringError
from ..runtime.kernels.jit import kernel
from ..runtime.model.block import Sink
from ..runtime.model.compiled import CountedPosition, KernelBlock
from ..runtime.model.ports import Port
from .rates import CourseRecorder, ErrorCount
from .score import Spending


@dataclass(frozen=True, eq=False)
class SetScore(ErrorCount, Spending, Tabular):
    """The totals of a run, in which a slot is right if exactly its active devices were found.

    Attributes:
        total_missed: active devices that were not found.
        total_false_alarms: idle devices that were.
        symbols_sent, energy, downlink_energy: as in a `Score`.
    """

    total_missed: int = field(default=0, repr=False)
    total_false_alarms: int = field(default=0, repr=False)
    symbols_sent: int = field(default=0, repr=False)
    energy: float = field(default=0.0, repr=False)
    downlink_energy: float = field(default=0.0, repr=False)

    _leading = (
        *("success", "ci_low", "ci_high", "error_rate", "missed", "false_alarms"),
        *("tx_power", "energy_per_slot", "downlink_energy_per_slot"),
    )

    @property
    def missed(self) -> float:
        """The mean number of devices missed in a slot."""
        return self.total_missed / self.slots if self.slots else math.nan

    @property
    def false_alarms(self) -> float:
        """The mean number of idle devices found in a slot."""
        return self.total_false_alarms / self.slots if self.slots else math.nan

    def __add__(self, other: "SetScore") -> "SetScore":  # type: ignore[override]
        names = "total_missed", "total_false_alarms", "symbols_sent", "energy", "downlink_energy"
        totals = {name: getattr(self, name) + getattr(other, name) for name in names}
        return SetScore(**vars(super().__add__(other)), **totals)


class SetErrors(KernelBlock):
    """Compares the devices that were found in each slot with those that were active.

    >>> missed, false_alarms = SetErrors()([[7, 2, -1], [4, -1, -1]], [3, 1], [2, 7, 9, 5])
    >>> print(missed, false_alarms)
    [1 1] [0 1]

    Ports: `found` has a detector's rows; `count` is the true K, and `device` each active device's
    number, as from `DeviceSelector`. A device that is found twice is once a false alarm.
    """

    inputs = (Port("found", None), Port("count", np.int32), Port("device", np.int32, per="count"))
    outputs = (Port("missed", np.int32), Port("false_alarms", np.int32))

    def reset(self) -> None:
        found = self.inputs[0]
        if len(found.shape) != 1 or np.dtype(found.dtype).kind != "i":
            raise WiringError(f"found must be rows of whole numbers, not {found.type_name}")

    @kernel
    def kernel(
        position: CountedPosition,
        found: Array,
        count: Array,
        device: Array,
        missed: Array,
        false_alarms: Array,
    ) -> None:
        first = 0
        for slot in range(len(count)):
            named = hits = 0
            for number in found[slot]:
                named += number >= 0
            for active in device[first : first + count[slot]]:
                is_found = False
                for number in found[slot]:
                    is_found |= number == active
                hits += is_found
            missed[slot], false_alarms[slot] = count[slot] - hits, named - hits
            first += count[slot]


class SetScorer(Sink):
    """Adds up the outputs of `SetErrors` and of an `EnergyMeter`. `memory` is as for `Scorer`."""

    inputs = (
        *(Port(name, np.int32) for name in ("missed", "false_alarms", "count")),
        Port("energy", np.float32),
    )

    def __init__(self, uplink_symbols: int, *, memory: float = 0) -> None:
        self._symbols, self._memory = uplink_symbols, memory
        self.reset()

    def reset(self) -> None:
        self._recorder, self._score = CourseRecorder(self._memory), SetScore()

    def work(self, missed: Array, false_alarms: Array, count: Array, energy: Array) -> None:
        before, wrong = self._score, missed + false_alarms > 0
        self._recorder.add(wrong)
        self._score = SetScore(
            before.slots + len(count),
            before.correct + int(np.count_nonzero(~wrong)),
            _course=self._recorder.course,
            total_missed=before.total_missed + int(missed.sum()),
            total_false_alarms=before.total_false_alarms + int(false_alarms.sum()),
            symbols_sent=before.symbols_sent + self._symbols * int(count.sum()),
            # One by one, so that the sum does not depend on the chunks.
            energy=float(np.cumsum(np.append(before.energy, energy))[-1]),
        )

    @property
    def score(self) -> SetScore:
        return self._score
