"""How a block's ports depend on its arguments, found by making it with one argument changed.

Ports are often set in `__init__`, so only a block that has been made can tell. The example in its
docstring gives the arguments to start from.
"""

import ast
import contextlib
import doctest
import inspect
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cpt.scenario import Scenario
from ..runtime.errors import CptdspError, ParameterError
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from .our_ports import typed_ports

# Arguments of the adapter, not of the block: the type and the vector length of its inputs.
ITEM_TYPE, ITEM_LENGTH = "item_type", "item_length"
TYPES = (np.complex64, np.float32, np.int32, np.int16, np.uint8)

Ports = tuple[list[Port], list[Port]]


@dataclass
class Variants:
    """A block's ports with the example's arguments, and with each other value that was tried.

    Attributes:
        choices: for an argument that has few values, all of them.
    """

    kind: type[Block]
    arguments: dict[str, Any]
    ports: Ports = field(default_factory=lambda: ([], []))
    changed: dict[str, list[tuple[Any, Ports]]] = field(default_factory=dict)
    choices: dict[str, list[Any]] = field(default_factory=dict)

    def survey(self) -> None:
        self._settle_items()
        for name, value in self.arguments.items():
            tried = [(other, self._ports_with({name: other})) for other in self._others(name)]
            self.changed[name] = [(value, self.ports), *(each for each in tried if each[1])]  # type: ignore[list-item]
            if name in self.choices:
                usable = [each for each, _ in self.changed[name]]
                # A choice that fails here may only need another argument changed with it.
                is_type = name in (ITEM_TYPE, "dtype")
                self.choices[name] = list(dict.fromkeys(usable if is_type else self.choices[name]))

    def _settle_items(self) -> None:
        """Offer a type, and a length, only to a block whose inputs take several."""
        plain = self._ports_with({})
        options = [{ITEM_TYPE: dtype, ITEM_LENGTH: n} for n in (1, 2) for dtype in TYPES]
        usable = [each for each in options if self._ports_with(each)]
        if (plain is None or (plain[0] and len(usable) > 1)) and usable:
            self.arguments[ITEM_TYPE] = usable[0][ITEM_TYPE]
            if usable[-1][ITEM_LENGTH] > 1:  # type: ignore[operator]
                self.arguments[ITEM_LENGTH] = usable[0][ITEM_LENGTH]
        self.ports = self._make(self.arguments)

    def _others(self, name: str) -> list[Any]:
        value = self.arguments[name]
        if isinstance(value, Scenario):
            return list(_scenarios(value))
        if isinstance(value, bool):
            self.choices[name] = [False, True]
        elif name in (ITEM_TYPE, "dtype"):
            self.choices[name] = [value, *TYPES, None] if name == "dtype" else list(TYPES)
        elif isinstance(value, str) and name not in ("path", "address", "title"):
            try:
                self._make(self.arguments | {name: "?"})
            except ParameterError as error:
                if choices := vars(error).get("choices"):
                    self.choices[name] = choices
        elif isinstance(value, int):
            return [value + 1, 2 * value]
        elif isinstance(value, list | tuple | np.ndarray):
            array = np.asarray(value)
            return [np.concatenate([array, array], axis).tolist() for axis in range(array.ndim)]
        return self.choices.get(name, [])

    def _ports_with(self, changes: dict[str, Any]) -> Ports | None:
        try:
            return self._make(self.arguments | changes)
        except CptdspError:
            return None

    def _make(self, arguments: dict[str, Any]) -> Ports:
        own = dict(arguments)
        dtype, length = own.pop(ITEM_TYPE, None), own.pop(ITEM_LENGTH, 1)
        return typed_ports(self.kind(**own), dtype and (dtype, (length,) * (length > 1)))


def _scenarios(scenario: Scenario) -> Iterator[Scenario]:
    for changes in ({"scheme": "u-cpt"}, {"scheme": "a-cpt-s"}, {"rounding": "track"}):
        with contextlib.suppress(CptdspError):
            yield scenario.replace(**changes)


class _Surveyed(Exception):
    """Ends an example, once it has made the block."""


def variants_of(kind: type[Block]) -> Variants:
    """Survey a block while its example is under way, as that may have made a file for it."""
    found: list[Variants] = []

    def survey(*given: Any, **named: Any) -> None:
        found.append(Variants(kind, _with_defaults(kind, given, named)))
        found[0].survey()
        raise _Surveyed

    names = {**vars(sys.modules[kind.__module__]), kind.__name__: survey}
    steps = [each.source for each in doctest.DocTestParser().get_examples(kind.__doc__ or "")]
    calls = [
        ast.unparse(node)
        for node in ast.walk(ast.parse("".join(steps)))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == kind.__name__
    ]
    with contextlib.suppress(_Surveyed), warnings.catch_warnings(action="ignore"):
        # No more of the example is run than the call needs, since it would compile kernels.
        for step in steps if calls else []:
            with contextlib.suppress(NameError):
                exec(calls[0], names)
            exec(step, names)
        survey(*[Scenario()] * ("scenario" in inspect.signature(kind.__init__).parameters))
    return found[0]


def _with_defaults(kind: type[Block], given: Any, named: Any) -> dict[str, Any]:
    if not has_arguments(kind):
        return {}
    bound = inspect.signature(kind.__init__).bind(None, *given, **named)
    bound.apply_defaults()
    return dict(list(bound.arguments.items())[1:])


def has_arguments(kind: type[Block]) -> bool:
    return inspect.isfunction(kind.__init__)
