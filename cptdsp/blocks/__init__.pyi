from .arithmetic import (
    Add as Add,
    Function as Function,
    Multiply as Multiply,
    MultiplyConstant as MultiplyConstant,
)
from .filters import DCBlocker as DCBlocker, FIRFilter as FIRFilter
from .flow import Delay as Delay, Head as Head, Skip as Skip, Throttle as Throttle
from .frontend import FrequencyShift as FrequencyShift, Quantizer as Quantizer
from .noise import AWGN as AWGN, NoiseSource as NoiseSource
from .pulses import (
    MatchedFilter as MatchedFilter,
    PulseShaper as PulseShaper,
    root_raised_cosine as root_raised_cosine,
)
from .resampling import Resampler as Resampler
from .sinks import (
    DigestSink as DigestSink,
    NullSink as NullSink,
    Probe as Probe,
    VectorSink as VectorSink,
)
from .sources import NullSource as NullSource, VectorSource as VectorSource
from .sync import PreambleDetector as PreambleDetector
from .tone import ToneSource as ToneSource
