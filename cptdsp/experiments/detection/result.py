"""What `detect` returns."""

import math
from dataclasses import dataclass, field

from ...cpt.calibration import Calibration
from ...cpt.scenario import Scenario
from ...cpt.waveform.reception import Reception
from ...interactive.tables import Tabular
from ...runtime.arrays import Array
from ..shared.slot_tables import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectResult(Tabular):
    """What `detect` found.

    Attributes:
        slots: those that were received, invalid ones included.
        invalid: those with a NaN or infinite sample, or struck by a foreign burst. Their `k_hat`
            is −1.
        slots_lost: those that a gap or a lost frame took. They have no row.
        samples: the number read.
        left_over: aligned symbols at the end that were short of a slot.
        histogram: how often each K was detected, from 0 up.
        mean, variance: of the estimate before rounding.
        lattice: how well the estimates sit on whole numbers: the mean of cos 2πk, which is 1 if
            all are whole. Where each antenna counts by itself, it is over their estimates.
        lattice_predicted: what the scenario gives for the counts that were seen; None for a
            scheme that reads K from a power.
        calibration: what was learnt from the capture's first slots, if `calibrate` is "blind".
        digest: the SHA-256 of `k_hat`, as `simulate` gives it.
        samples_per_symbol, reception: the waveform's rate and frames; None for aligned symbols.
        slot, k_hat, k_relaxed: each slot's true number, its K, and the estimate before rounding.
            They are empty if `keep` was False.
        probability: likewise, the chance that each K is right; None unless rounding is "track".
    """

    slots: int
    invalid: int
    slots_lost: int
    samples: int
    left_over: int
    mean: float
    variance: float
    lattice: float = math.nan
    lattice_predicted: float | None = None
    calibration: Calibration | None = None
    scenario: Scenario
    samples_per_symbol: float | None
    reception: Reception | None
    histogram: Array = field(repr=False)
    digest: str = field(repr=False)
    slot: Array = field(repr=False)
    k_hat: Array = field(repr=False)
    k_relaxed: Array = field(repr=False)
    probability: Array | None = field(repr=False)
    _timeline: Timeline = field(repr=False)
    _scheme_assumed: bool = field(default=False, repr=False)


class DetectInterrupted(KeyboardInterrupt):
    """Ctrl-C, which is how a live stream ends, with what had been detected by then."""

    def __init__(self, result: DetectResult) -> None:
        super().__init__()
        self.result = result
