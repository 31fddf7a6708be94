"""Tags, and how those that speak of rate, time or a span stay true when a stream changes."""

import math
import numbers
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

# As GNU Radio's `rx_time` holds it: whole seconds since 1970, and a fraction.
Time = tuple[int, float]

# An annotation's length, in items.
SPAN = "core:sample_count"

_LAST_SECOND = 253_402_300_799  # The end of the year 9999.


class Tag(NamedTuple):
    """A key and a value attached to the item at `offset`, counted from the stream's start."""

    offset: int
    key: str
    value: Any


def as_time(value: Any) -> Time | None:
    """Return a tag's value as a time, or None if it is not one that a calendar can show."""
    try:
        seconds, fraction = value
        carry = math.floor(fraction)
        time = int(seconds) + carry, float(fraction - carry)
    except (TypeError, ValueError, OverflowError):
        return None
    return time if 0 <= time[0] < _LAST_SECOND else None


def later(time: Time, seconds: float) -> Time | None:
    return as_time((time[0], time[1] + seconds))


def finite(value: Any) -> float | None:
    """Return a value that is a finite real number; anything may stand in a tag."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return value if is_real and -1e300 < value < 1e300 else None


def rate_of(tag: Tag) -> float | None:
    rate = finite(tag.value) if tag.key == "rx_rate" else None
    return float(rate) if rate and rate > 0 else None


def span_of(tag: Tag) -> int | None:
    """Return the number of items that an annotation covers, if it says."""
    is_annotation = tag.key == "annotation" and isinstance(tag.value, Mapping)
    span = finite(tag.value.get(SPAN)) if is_annotation else None
    return None if span is None or span < 0 else int(span)


def with_span(tag: Tag, span: int | None) -> Tag:
    fields = {key: value for key, value in tag.value.items() if key != SPAN}
    return tag._replace(value=fields if span is None else {**tag.value, SPAN: span})


def aged(tag: Tag, items: float, rate: float | None) -> Tag | None:
    """Return a time tag as it reads that many items later; None if that cannot be known."""
    if not items:
        return tag
    time = as_time(tag.value)
    time = later(time, items / rate) if time and rate else None
    return None if time is None else tag._replace(value=time)


def rescaled(
    tag: Tag,
    ratio: Fraction,
    rate: float | None,
    *,
    place: Fraction | None = None,
    offset: int | None = None,
) -> Tag | None:
    """Return a tag as it stands in a stream of `ratio` times the `rate`.

    Args:
        place: where its instant falls in that stream; by default `ratio` times its offset.
        offset: the item that is to carry it; by default the last one at or before `place`.
    """
    place = tag.offset * ratio if place is None else place
    offset = math.floor(place) if offset is None else offset
    tag = tag._replace(offset=offset)
    if tag.key == "rx_time":
        return aged(tag, float((offset - place) / ratio), rate)
    if (span := span_of(tag)) and (ratio != 1 or place != offset):
        return with_span(tag, math.ceil(place + span * ratio) - offset)
    if ratio != 1 and (old := rate_of(tag)):
        return tag._replace(value=old * ratio.numerator / ratio.denominator)
    if ratio != 1 and tag.key == "gap" and (lost := finite(tag.value)):
        return tag._replace(value=math.ceil(int(lost) * ratio))
    return tag


def untimed(tag: Tag, offset: int) -> Tag | None:
    """Return what is left of a tag in a stream whose items come at no known rate."""
    if tag.key in ("rx_rate", "rx_time"):
        return None
    return (tag if span_of(tag) is None else with_span(tag, None))._replace(offset=offset)


def excerpt(
    tags: Iterable[Tag], start: int, length: int | None = None, rate: float | None = None
) -> list[Tag]:
    """Return the tags of a part of a stream, counted from that part's first item.

    The rate, frequency and time in force there come first, with what is left of the annotations
    that reach into it. `tags` are in order, and `rate` holds until one of them states another.
    """
    in_force: dict[str, Tag] = {}
    spanning, inside = [], []

    def advance_clock(offset: int, lost: float = 0) -> None:
        clock = in_force.pop("rx_time", None)
        if clock and (clock := aged(clock, offset - clock.offset + lost, rate)):
            in_force["rx_time"] = clock._replace(offset=offset)

    for tag in tags:
        if tag.offset <= start and tag.key in ("rx_rate", "rx_freq", "rx_time"):
            if stated := rate_of(tag):
                clock = in_force.get("rx_time")
                if clock and clock.offset < tag.offset:
                    advance_clock(tag.offset)
                rate = stated
            in_force[tag.key] = tag
        elif tag.offset >= start:
            inside.append(tag._replace(offset=tag.offset - start))
        elif (left := tag.offset + (span_of(tag) or 0) - start) > 0:
            spanning.append(with_span(tag._replace(offset=0), left))
        if tag.key == "gap" and tag.offset <= start:
            clock = in_force.get("rx_time")
            if clock and clock.offset < tag.offset:
                advance_clock(tag.offset, finite(tag.value) or 0)
    if (clock := in_force.get("rx_time")) and clock.offset < start:
        advance_clock(start)
    kept = [*(tag._replace(offset=0) for tag in in_force.values()), *spanning, *inside]
    return kept if length is None else [cut_at(t, length) for t in kept if t.offset < length]


def cut_at(tag: Tag, end: int) -> Tag:
    """Return a tag whose span, if it has one, stops at the stream's end."""
    room = max(end - tag.offset, 0)
    return with_span(tag, room) if (span_of(tag) or 0) > room else tag
