"""Telling when a user's scheme has been edited, so that nothing worked out from it lives on."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, TypeVar

from ..runtime.kernels.fingerprint import fingerprint
from .settings.fields import Settings

# A scheme that is saved beside these is the user's, although its module is in our package.
_SHIPPED = (
    *("base", "coherent", "truncated", "signatures"),
    *("u_cpt", "u_cpt_o", "a_cpt_f", "a_cpt_d", "a_cpt_r", "a_cpt_s"),
)

_More = ParamSpec("_More")
_Result = TypeVar("_Result")


def is_shipped(scheme: type) -> bool:
    return scheme.__module__ in [f"{__package__}.schemes.{name}" for name in _SHIPPED]


@dataclass(frozen=True)
class Edition:
    """A scheme's class as it stands now.

    Attributes:
        code: a hash of the user's code and all that it reaches; None if that cannot be shown.
        members: the ids of the classes and their members, which tell if one of ours is patched.
        kept: those objects, since an id is unique only while its object lives.
    """

    code: str | None
    members: tuple[int, ...]
    kept: list[object] = field(compare=False, repr=False)


def edition_of(scheme: type) -> Edition:
    kept: list[object] = [*scheme.__mro__]
    for each in scheme.__mro__:
        kept += [value for name, value in vars(each).items() if not name.startswith("__")]
    return Edition("" if is_shipped(scheme) else fingerprint(scheme), tuple(map(id, kept)), kept)


def remembered(
    most: int,
) -> Callable[
    [Callable[Concatenate[Settings, _More], _Result]],
    Callable[Concatenate[Settings, _More], _Result],
]:
    """Cache a function of a scenario, for as long as that scenario's scheme stays as it is.

    Under our own schemes, equal scenarios share a result. Under a user's, it goes with the model.
    """

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        cached = functools.lru_cache(most)(lambda key, *given, **named: function(*given, **named))

        @functools.wraps(function)
        def lookup(scenario: Settings, /, *more: Any, **named: Any) -> _Result:
            model = scenario.model
            key = edition_of(type(model)) if is_shipped(type(model)) else model
            return cached(key, scenario, *more, **named)

        return lookup

    return decorate
