from .analog.chirp import ChirpSource as ChirpSource
from .analog.fm import (
    Deemphasis as Deemphasis,
    FMDemodulator as FMDemodulator,
    FMModulator as FMModulator,
)
from .analog.levels import AGC as AGC, AMDetector as AMDetector, Squelch as Squelch
from .analog.noise import AWGN as AWGN, NoiseSource as NoiseSource
from .analog.oscillators import FrequencyShift as FrequencyShift, ToneSource as ToneSource
from .analog.pll import PLL as PLL
from .bursts.detector import BurstDetector as BurstDetector
from .bursts.frames import Deframer as Deframer, FrameSink as FrameSink
from .bursts.preamble import PreambleDetector as PreambleDetector
from .channel.fading import Fading as Fading
from .channel.front_end import IQImbalance as IQImbalance, PhaseNoise as PhaseNoise
from .channel.link import Channel as Channel
from .channel.quantizer import Quantizer as Quantizer
from .digital.bits import PackBits as PackBits, RandomBits as RandomBits, UnpackBits as UnpackBits
from .digital.carrier import CostasLoop as CostasLoop, FrequencyLock as FrequencyLock
from .digital.checked_frames import AppendCRC as AppendCRC, CheckCRC as CheckCRC
from .digital.crc import CRC as CRC
from .digital.equalizers import AdaptiveThreshold as AdaptiveThreshold, Equalizer as Equalizer
from .digital.error_counter import ErrorCounter as ErrorCounter
from .digital.line_codes import (
    DifferentialDecoder as DifferentialDecoder,
    DifferentialEncoder as DifferentialEncoder,
    ManchesterDecoder as ManchesterDecoder,
    ManchesterEncoder as ManchesterEncoder,
)
from .digital.mapping import Mapper as Mapper, Slicer as Slicer
from .digital.pulses import (
    MatchedFilter as MatchedFilter,
    PulseShaper as PulseShaper,
    root_raised_cosine as root_raised_cosine,
)
from .digital.scramblers import Descrambler as Descrambler, Scrambler as Scrambler
from .digital.sync_word import SyncWordFinder as SyncWordFinder
from .digital.timing import SymbolSync as SymbolSync
from .filters.average import MovingAverage as MovingAverage
from .filters.bands import BandPass as BandPass, HighPass as HighPass, LowPass as LowPass
from .filters.channelizer import Channelizer as Channelizer
from .filters.fft import FFT as FFT
from .filters.fir import FIRFilter as FIRFilter
from .filters.hilbert import Hilbert as Hilbert
from .filters.iir import DCBlocker as DCBlocker, IIRFilter as IIRFilter
from .filters.resampling import Resampler as Resampler
from .filters.tuner import Tuner as Tuner
from .streams.arithmetic import (
    Add as Add,
    AddConstant as AddConstant,
    Divide as Divide,
    Function as Function,
    Multiply as Multiply,
    MultiplyConstant as MultiplyConstant,
    Subtract as Subtract,
)
from .streams.conversion import Convert as Convert
from .streams.flow import Delay as Delay, Head as Head, Skip as Skip, Throttle as Throttle
from .streams.iterables import IterableSource as IterableSource
from .streams.parts import (
    Conjugate as Conjugate,
    Decibels as Decibels,
    Imag as Imag,
    Magnitude as Magnitude,
    Phase as Phase,
    Power as Power,
    Real as Real,
    ToComplex as ToComplex,
)
from .streams.selector import Selector as Selector
from .streams.shapes import (
    Deinterleave as Deinterleave,
    Interleave as Interleave,
    KeepOneIn as KeepOneIn,
    Repeat as Repeat,
    StreamToVector as StreamToVector,
    VectorToStream as VectorToStream,
)
from .streams.sinks import (
    DigestSink as DigestSink,
    NullSink as NullSink,
    Probe as Probe,
    VectorSink as VectorSink,
)
from .streams.sources import NullSource as NullSource, VectorSource as VectorSource
