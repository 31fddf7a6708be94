"""The errors of reading and writing files."""

import warnings

from ..runtime.errors import CptdspError, CptdspWarning


class CaptureError(CptdspError, ValueError):
    """A file cannot be read, or written, as asked."""


class MissingFileError(CaptureError, FileNotFoundError):
    """A file or folder is not there."""


class OutputExistsError(CaptureError, FileExistsError):
    """Writing would replace a file."""


def warn(message: str) -> None:
    warnings.warn(message, CptdspWarning, stacklevel=2)
