"""Figures and scope sinks."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .capture import capture_figure
    from .detections import detections_figure
    from .scope_window import has_screen
    from .scopes import ConstellationScope, HistogramScope, SpectrumScope, TimeScope, WaterfallScope

__all__ = [
    "ConstellationScope",
    "HistogramScope",
    "SpectrumScope",
    "TimeScope",
    "WaterfallScope",
    "capture_figure",
    "detections_figure",
    "has_screen",
]

__getattr__, __dir__ = lazy_exports(__name__)
