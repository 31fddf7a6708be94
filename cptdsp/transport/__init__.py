"""ZeroMQ pipes between flowgraphs, on GNU Radio's wire format."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from . import pmt

__all__ = ["pmt"]

__getattr__, __dir__ = lazy_exports(__name__)
