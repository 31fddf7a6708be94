"""What a sweep runs for each kind of scenario, and which columns that gives."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ...cpt.chains import Air
from ...cpt.identification import Identification
from ...cpt.identifier import Identifier
from ...cpt.own_detector import OwnDetector
from ...cpt.rates import ErrorCount
from ...cpt.scenario import Scenario
from ...cpt.score import Score
from ...cpt.set_score import SetScore
from ...cpt.theory.prediction import predict
from ...runtime.model.block import Block
from ..identification import simulated
from ..simulation import DEFAULT_SLOTS, simulate

# Changing these changes the counts that a seed gives, and so needs a new file format version.
_BURSTS_PER_BATCH = 1 << 23
# The same for every detector and length, so that all points meet the same devices and channels.
_IDENTIFIED_PER_BATCH = 2000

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
        usual_slots: of a point, unless the user says.
        batch_slots: the most slots in a batch, such that all take about equally long.
        predicted: the success in theory; where there is none, NaN or a ParameterError.
        check_blocks: refuses a user's block that does not fit a scenario.
    """

    run: Callable[..., ErrorCount]
    empty: ErrorCount
    columns: dict[str, type]
    usual_slots: int
    batch_slots: Callable[[Any], int]
    predicted: Callable[[Any], float]
    check_blocks: Callable[..., None]


def _count(scenario: Scenario, slots: int, seed: int, **blocks: Any) -> Score:
    # A plain Score is all that needs to travel back.
    return Score() + simulate(scenario, slots=slots, threads=1, digest=False, seed=seed, **blocks)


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


def _identify(scenario: Identification, slots: int, seed: int, **blocks: Any) -> SetScore:
    return SetScore() + simulated.identify(scenario, slots=slots, threads=1, seed=seed, **blocks)


def _check_identifying_blocks(
    scenario: Identification, channel: Block | None = None, detector: Block | None = None
) -> None:
    _check_counting_blocks(scenario, channel)
    if detector is not None:
        Identifier(scenario, detector=detector)


_ENERGY_COLUMNS = dict.fromkeys(["tx_power", "energy_per_slot", "downlink_energy_per_slot"], float)
_EXPERIMENTS: dict[type[Scenario], Experiment] = {
    Scenario: Experiment(
        run=_count,
        empty=Score(),
        columns=dict.fromkeys(["slots", "correct", "invalid"], int)
        | RATE_COLUMNS
        | dict.fromkeys(["mean", "variance"], float)
        | _ENERGY_COLUMNS,
        usual_slots=DEFAULT_SLOTS,
        batch_slots=_counting_slots,
        predicted=lambda scenario: predict(scenario).success,
        check_blocks=_check_counting_blocks,
    ),
    Identification: Experiment(
        run=_identify,
        empty=SetScore(),
        columns=RATE_COLUMNS | dict.fromkeys(["missed", "false_alarms"], float) | _ENERGY_COLUMNS,
        usual_slots=simulated.DEFAULT_SLOTS,
        batch_slots=lambda scenario: _IDENTIFIED_PER_BATCH,
        predicted=lambda scenario: math.nan,
        check_blocks=_check_identifying_blocks,
    ),
}


def kind_of(scenario: Scenario) -> type[Scenario]:
    """Return the class of ours that a scenario is, or is derived from."""
    return next(each for each in type(scenario).__mro__ if each in _EXPERIMENTS)


def experiment_of(scenario: Scenario) -> Experiment:
    return _EXPERIMENTS[kind_of(scenario)]
