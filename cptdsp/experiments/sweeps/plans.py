"""A sweep's points, and each one's row as far as the settings fix it."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ...cpt.scenario import Scenario
from ...runtime.errors import ParameterError

FORMAT_VERSION = 2
MAX_POINTS = 10_000
# A long list stands once. The other rows have these words, and the number of that point.
LIST_ELSEWHERE = "as point "
_LONGEST_REPEATED_LIST = 64

_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Scenario)}

Row = dict[str, Any]
Vary = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]


def expand(vary: Vary) -> list[dict[str, Any]]:
    """Return each point's changes to the scenario. The last field varies fastest."""
    points: Iterable[Any]
    if isinstance(vary, Mapping):
        axes = [_values(name, values) for name, values in vary.items()]
        points = (dict(zip(vary, values, strict=True)) for values in itertools.product(*axes))
    else:
        points = vary if isinstance(vary, Iterable) else [vary]
    changes = list(itertools.islice(points, MAX_POINTS + 1))
    if not all(isinstance(c, Mapping) and all(isinstance(n, str) for n in c) for c in changes):
        raise ParameterError(
            "vary must be like {'active': [1, 2]} or [{'n1': 1, 'n2': 5}, {'n1': 2, 'n2': 4}], "
            f"not {vary!r:.60}"
        )
    if not 0 < len(changes) <= MAX_POINTS:
        raise ParameterError(
            f"a sweep has 1 to {MAX_POINTS} points; this has {'more' if changes else 'none'}"
        )
    return [dict(change) for change in changes]


def _values(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ParameterError(f"the values of {name} must be a list, such as [{values!r:.40}]")
    return list(itertools.islice(values, MAX_POINTS + 1))


def plan_rows(
    scenario: Scenario,
    changes: Sequence[Mapping[str, Any]],
    settings: Row,
    check: Callable[[Scenario], None],
) -> list[Row]:
    """Check every point before any runs, and return its row as far as the settings fix it."""
    plans = []
    first_use: dict[tuple[str, str], int] = {}
    for index, change in enumerate(changes):
        try:
            check(point := scenario.replace(**change))
        except ParameterError as error:
            place = ", ".join(f"{name}={value!s:.30}" for name, value in change.items())
            raise ParameterError(f"at {place}: {error}") from None
        fields = point.to_dict()
        for name, value in fields.items():
            if isinstance(value, list) and len(value) > _LONGEST_REPEATED_LIST:
                first = first_use.setdefault((name, digest(value)), index)
                fields[name] = value if first == index else f"{LIST_ELSEWHERE}{first}"
        plans.append({"point": index, **fields, **settings})
    marks = {"sweep_id": sweep_id(plans), "format_version": FORMAT_VERSION}
    return [plan | marks for plan in plans]


def sweep_id(plans: Sequence[Row]) -> str:
    # Defaults are left out, so that a field which a later version adds changes nothing.
    marks = "sweep_id", "format_version"
    chosen = [
        {k: v for k, v in p.items() if k not in marks and v != _DEFAULTS.get(k)} for p in plans
    ]
    # The letters keep a spreadsheet from reading it as a number.
    return "id" + digest(chosen)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
