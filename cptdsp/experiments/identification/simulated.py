"""Naming the devices of a simulated cell, sample by sample, and scoring that."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike

from ...blocks.streams.sinks import DigestSink
from ...cpt.air.traffic import SequenceActivity
from ...cpt.calibration import Calibration
from ...cpt.identification import Identification
from ...cpt.identifier import Identifier
from ...cpt.rates import memory_of
from ...cpt.scenario import Scenario
from ...cpt.score import downlink_energy
from ...cpt.set_score import SetErrors, SetScore, SetScorer
from ...flowgraph import Flowgraph
from ...runtime.model.block import Block
from ..simulation import DEFAULT_SEED, Pace, finite_cell
from ..training import calibration_for
from .settings import identification_of

DEFAULT_SLOTS = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class IdentifyResult(SetScore):
    """What `identify` measured. A slot is right if exactly its active devices were found.

    `success`, `error_rate`, their intervals, `tx_power`, `energy_per_slot` and
    `downlink_energy_per_slot` are as in a `Score`.

    Attributes:
        scenario: its `model` says how the symbols were shared out.
        digest: the SHA-256 of the detector's rows.
    """

    scenario: Identification
    seed: int
    calibration: Calibration | None = None
    digest: str = field(repr=False)
    slots_per_second: float = field(repr=False)


def identify(
    scenario: Scenario | None = None,
    *,
    symbols: int | None = None,
    detector: str | Block | None = None,
    count: str | None = None,
    antennas: int | None = None,
    slots: int | None = None,
    activity: ArrayLike | None = None,
    channel: Block | None = None,
    calibration: Calibration | None = None,
    chunk: int | None = None,
    threads: int | None = None,
    progress: Callable[[int], Any] | None = None,
    seed: int = DEFAULT_SEED,
) -> IdentifyResult:
    """Let the active devices send their signatures, and score the set that the coordinator finds.

    >>> result = identify(Scenario(traffic="poisson"), symbols=32, detector="coherent", slots=2000)
    >>> print(f"{result.success:.2f}")
    0.99

    Args:
        scenario: by default the paper's. Its traffic is also the detector's prior.
        symbols, count, antennas: as in a `cpt.Identification`, which `scenario` may also be.
        detector: a name, as there; or a block of your own, as for `cpt.Identifier`. For a block,
            devices invert their channel only if `scenario` is an `Identification` that says so.
        slots: by default 10,000, or the length of `activity`.
        activity, channel, calibration, chunk, threads, progress: as for `simulate`.
        seed: runs with one seed and as many antennas meet the same devices and channels, whatever
            their other arguments, so their results are paired.
    """
    scenario = identification_of(
        scenario, symbols=symbols, detector=detector, count=count, antennas=antennas
    )
    own = None if isinstance(detector, str) else detector
    if slots is None:
        slots = DEFAULT_SLOTS if activity is None else SequenceActivity(activity).length or 0
    calibration = calibration_for(scenario, calibration, channel, seed)
    cell = finite_cell(
        scenario, slots, activity, energy=True, channel=channel, calibration=calibration
    )
    identifier, errors = Identifier(scenario, detector=own), SetErrors()
    own_blocks = channel is not None or own is not None
    memory = memory_of(scenario._counting or scenario, own_blocks=own_blocks)
    scorer = SetScorer(scenario.model.uplink_symbols, memory=memory)
    digest, pace = DigestSink(), Pace(progress)

    graph = Flowgraph(seed)
    graph.connect(cell["received"], identifier, errors["missed"], scorer["missed"])
    graph.connect(errors["false_alarms"], scorer["false_alarms"])
    graph.connect(cell.air.selector, errors["device"])
    graph.connect(cell["count"], errors["count"])
    graph.connect(cell["count"], scorer["count"])
    graph.connect(cell["energy"], scorer["energy"])
    graph.connect(identifier, digest)
    graph.connect(identifier, pace)
    graph.run(chunk=chunk, threads=threads)

    score, slot = replace(scorer.score, calibration=calibration), scenario.model
    beacon = slot.counter if slot.counter and slot.counter.downlink_symbols else slot
    return IdentifyResult(
        **vars(replace(score, downlink_energy=score.slots * downlink_energy(beacon))),
        scenario=scenario,
        seed=graph.seed,
        digest=digest.digest,
        slots_per_second=pace.slots_per_second,
    )
