"""General blocks, for any signal."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .arithmetic import Add, Function, Multiply, MultiplyConstant
    from .filters import DCBlocker, FIRFilter
    from .flow import Delay, Head, Skip, Throttle
    from .frontend import FrequencyShift, Quantizer
    from .noise import AWGN, NoiseSource
    from .pulses import MatchedFilter, PulseShaper, root_raised_cosine
    from .resampling import Resampler
    from .sinks import DigestSink, NullSink, Probe, VectorSink
    from .sources import NullSource, VectorSource
    from .sync import PreambleDetector
    from .tone import ToneSource

__all__ = [
    "AWGN",
    "Add",
    "DCBlocker",
    "Delay",
    "DigestSink",
    "FIRFilter",
    "FrequencyShift",
    "Function",
    "Head",
    "MatchedFilter",
    "Multiply",
    "MultiplyConstant",
    "NoiseSource",
    "NullSink",
    "NullSource",
    "PreambleDetector",
    "Probe",
    "PulseShaper",
    "Quantizer",
    "Resampler",
    "Skip",
    "Throttle",
    "ToneSource",
    "VectorSink",
    "VectorSource",
    "root_raised_cosine",
]

__getattr__, __dir__ = lazy_exports(__name__)
