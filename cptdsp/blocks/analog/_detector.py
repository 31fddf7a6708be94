"""What the blocks share that take a message off its carrier."""

from ...runtime.model.tags import Tag
from .._mixing import with_edges_moved


def off_carrier(tag: Tag) -> Tag | None:
    """Return a tag without what it says of radio frequencies, which a message no longer has."""
    return None if tag.key == "rx_freq" else with_edges_moved(tag, None)
