"""Error rates, with confidence intervals that allow for slots that depend on each other.

Independent slots get Wilson's interval. Otherwise it is Wilson's for fewer, "effective", slots,
found from how much the errors scatter between long spans of the run: the method of batch means.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.parameters import real
from .calibration import Calibration
from .editions import is_shipped
from .settings.fields import Settings

# For slots that may depend on each other, over a time that only the errors can show.
_UNKNOWN_MEMORY = 1.0

_Z_95 = 1.959963984540054
_MOST_SPANS = 128
_FEWEST_SPANS = 4
# Neighbouring spans that are more alike than this are too short.
_MOST_CORRELATION = 0.2
# What is measured weighs as much as the worst case once it rests on this many runs of errors.
_DOUBT = 4
_TRACKER_MEMORY = 20.0
# Through these, a user's scheme brings in blocks of its own.
_HOOKS = {"wire_air", "wire_beacon", "wire_device", "wire_coordinator", "estimator", "rounding"}

# The slots and the errors from the start up to some moment.
_Mark = tuple[int, int]


def memory_of(scenario: Settings, *, own_blocks: bool = False) -> float:
    """Return about how many slots the chain takes to forget; 0 if its slots are independent."""
    lineage = [each for each in type(scenario.model).__mro__ if not is_shipped(each)]
    own_chain = any(_HOOKS & vars(each).keys() for each in lineage)
    memories = [_UNKNOWN_MEMORY * (own_blocks or own_chain)]
    if scenario.traffic == "bursty":
        # A quarter of a cycle is never less than the time in which the spells forget.
        cycle = (scenario.burst_slots + scenario.quiet_slots) * (scenario.burst_ratio > 1)
        memories.append(scenario.hold_slots + cycle / 4)
    if scenario.fading_correlation:
        memories.append(1 / (1 - scenario.fading_correlation))
    if scenario.rounding == "track":
        memories.append(_TRACKER_MEMORY)
    return max(memories)


class Course(NamedTuple):
    """How the errors fell over a run: the totals at about a hundred moments, the end included."""

    memory: float
    marks: tuple[_Mark, ...]

    def then(self, later: "Course") -> "Course":
        slots, errors = self.marks[-1]
        marks = [*self.marks, *((slots + n, errors + e) for n, e in later.marks)]
        return Course(max(self.memory, later.memory), _thinned(marks, _stride(marks[-1][0])))

    def inflation(self) -> float:
        """Return how many slots are worth one independent slot."""
        from scipy.special import stdtrit

        slots, errors = self.marks[-1]
        # No function of a process that forgets in this time can scatter more.
        worst = min(2 * self.memory - 1, slots)
        stride = max(_stride(slots), min(math.ceil(2 * self.memory), slots // _FEWEST_SPANS))
        variance, spans, correlation = _scatter(self.marks, stride)
        while correlation > _MOST_CORRELATION and spans >= 2 * _FEWEST_SPANS:
            stride *= 2
            variance, spans, correlation = _scatter(self.marks, stride)
        if not 0 < errors < slots or spans < 2:
            return max(worst, 1.0)
        measured = max(variance / (errors * (1 - errors / slots)), 1.0)
        # Few errors, or a short run, may have missed the long runs of errors altogether.
        seen = min(min(errors, slots - errors) / measured, slots / (4 * self.memory))
        doubt = _DOUBT / (_DOUBT + seen)
        # Student's t allows for the scatter's own uncertainty.
        measured *= (float(stdtrit(spans - 1, 0.975)) / _Z_95) ** 2
        return float(min(measured * max(worst / measured, 1) ** doubt, slots))


def _stride(slots: int) -> int:
    """The least power of two that cuts these slots into no more than `_MOST_SPANS`."""
    return 1 << (max(slots - 1, 0) // _MOST_SPANS).bit_length()


def _thinned(marks: Sequence[_Mark], stride: int) -> tuple[_Mark, ...]:
    """Keep the last mark within each stride."""
    return tuple({(mark[0] - 1) // stride: mark for mark in marks}.values())


def _scatter(marks: Sequence[_Mark], stride: int) -> tuple[float, float, float]:
    """Return the variance of the total of errors, the spans behind it, and their correlation."""
    slots, errors = np.diff(np.array([(0, 0), *_thinned(marks, stride)], float), axis=0).T
    excess = errors - slots * errors.sum() / slots.sum()
    # Spans of unequal length count as fewer.
    spans = slots.sum() ** 2 / math.fsum(slots**2)
    if not (squares := math.fsum(excess**2)):
        return 0.0, spans, 0.0
    # Taking off the mean costs a span, and lowers the correlation by 1/spans.
    correlation = max(math.fsum(excess[1:] * excess[:-1]) / squares + 1 / spans, 0.0)
    return squares * (1 + 2 * correlation) * spans / (spans - 1), spans, correlation


class CourseRecorder:
    """Notes a run's `Course` in bounded memory, the same however the run is cut into chunks.

    Args:
        memory: as from `memory_of`.
    """

    def __init__(self, memory: float) -> None:
        self.memory = real("memory", memory, at_least=0)
        self.course: Course | None = None

    def add(self, wrong: Array) -> None:
        """Note, for each of some more slots, whether it was wrong."""
        if not self.memory or not len(wrong):
            return
        marks = [*self.course.marks] if self.course else []
        slots, errors = marks[-1] if marks else (0, 0)
        stride = _stride(slots + len(wrong))
        cuts = [0, *range(stride - slots % stride, len(wrong), stride), len(wrong)]
        for start, end in itertools.pairwise(cuts):
            errors += int(np.count_nonzero(wrong[start:end]))
            marks.append((slots + end, errors))
        self.course = Course(self.memory, _thinned(marks, stride))


@dataclass(frozen=True, eq=False)
class ErrorCount:
    """How many slots were right. The counts of separate runs add up with `+`.

    Attributes:
        slots: all slots scored.
        correct: those that were right.
        calibration: the training that all these slots rest on, if there is one. The intervals hold
            for what it learnt, and leave out that another training would learn a little otherwise.
    """

    slots: int = 0
    correct: int = 0
    # How the errors fell, where slots may depend on each other.
    _course: Course | None = field(default=None, repr=False, kw_only=True)
    calibration: Calibration | None = field(default=None, repr=False, kw_only=True)

    @property
    def success(self) -> float:
        """The share of slots, from 0 to 1, that were right."""
        return self.correct / self.slots if self.slots else math.nan

    @property
    def errors(self) -> int:
        """The slots that were wrong."""
        return self.slots - self.correct

    @property
    def error_rate(self) -> float:
        """The share of slots, from 0 to 1, that were wrong."""
        return self.errors / self.slots if self.slots else math.nan

    @property
    def effective_slots(self) -> float:
        """The number of independent slots that would say as much; `slots` if these are."""
        return self.slots / (self._course.inflation() if self._course else 1)

    @property
    def ci_low(self) -> float:
        """The lower end of the 95 % confidence interval for `success`."""
        return self._wilson_low(self.correct)

    @property
    def ci_high(self) -> float:
        """The upper end of that interval."""
        return 1 - self.error_ci_low

    @property
    def error_ci_low(self) -> float:
        """The lower end of the same interval for `error_rate`."""
        return self._wilson_low(self.errors)

    @property
    def error_ci_high(self) -> float:
        """The upper end of that interval."""
        return 1 - self.ci_low

    def _wilson_low(self, hits: float) -> float:
        if not hits:
            return 0.0
        trials: float = self.slots
        if self._course:
            inflation = self._course.inflation()
            hits, trials = hits / inflation, trials / inflation
        margin = _Z_95 * math.sqrt(hits * (trials - hits) / trials + _Z_95**2 / 4)
        return (hits + _Z_95**2 / 2 - margin) / (trials + _Z_95**2)

    def __add__(self, other: "ErrorCount") -> "ErrorCount":
        course, parts = None, [part for part in (self, other) if part.slots]
        trainings = {part.calibration for part in parts}
        if self._course or other._course:
            courses = [part._course or Course(0, ((part.slots, part.errors),)) for part in parts]
            course = functools.reduce(Course.then, courses)
        return ErrorCount(
            self.slots + other.slots,
            self.correct + other.correct,
            _course=course,
            calibration=trainings.pop() if len(trainings) == 1 else None,
        )
