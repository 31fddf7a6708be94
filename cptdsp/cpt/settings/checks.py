"""How a scenario's fields are declared and checked.

A field's metadata holds its `help`, its `kind` and its `check`; the command line, scenario files
and sweeps work from those alone. Two more keys say when a field may leave its default: `needs`,
another field and its value; and `by_scheme`, if the scheme must list it among its `options`.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError, suggestion
from ...runtime.model.parameters import Parameter, one_of
from .limits import IDENTIFICATION_FIELDS, LEAST_GAIN_DB, MAX_DEVICES, PILOT_NAMES, PRIOR_NAMES

# Within these, no product in the chains leaves the range of float32.
DBM = Parameter(float, "dBm", at_least=-200, at_most=100)
_SYMBOLS = {"k": "active", "q": "devices", "m": "antennas"}
_OF_A_RUN = ("seed", "slots", "precision", "chunk", "threads", "processes", "workers")

_Class = TypeVar("_Class", bound=type)


def unknown_setting(name: object, known: Iterable[str]) -> str:
    """Return the message for a name that is no field of a scenario."""
    word = str(name).lower()
    if word in _OF_A_RUN:
        return (
            f"{word} belongs to a run, not to its scenario; give one value as --{word} "
            f"({word}= of simulate or sweep in Python)"
        )
    if word in IDENTIFICATION_FIELDS and word not in known:
        return (
            f"{word} is a setting of identification, and not of counting; use `cptdsp identify` "
            "(cpt.Identification in Python)"
        )
    return f"unknown setting {name!r}; {suggestion(_SYMBOLS.get(word, word), known)}"


def with_checked_names(cls: _Class) -> _Class:
    """Make a dataclass answer an unknown keyword with a suggestion."""
    original, known = vars(cls)["__init__"], [field.name for field in dataclasses.fields(cls)]

    @functools.wraps(original)
    def checked(self: Any, /, *arguments: Any, **fields: Any) -> None:
        if unknown := [name for name in fields if name not in known]:
            raise ParameterError(unknown_setting(unknown[0], known))
        original(self, *arguments, **fields)

    cls.__init__ = checked  # type: ignore[misc]
    return cls


class Usual:
    """Marks a default that a scheme may replace with its own, unlike the same number given."""


class UsualInt(int, Usual):
    pass


class UsualFloat(float, Usual):
    pass


def setting(
    default: Any, help: str, kind: type, check: Callable[[str, Any], Any], **more: Any
) -> Any:
    metadata = {"help": help, "kind": kind, "check": check, **more}
    return dataclasses.field(default=default, metadata=metadata)


def number(default: float | None, help: str, parameter: Parameter[Any], **more: Any) -> Any:
    return setting(default, help, parameter.kind, parameter.check, **more)


def spread(help: str, unit: str, at_most: float) -> Any:
    """Declare an impairment's size, which is 0 by default."""
    return number(0.0, help, Parameter(float, unit, at_least=0, at_most=at_most))


def bursty(default: float, help: str, at_most: float) -> Any:
    parameter = Parameter(float, at_least=1, at_most=at_most)
    return number(default, f"For bursty traffic: {help}", parameter, needs=("traffic", "bursty"))


def check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ParameterError(f"{name} must be true or false, not {value!r:.60}")
    return bool(value)


def choice(help: str, *choices: str) -> Any:
    return setting(
        choices[0], help, str, lambda name, value: one_of(name, value, choices), choices=choices
    )


def check_active(name: str, value: Any) -> float:
    active = Parameter(float, at_least=0).check(name, value)
    return int(active) if active.is_integer() else active


def check_pilot(name: str, value: Any) -> str | tuple[complex, ...]:
    if isinstance(value, str):
        return one_of(name, value, PILOT_NAMES)
    try:
        return tuple(complex(*s) if isinstance(s, list | tuple) else complex(s) for s in value)
    except (TypeError, ValueError):
        raise ParameterError(
            f"pilot must be 'ones', 'zadoff-chu' or a list of symbols, not {value!r:.60}"
        ) from None


def _numbers(name: str, value: Any, most: int) -> Array:
    numbers = np.asarray(value if isinstance(value, Sequence | np.ndarray) else None, object)
    try:
        numbers = numbers.astype(float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not 0 < len(numbers) <= most:
        raise ParameterError(f"{name} must be a list of 1 to {most} numbers")
    return numbers


def check_prior(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        return one_of(name, value.lower(), PRIOR_NAMES)
    chances = _numbers(name, value, MAX_DEVICES + 1)
    if not (valid := np.isfinite(chances) & (chances >= 0)).all():
        count = int(valid.argmin())
        raise ParameterError(
            f"{name} must hold probabilities, but that of K = {count} is {chances[count]:g}"
        )
    if not chances.any():
        raise ParameterError(f"{name} must give some K a probability above 0")
    return tuple(chances.tolist())


def check_gains(name: str, value: Any) -> tuple[float, ...]:
    gains = _numbers(name, value, MAX_DEVICES)
    if not (valid := (gains < 0) & (gains >= LEAST_GAIN_DB)).all():
        device = int(valid.argmin())
        raise ParameterError(
            f"{name} must lie from {LEAST_GAIN_DB} dB to below 0 dB, but number {device + 1} is "
            f"{gains[device]:g}; write a loss of 110 dB, or a ratio of 1e-11, as -110"
        )
    return tuple(gains.tolist())
