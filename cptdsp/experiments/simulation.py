"""Running a scenario's whole chain, sample by sample, and scoring it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike

from ..blocks.streams.flow import Head
from ..blocks.streams.sinks import DigestSink
from ..cpt.air.traffic import SequenceActivity, traffic
from ..cpt.calibration import Calibration
from ..cpt.chains import Cell, Coordinator, rescaling
from ..cpt.own_detector import OwnDetector
from ..cpt.rates import memory_of
from ..cpt.scenario import Scenario
from ..cpt.score import Score, Scorer, downlink_energy
from ..cpt.settings.derived import behind_calibration
from ..flowgraph import Flowgraph
from ..runtime.arrays import Array
from ..runtime.engine.network import BlockProfile
from ..runtime.errors import ParameterError
from ..runtime.kernels import waiting
from ..runtime.model.block import Block, Sink
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .training import calibration_for

DEFAULT_SLOTS = 1_000_000
DEFAULT_SEED = 0
MAX_PROCESSES = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulateResult(Score):
    """A `Score`, with what it takes to repeat the run.

    Attributes:
        digest: the SHA-256 of the detected K sequence, as little-endian int32.
        seconds: the time from the start to the last slot, loading or compiling kernels included.
        profile: each block's items and share of the time.
    """

    scenario: Scenario
    seed: int
    calibration: Calibration | None = None
    digest: str = field(repr=False)
    seconds: float = field(repr=False)
    slots_per_second: float = field(repr=False)
    profile: list[BlockProfile] = field(repr=False)


class _Traffic(HierarchicalBlock):
    def __init__(self, scenario: Scenario, slots: int, activity: ArrayLike | None) -> None:
        super().__init__([], ["count"])
        if activity is None:
            source = traffic(scenario)
            source._steps_in_all = slots
            self.connect(source, self["count"])
        else:
            self.connect(SequenceActivity(activity, repeat=True), Head(slots), self["count"])


class Pace(Sink):
    """Takes an item for each slot, to tell `progress` and to measure the rate."""

    inputs = (Port("in", None),)

    def __init__(self, progress: Callable[[int], Any] | None) -> None:
        self._progress = progress

    def open(self) -> None:
        self._arrivals = [(time.perf_counter(), 0)]

    def work(self, items: Array) -> None:
        self.reach(self.position + len(items))

    def reach(self, done: int) -> None:
        self._arrivals[2:] = [(time.perf_counter(), done)]
        if self._progress is not None:
            self._progress(done)

    @property
    def slots_per_second(self) -> float:
        """Without the waits for kernels, and without the first chunk if the run is long enough."""
        start, first, (end_time, slots) = *self._arrivals[:2], self._arrivals[-1]
        start_time, before = start if slots < 8 * first[1] else first
        seconds = end_time - start_time
        # Nothing is left if some other thread was compiling all along.
        return (slots - before) / (
            seconds - waiting.seconds_between(start_time, end_time) or seconds
        )


class _PacedScorer(Scorer):
    """Sets the pace too, as a sink of its own would cost a short chunk a sixth of its time."""

    pace: Pace

    def open(self) -> None:
        self.pace.open()

    def work(self, k_hat: Array, *others: Array) -> None:  # type: ignore[override]
        super().work(k_hat, *others)
        self.pace.reach(self.position + len(k_hat))


def finite_cell(
    scenario: Scenario,
    slots: int,
    activity: ArrayLike | None = None,
    *,
    energy: bool = False,
    channel: Block | None = None,
    calibration: Calibration | None = None,
) -> Cell:
    """Return the cell that `simulate` runs, so that the same seed gives the same samples."""
    counts = _Traffic(scenario, whole("slots", slots, 1), activity)
    return Cell(scenario, counts, energy=energy, channel=channel, calibration=calibration)


def simulate(
    scenario: Scenario | None = None,
    *,
    slots: int | None = None,
    activity: ArrayLike | None = None,
    channel: Block | None = None,
    detector: Block | None = None,
    calibration: Calibration | None = None,
    chunk: int | None = None,
    threads: int | None = None,
    processes: int = 1,
    progress: Callable[[int], Any] | None = None,
    digest: bool = True,
    seed: int = DEFAULT_SEED,
) -> SimulateResult:
    """Run devices, air and coordinator, and score the detected K against the truth.

    >>> result = simulate(Scenario(scheme="a-cpt-d"), slots=100_000)
    >>> print(f"{result.success:.2f}")
    0.92

    Args:
        scenario: by default the paper's.
        slots: by default a million, or the length of `activity`.
        activity: K for each slot, in place of the scenario's traffic. It repeats if it is short.
        channel: a block of your own. One with an input `path_gain` takes the fading's place, and
            one on complex samples acts on what arrives at the coordinator; see `cpt.Air`.
        detector: a block of your own, from a slot's received symbols to K, whole or real. A second
            output may give the estimate before rounding.
        calibration: from `calibrate`, in place of the training that the scenario asks for.
        chunk, threads: as for `Flowgraph.run`.
        processes: 2 moves the devices to a process of their own, and 3 the air as well.
        progress: called with the number of slots done.
        digest: False saves the time that hashing takes, and leaves the result's `digest` empty.
        seed: alone decides the result on one kind of processor, whatever `chunk`, `threads` and
            `processes` are.
    """
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise ParameterError(f"simulate needs a cpt.Scenario, not {scenario!r:.60}")
    if slots is None:
        slots = DEFAULT_SLOTS if activity is None else SequenceActivity(activity).length
    slots, assumed = whole("slots", slots, 1), behind_calibration(scenario)
    calibration = calibration_for(scenario, calibration, channel, seed)
    cell = finite_cell(
        scenario, slots, activity, energy=True, channel=channel, calibration=calibration
    )
    coordinator = Coordinator(assumed) if detector is None else OwnDetector(assumed, detector)
    memory = memory_of(scenario, own_blocks=channel is not None or detector is not None)
    scorer, hashed = _PacedScorer(scenario.model.uplink_symbols, memory=memory), DigestSink()
    scorer.name, scorer.pace = "scorer", Pace(progress)

    graph = Flowgraph(seed)
    graph.connect(cell["received"], *rescaling(scenario, calibration), coordinator, scorer["k_hat"])
    graph.connect(coordinator["k_relaxed"], scorer["k_relaxed"])
    graph.connect(cell["count"], scorer["count"])
    graph.connect(cell["energy"], scorer["energy"])
    if digest:
        graph.connect(coordinator, hashed)
    if whole("processes", processes, 1, MAX_PROCESSES) > 1:
        graph.place("devices", cell.device)
    if processes > 2:
        # The traffic and the beacon go with the air. The bursts are metered where they are made.
        graph.place("air", cell)
        graph.place("devices", cell._meter)

    started = time.perf_counter()
    graph.run(chunk=chunk, threads=threads)
    seconds = time.perf_counter() - started
    score = replace(scorer.score, calibration=calibration)
    return SimulateResult(
        **vars(replace(score, downlink_energy=score.slots * downlink_energy(scenario.model))),
        scenario=scenario,
        seed=graph.seed,
        digest=hashed.digest if digest else "",
        seconds=seconds,
        slots_per_second=scorer.pace.slots_per_second,
        profile=graph.profile(),
    )
