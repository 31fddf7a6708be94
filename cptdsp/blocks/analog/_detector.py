"""What the blocks share that take a message off its carrier."""

from collections.abc import Mapping

from ...runtime.model.tags import Tag

EDGES = ("core:freq_lower_edge", "core:freq_upper_edge")


def off_carrier(tag: Tag) -> Tag | None:
    """Return a tag without what it says of radio frequencies, which a message no longer has."""
    if tag.key == "annotation" and isinstance(tag.value, Mapping):
        return tag._replace(value={key: tag.value[key] for key in tag.value if key not in EDGES})
    return None if tag.key == "rx_freq" else tag
