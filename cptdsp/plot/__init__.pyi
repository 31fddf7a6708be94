from .capture import capture_figure as capture_figure
from .detections import detections_figure as detections_figure
from .scope_window import has_screen as has_screen
from .scopes import (
    ConstellationScope as ConstellationScope,
    HistogramScope as HistogramScope,
    SpectrumScope as SpectrumScope,
    TimeScope as TimeScope,
    WaterfallScope as WaterfallScope,
)
from .sweep import sweep_figure as sweep_figure
