"""ZeroMQ pipes between flowgraphs, on GNU Radio's wire format."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from . import pmt
    from .curve import create_keys
    from .errors import PipeError
    from .sink import PipeSink
    from .source import PipeSource

__all__ = ["PipeError", "PipeSink", "PipeSource", "create_keys", "pmt"]

__getattr__, __dir__ = lazy_exports(__name__)
