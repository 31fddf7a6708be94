"""A capture's annotations, as boxes over a view whose x axis is time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..runtime.model.tags import Tag, finite, span_of

_COLOUR = "#e8590c"
# More boxes than this would hide the signal, so they shrink to a strip along the top.
_MOST_BOXES, _STRIP = 200, 0.97
_LONGEST_LABEL = 24
# About the width of a small character, as a share of the axis.
_CHARACTER = 0.009


class Mark(NamedTuple):
    """An annotation in the units of the axes. `band` is None if it states no frequencies."""

    start: float
    stop: float
    band: tuple[float, float] | None
    label: str


def printable(text: object) -> str:
    return "".join(c if c.isprintable() else "?" for c in str(text))


def marks(tags: Iterable[Tag], time: Callable[[int], Any], per_hertz: float | None) -> list[Mark]:
    found = []
    for tag in tags:
        if tag.key == "annotation" and isinstance(tag.value, Mapping):
            low, high = (finite(tag.value.get(f"core:freq_{e}_edge")) for e in ("lower", "upper"))
            band = None
            if per_hertz and low is not None and high is not None:
                band = low * per_hertz, high * per_hertz
            label = printable(str(tag.value.get("core:label") or "")[:_LONGEST_LABEL])
            found.append(
                Mark(time(tag.offset), time(tag.offset + (span_of(tag) or 0)), band, label)
            )
    return found


def draw_marks(axes: Axes, marks: list[Mark], *, has_frequency: bool) -> None:
    """Outline each mark over frequencies, or shade it over a line. The axes' limits must be set."""
    if not marks:
        return
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    place, boxes, free = axes.get_xaxis_transform(), [], left
    is_crowded = len(marks) > _MOST_BOXES
    for start, stop, band, label in marks:
        low, high = _STRIP * is_crowded, 1.0
        if has_frequency and band and band[0] < top and band[1] > bottom:
            low, high = (min(max((edge - bottom) / (top - bottom), 0), 1) for edge in band)
        boxes.append([(start, low), (stop, low), (stop, high), (start, high)])
        # A label that would run into the one before is left out.
        if label and free <= start < right and not is_crowded:
            free = start + (len(label) + 1) * _CHARACTER * (right - left)
            axes.annotate(
                label,
                (start, high),
                (2, -3),
                xycoords=place,
                textcoords="offset points",
                va="top",
                size=7,
                parse_math=False,
                clip_on=True,
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
            ).set_in_layout(False)
    fill = "none" if has_frequency else (_COLOUR, 0.12)
    shapes = PolyCollection(
        boxes, facecolor=fill, edgecolor=_COLOUR, linewidth=0.7, transform=place
    )
    axes.add_collection(shapes, autolim=False)
