"""Tags."""

from typing import Any, NamedTuple


class Tag(NamedTuple):
    """A key and a value attached to the item at `offset`, counted from the stream's start."""

    offset: int
    key: str
    value: Any
