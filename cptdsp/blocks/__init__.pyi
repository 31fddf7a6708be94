from .arithmetic import (
    Add as Add,
    Function as Function,
    Multiply as Multiply,
    MultiplyConstant as MultiplyConstant,
)
from .filters import DCBlocker as DCBlocker, FIRFilter as FIRFilter
from .flow import Delay as Delay, Head as Head, Skip as Skip, Throttle as Throttle
from .noise import AWGN as AWGN, NoiseSource as NoiseSource
from .oscillators import FrequencyShift as FrequencyShift, ToneSource as ToneSource
from .pulses import (
    MatchedFilter as MatchedFilter,
    PulseShaper as PulseShaper,
    root_raised_cosine as root_raised_cosine,
)
from .quantizer import Quantizer as Quantizer
from .resampling import Resampler as Resampler
from .sinks import (
    DigestSink as DigestSink,
    NullSink as NullSink,
    Probe as Probe,
    VectorSink as VectorSink,
)
from .sources import NullSource as NullSource, VectorSource as VectorSource
from .sync import PreambleDetector as PreambleDetector
