"""Figures and scope sinks."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .capture import capture_figure
    from .detections import detections_figure

__all__ = [
    "capture_figure",
    "detections_figure",
]

__getattr__, __dir__ = lazy_exports(__name__)
