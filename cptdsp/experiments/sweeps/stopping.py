"""When a point has run long enough."""

from typing import NamedTuple

from ...runtime.model.parameters import real, whole

# With a goal, this many times the usual slots only stops a point that would run for hours.
_CAP_FACTOR = 1000


class Stopping(NamedTuple):
    """A point stops at the first of these that it reaches. Each is a column of the file.

    Attributes:
        precision: the half-width of the interval that is good enough.
    """

    max_slots: int
    precision: float | None = None
    target_errors: int | None = None

    @classmethod
    def checked(
        cls, slots: int | None, precision: float | None, errors: int | None, usual_slots: int
    ) -> "Stopping":
        if precision is not None:
            precision = real("precision", precision, at_least=1e-9, below=0.5)
        if errors is not None:
            errors = whole("errors", errors, 1)
        if slots is None:
            slots = usual_slots * (1 if precision is None and errors is None else _CAP_FACTOR)
        return cls(whole("slots", slots, 1), precision, errors)

    @property
    def goal(self) -> str:
        """What is to be reached before the cap, in words; empty if the slots are all there is."""
        goals = [
            self.target_errors and f"{self.target_errors:,} errors",
            self.precision and f"a precision of {self.precision:g}",
        ]
        return " or ".join(each for each in goals if each)

    def reason(self, slots: int, errors: int, half_width: float) -> str | None:
        """Return what stops a point with these results, if anything does."""
        if self.target_errors and errors >= self.target_errors:
            return "errors"
        if self.precision and half_width <= self.precision:
            return "precision"
        return "slots" if slots >= self.max_slots else None

    def share_of_goal(self, errors: int, half_width: float) -> float:
        """Guess how much of the way to the nearer goal has been gone."""
        by_errors = errors / self.target_errors if self.target_errors else 0
        return max(by_errors, ((self.precision or 0) / half_width) ** 2)
