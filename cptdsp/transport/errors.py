"""The error of a pipe."""

from ..runtime.errors import CptdspError


class PipeError(CptdspError, RuntimeError):
    """A pipe cannot be opened, its ends disagree, or it has lost items."""


def printable(text: object, limit: int = 400) -> str:
    """Make a peer's words safe to show on a terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(text)[:limit])
