"""The errors and the warning that the library raises on purpose."""

import difflib
from collections.abc import Iterable


class CptdspError(Exception):
    """The base of all our errors. The message names the cause and, where there is one, the mend."""


class ParameterError(CptdspError, ValueError):
    """A parameter has an impossible value."""


class WiringError(CptdspError, ValueError):
    """A flowgraph cannot run as it is connected."""


class BlockError(CptdspError, RuntimeError):
    """A block raised an exception, which is this one's `__cause__`."""


class StallError(CptdspError, RuntimeError):
    """The blocks of a flowgraph wait for each other, and no allowed buffer size frees them."""


class CptdspWarning(UserWarning):
    """The run goes on, but something was left over, clipped or skipped."""


def suggestion(given: object, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest one, or all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(given), names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
