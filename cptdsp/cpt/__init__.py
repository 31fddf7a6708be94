"""Coordinated pilot transmission: the scenario, its blocks, and the chains built of them."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from . import theory
    from .activity import BernoulliActivity, FixedActivity, PoissonActivity, SequenceActivity
    from .chains import Air, Beacon, Cell, Coordinator, Device
    from .channel import DownlinkChannel, RayleighFading, UplinkChannel
    from .detectors import FiniteSumEstimator, MaximumLikelihoodRounding, OptimumDetector
    from .devices import DeviceSelector, PathGain
    from .estimation import KEstimator, NearestRounding
    from .pilots import Correlator, DownlinkEstimator, PilotSource, pilot_sequence
    from .precoding import DynamicPowerControl, PhasePreRotator, StatisticalPowerControl
    from .scenario import Scenario
    from .schemes.base import Scheme
    from .schemes.coherent import CoherentScheme
    from .score import Score
    from .scoring import EnergyMeter, Scorer
    from .waveform.frame import FrameError
    from .waveform.receiver import FrameReceiver
    from .waveform.reception import Reception
    from .waveform.transmitter import FrameTransmitter

__all__ = [
    "Air",
    "Beacon",
    "BernoulliActivity",
    "Cell",
    "CoherentScheme",
    "Coordinator",
    "Correlator",
    "Device",
    "DeviceSelector",
    "DownlinkChannel",
    "DownlinkEstimator",
    "DynamicPowerControl",
    "EnergyMeter",
    "FiniteSumEstimator",
    "FixedActivity",
    "FrameError",
    "FrameReceiver",
    "FrameTransmitter",
    "KEstimator",
    "MaximumLikelihoodRounding",
    "NearestRounding",
    "OptimumDetector",
    "PathGain",
    "PhasePreRotator",
    "PilotSource",
    "PoissonActivity",
    "RayleighFading",
    "Reception",
    "Scenario",
    "Scheme",
    "Score",
    "Scorer",
    "SequenceActivity",
    "StatisticalPowerControl",
    "UplinkChannel",
    "pilot_sequence",
    "theory",
]

__getattr__, __dir__ = lazy_exports(__name__)
