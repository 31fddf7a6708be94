"""Parameters that are declared once, with unit and range, and checked whenever they are set."""

import cmath
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, Self, TypeVar, cast, overload

from ..errors import ParameterError, suggestion

T = TypeVar("T", int, float, complex)

_KINDS: dict[type, tuple[type, str]] = {
    int: (numbers.Real, "a whole number"),
    float: (numbers.Real, "a finite number"),
    complex: (numbers.Complex, "a finite number"),
}


@dataclass
class Parameter(Generic[T]):
    """A number on a block that may be changed while the graph runs.

    Declare it in the class body, as in `power = Parameter(float, "mW", at_least=0)`, and assign
    to it as to any attribute. A new value holds from the block's next chunk on.
    """

    kind: type[T]
    unit: str = ""
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    above: float | None = None
    below: float | None = None

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, block: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, block: object, owner: type | None = None) -> T: ...
    def __get__(self, block: object, owner: type | None = None) -> T | Self:
        if block is None:
            return self
        if self._name not in vars(block):
            raise AttributeError(f"{type(block).__name__}.{self._name} has not been set")
        return cast(T, vars(block)[self._name])

    def __set__(self, block: Any, value: T) -> None:
        vars(block)[self._name] = self.check(f"{type(block).__name__} {self._name}", value)
        block._parameter_changed(self._name)

    def check(self, name: str, value: Any) -> T:
        """Return the value as this parameter's kind, or raise a ParameterError that names it."""
        family, wanted = _KINDS[self.kind]
        number: Any = value
        valid = (
            isinstance(value, family)
            and not isinstance(value, bool)
            and (abs(number) < 1e300 or (self.kind is not int and cmath.isfinite(number)))
            and (self.kind is not int or number == int(number))
            and (self.at_least is None or number >= self.at_least)
            and (self.at_most is None or number <= self.at_most)
            and (self.above is None or number > self.above)
            and (self.below is None or number < self.below)
        )
        if not valid:
            shown = value if isinstance(value, numbers.Number) else repr(value)
            raise ParameterError(f"{name} must be {wanted}{self._range()}, not {shown}")
        return self.kind(value)

    def _range(self) -> str:
        bounds = {
            "at least": self.at_least,
            "above": self.above,
            "at most": self.at_most,
            "below": self.below,
        }
        text = " and ".join(f"{word} {x:.12g}" for word, x in bounds.items() if x is not None)
        return f", {text} {self.unit}".rstrip() if text else ""


def whole(name: str, value: Any, at_least: int = 0, at_most: int | None = None) -> int:
    """Check a count that is fixed when the block is made."""
    return Parameter(int, at_least=at_least, at_most=at_most).check(name, value)


def real(name: str, value: Any, **bounds: float) -> float:
    """Check a number that is fixed when the block is made; the bounds are Parameter's."""
    return Parameter(float, "", **bounds).check(name, value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """Check a choice among names."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        error = ParameterError(f"unknown {name} {value!r}; {suggestion(value, known)}")
        vars(error)["choices"] = known
        raise error
    return value
