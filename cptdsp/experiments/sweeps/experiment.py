"""What a sweep runs for each kind of scenario, and which columns that gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...cpt.chains import Air
from ...cpt.own_detector import OwnDetector
from ...cpt.rates import ErrorCount
from ...cpt.scenario import Scenario
from ...cpt.score import Score
from ...cpt.theory.prediction import predict
from ...runtime.model.block import Block
from ..simulation import simulate

# Changing this changes the counts that a seed gives, and so needs a new file format version.
_BURSTS_PER_BATCH = 1 << 23

# What every `ErrorCount` gives.
RATE_COLUMNS: dict[str, type] = {
    **dict.fromkeys(["slots", "correct", "errors"], int),
    **dict.fromkeys(["success", "ci_low", "ci_high"], float),
    **dict.fromkeys(["error_rate", "error_ci_low", "error_ci_high", "effective_slots"], float),
}


class Experiment(NamedTuple):
    """All that the rest of a sweep needs to know of what it runs.

    Attributes:
        run: gives a batch's score from a scenario, the slots, a seed and the user's blocks by name.
        empty: the score of no slots, to which those of the batches are added.
        columns: the score's attributes that a row holds, and their types.
        batch_slots: the most slots in a batch, such that all take about equally long.
        predicted: the success in theory; it raises a ParameterError where there is none.
        check_blocks: refuses a user's block that does not fit a scenario.
    """

    run: Callable[..., ErrorCount]
    empty: ErrorCount
    columns: dict[str, type]
    batch_slots: Callable[[Any], int]
    predicted: Callable[[Any], float]
    check_blocks: Callable[..., None]


def _count(scenario: Scenario, slots: int, seed: int, **blocks: Any) -> Score:
    # A plain Score is all that needs to travel back.
    return Score() + simulate(scenario, slots=slots, threads=1, seed=seed, **blocks)


def _counting_slots(scenario: Scenario) -> int:
    bursts = (scenario.active + 3) * max((scenario.n1 + scenario.n2) / 6, 1)
    return max(int(_BURSTS_PER_BATCH / bursts), 1)


def _check_counting_blocks(
    scenario: Scenario, channel: Block | None = None, detector: Block | None = None
) -> None:
    if channel is not None:
        Air(scenario, channel=channel)
    if detector is not None:
        OwnDetector(scenario, detector)


_EXPERIMENTS: dict[type[Scenario], Experiment] = {
    Scenario: Experiment(
        run=_count,
        empty=Score(),
        columns=dict.fromkeys(["slots", "correct", "invalid"], int)
        | RATE_COLUMNS
        | dict.fromkeys(["mean", "variance"], float)
        | dict.fromkeys(["tx_power", "energy_per_slot", "downlink_energy_per_slot"], float),
        batch_slots=_counting_slots,
        predicted=lambda scenario: predict(scenario).success,
        check_blocks=_check_counting_blocks,
    )
}


def kind_of(scenario: Scenario) -> type[Scenario]:
    """Return the class of ours that a scenario is, or is derived from."""
    return next(each for each in type(scenario).__mro__ if each in _EXPERIMENTS)


def experiment_of(scenario: Scenario) -> Experiment:
    return _EXPERIMENTS[kind_of(scenario)]
