"""Reading and writing SDR captures."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .errors import CaptureError
    from .power import mean_power
    from .recording import CaptureInfo
    from .sink import FileSink
    from .source import FileSource

__all__ = ["CaptureError", "CaptureInfo", "FileSink", "FileSource", "mean_power"]

__getattr__, __dir__ = lazy_exports(__name__)
