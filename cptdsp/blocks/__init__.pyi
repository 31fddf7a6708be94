from .analog.fm import (
    Deemphasis as Deemphasis,
    FMDemodulator as FMDemodulator,
    FMModulator as FMModulator,
)
from .analog.levels import AGC as AGC, AMDetector as AMDetector, Squelch as Squelch
from .analog.noise import AWGN as AWGN, NoiseSource as NoiseSource
from .analog.oscillators import FrequencyShift as FrequencyShift, ToneSource as ToneSource
from .bursts.detector import BurstDetector as BurstDetector
from .bursts.frames import Deframer as Deframer, FrameSink as FrameSink
from .bursts.preamble import PreambleDetector as PreambleDetector
from .channel.fading import Fading as Fading
from .channel.front_end import IQImbalance as IQImbalance, PhaseNoise as PhaseNoise
from .channel.link import Channel as Channel
from .channel.quantizer import Quantizer as Quantizer
from .digital.pulses import (
    MatchedFilter as MatchedFilter,
    PulseShaper as PulseShaper,
    root_raised_cosine as root_raised_cosine,
)
from .filters.average import MovingAverage as MovingAverage
from .filters.bands import BandPass as BandPass, HighPass as HighPass, LowPass as LowPass
from .filters.fir import FIRFilter as FIRFilter
from .filters.iir import DCBlocker as DCBlocker, IIRFilter as IIRFilter
from .filters.resampling import Resampler as Resampler
from .filters.tuner import Tuner as Tuner
from .streams.arithmetic import (
    Add as Add,
    Function as Function,
    Multiply as Multiply,
    MultiplyConstant as MultiplyConstant,
)
from .streams.flow import Delay as Delay, Head as Head, Skip as Skip, Throttle as Throttle
from .streams.sinks import (
    DigestSink as DigestSink,
    NullSink as NullSink,
    Probe as Probe,
    VectorSink as VectorSink,
)
from .streams.sources import NullSource as NullSource, VectorSource as VectorSource
