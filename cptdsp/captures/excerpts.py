"""The tags of a part of a recording, counted from that part's first sample."""

from ..runtime.model.tags import Tag
from .recording import as_count
from .times import later


def tags_of_excerpt(tags: list[Tag], start: int, length: int | None) -> list[Tag]:
    """Return the sorted `tags` within the excerpt, after those still in force at its start."""
    in_force: dict[str, Tag] = {}
    spanning, inside = [], []
    for tag in tags:
        if tag.key == "rx_rate" and tag.offset <= start:
            _advance_clock(in_force, tag.offset)
        if tag.offset <= start and tag.key in ("rx_rate", "rx_freq", "rx_time"):
            in_force[tag.key] = tag
        elif tag.offset >= start:
            if length is None or tag.offset < start + length:
                inside.append(tag._replace(offset=tag.offset - start))
        elif tag.key == "gap" and isinstance(tag.value, int):
            if (clock := in_force.get("rx_time")) and clock.offset < tag.offset:
                in_force["rx_time"] = clock._replace(offset=clock.offset - tag.value)
        elif tag.key == "annotation" and isinstance(tag.value, dict):
            left = tag.offset + (as_count(tag.value.get("core:sample_count")) or 0) - start
            if left > 0:
                spanning.append(Tag(0, tag.key, tag.value | {"core:sample_count": left}))
    _advance_clock(in_force, start)
    return [tag._replace(offset=0) for tag in in_force.values()] + spanning + inside


def _advance_clock(in_force: dict[str, Tag], index: int) -> None:
    """Move the time tag to a later sample, or drop it if the rate is unknown."""
    clock, rate = in_force.get("rx_time"), in_force.get("rx_rate")
    if clock is None or clock.offset == index:
        return
    del in_force["rx_time"]
    if rate and (time := later(clock.value, (index - clock.offset) / rate.value)):
        in_force["rx_time"] = Tag(index, "rx_time", time)
