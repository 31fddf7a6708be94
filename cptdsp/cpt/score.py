"""How well a run detected K, and the blocks that know the truth and measure that."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..interactive.tables import Tabular
from ..runtime.arrays import CACHE_LINE, Array, read_only
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.native import prefetch
from ..runtime.kernels.simd import fma, keep_rolled, load_first, spread, total, view
from ..runtime.model.block import Sink
from ..runtime.model.compiled import Arguments, CountedPosition, KernelBlock
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .editions import is_shipped
from .rates import CourseRecorder, ErrorCount
from .settings.fields import Model
from .settings.limits import MAX_DEVICES
from .signals.bursts import check_symbols

_MEASURED_SYMBOLS = 1 << 16

_NOT_MEASURED = read_only(np.empty(0, np.float32))

_Totals = tuple[int, int, int, float, float, float, float]


class Spending:
    """What a run spent on average, for a score that has these totals."""

    slots: int
    symbols_sent: int
    energy: float
    downlink_energy: float

    @property
    def tx_power(self) -> float:
        """The mean transmit power of an active device, in mW."""
        return self.energy / self.symbols_sent if self.symbols_sent else math.nan

    @property
    def energy_per_slot(self) -> float:
        """The mean energy that all devices together send in a slot, in mW · symbols."""
        return self.energy / self.slots if self.slots else math.nan

    @property
    def downlink_energy_per_slot(self) -> float:
        """The energy that the coordinator sends in a slot, in mW · symbols."""
        return self.downlink_energy / self.slots if self.slots else math.nan


@dataclass(frozen=True, eq=False)
class Score(ErrorCount, Spending, Tabular):
    """The totals of a run. Scores of separate runs add up with `+`.

    Attributes:
        slots: all slots scored.
        correct: those where the detected K was the true one.
        invalid: those with a NaN or infinite sample. They count as wrong, and are left out of
            `histogram`, `mean` and `variance`.
        histogram: how often each K was detected, from 0 up.
        mean: of the estimate before rounding.
        variance: of the same, about that mean.
        symbols_sent: uplink symbols of all active devices, silent ones included.
        energy: the sum of |x|² over them, in mW · symbols; NaN if it was not measured.
        downlink_energy: the same for what the coordinator sent.
    """

    invalid: int = 0
    histogram: Array = field(default_factory=lambda: np.zeros(0, np.int64), repr=False)
    mean: float = math.nan
    variance: float = math.nan
    symbols_sent: int = 0
    energy: float = 0.0
    downlink_energy: float = field(default=0.0, repr=False, kw_only=True)

    _leading = (
        *("success", "ci_low", "ci_high", "error_rate", "mean", "variance"),
        *("tx_power", "energy_per_slot", "downlink_energy_per_slot"),
    )

    @property
    def pmf(self) -> Array:
        """The share of valid slots in which each K was detected, from 0 up."""
        return self.histogram / max(self.slots - self.invalid, 1)

    def __add__(self, other: "Score") -> "Score":  # type: ignore[override]
        histogram = np.zeros(max(len(self.histogram), len(other.histogram)), np.int64)
        for part in (self, other):
            histogram[: len(part.histogram)] += part.histogram
        parts = [(n, part) for part in (self, other) if (n := part.slots - part.invalid)]
        valid = sum(n for n, _ in parts) or math.nan
        mean = sum(n * part.mean for n, part in parts) / valid
        return Score(
            **vars(super().__add__(other)),
            invalid=self.invalid + other.invalid,
            histogram=histogram,
            mean=mean,
            variance=sum(n * (part.variance + (part.mean - mean) ** 2) for n, part in parts)
            / valid,
            symbols_sent=self.symbols_sent + other.symbols_sent,
            energy=self.energy + other.energy,
            downlink_energy=self.downlink_energy + other.downlink_energy,
        )


def downlink_energy(scheme: Model) -> float:
    """Return what the coordinator sends in a slot, over all antennas, in mW · symbols."""
    if not scheme.downlink_symbols:
        return 0.0
    owner = next(each for each in type(scheme).__mro__ if "wire_beacon" in vars(each))
    if is_shipped(owner):
        return scheme.downlink_symbols * scheme.scenario.dl_power
    beacon = HierarchicalBlock([], ["out"], seed=0)
    vars(owner)["wire_beacon"](scheme, beacon)
    burst = scheme.downlink_symbols * scheme.antennas
    slots = max(_MEASURED_SYMBOLS // burst, 1)
    return float(np.sum(abs(beacon(slots * burst).astype(complex)) ** 2)) / slots


class EnergyMeter(KernelBlock):
    """Measures what a slot's devices send: E = Σᵢ Σₙ |xᵢ[n]|², in mW · symbols.

    >>> EnergyMeter(2)([1, 1j, 2, 2], [2, 0])
    array([10.,  0.], dtype=float32)

    Ports: `in` has a burst of `symbols` items for each active device; `count` is K; `out` is E.
    """

    outputs = (Port("out", np.float32),)

    def __init__(self, symbols: int) -> None:
        self._symbols = symbols = check_symbols(symbols)
        self.inputs = [Port("in", items=symbols, per="count"), Port("count", np.int32)]

    def arguments(self) -> Arguments:
        return (self._symbols,)

    @kernel
    def kernel(position: CountedPosition, symbols: int, x: Array, count: Array, out: Array) -> None:
        start, ahead = 0, np.int64(x.ctypes.data) + 4096
        for slot in range(len(count)):
            end, squares = start + count[slot] * symbols, spread(np.float32(0), 64)
            # A slot's bursts lie together, and the usual few take one turn whatever K is.
            while start < end:
                keep_rolled()
                # Such uneven reads are not fetched ahead by the processor itself.
                for line in range(4):
                    prefetch(ahead + 8 * start + CACHE_LINE * line)
                parts = view(load_first(x, start, end - start, 32), np.float32)
                squares, start = fma(parts, parts, squares), start + 32
            out[slot], start = total(squares), end


@kernel
def _tally(
    k_hat: Array, k_relaxed: Array, count: Array, energy: Array, histogram: Array, totals: _Totals
) -> _Totals:
    """Add slots to the totals one by one, so that the sums do not depend on the chunks."""
    correct, invalid, active, centre, first_moment, second_moment, energy_sum = totals
    for slot in range(len(count)):
        active += count[slot]
        if len(energy):
            energy_sum += energy[slot]
        if k_hat[slot] < 0 or not math.isfinite(k_relaxed[slot]):
            invalid += 1
            continue
        correct += k_hat[slot] == count[slot]
        histogram[np.uint32(k_hat[slot])] += 1
        deviation = k_relaxed[slot] - centre
        first_moment += deviation
        second_moment += deviation * deviation
    return correct, invalid, active, centre, first_moment, second_moment, energy_sum


class Scorer(Sink):
    """Compares the detected K with the true one, in memory that does not grow with the run.

    >>> scorer = Scorer()
    >>> scorer([5, 4, 5, 5], [5.1, 4.4, 4.9, 5.2], [5, 5, 5, 5])
    >>> scorer.score.success
    0.75

    Ports: `k_hat` is the detected K, `k_relaxed` the estimate before rounding, and `count` the
    truth. Given `uplink_symbols`, it also has `energy`, which takes an EnergyMeter's output.

    Args:
        memory: if slots depend on each other, about how many it takes to forget, or 1 if that is
            unknown. The interval then widens by the dependence that the errors show.
    """

    def __init__(self, uplink_symbols: int | None = None, *, memory: float = 0) -> None:
        self._memory = memory
        self._symbols = 0 if uplink_symbols is None else check_symbols(uplink_symbols)
        ports = [Port("k_hat", np.int32), Port("k_relaxed", np.float32), Port("count", np.int32)]
        self.inputs = [*ports, Port("energy", np.float32)] if self._symbols else ports
        self.reset()

    def reset(self) -> None:
        self._histogram = np.zeros(0, np.int64)
        self._recorder = CourseRecorder(self._memory)
        self._so_far = 0, (0, 0, 0, 0.0, 0.0, 0.0, 0.0)

    def work(
        self, k_hat: Array, k_relaxed: Array, count: Array, energy: Array = _NOT_MEASURED
    ) -> None:
        slots, totals = self._so_far
        if not slots:
            # Moments about a value near the mean lose nothing to cancellation at a large K.
            totals = (*totals[:3], float(count[0]), *totals[4:])
        if (largest := int(k_hat.max())) > MAX_DEVICES:
            raise ParameterError(f"a detected K of {largest} is above the limit of {MAX_DEVICES}")
        if largest >= len(self._histogram):
            self._histogram = np.pad(self._histogram, (0, largest + 1 - len(self._histogram)))
        totals = _tally(k_hat, k_relaxed, count, energy, self._histogram, totals)
        if self._memory:
            self._recorder.add((k_hat != count) | ~np.isfinite(k_relaxed))
        self._so_far = slots + len(count), totals

    @property
    def score(self) -> Score:
        """The totals so far. It may be read while the graph runs."""
        slots, (correct, invalid, active, centre, first, second, energy) = self._so_far
        valid = slots - invalid or math.nan
        return Score(
            slots=slots,
            correct=correct,
            invalid=invalid,
            histogram=self._histogram.copy(),
            mean=centre + first / valid,
            variance=max(second / valid - (first / valid) ** 2, 0.0),
            symbols_sent=active * self._symbols,
            energy=energy if self._symbols else math.nan,
            downlink_energy=math.nan,
            _course=self._recorder.course,
        )
