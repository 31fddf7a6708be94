"""Coordinated pilot transmission: the scenario, its blocks, and the chains built of them."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from . import theory
    from .activity import BernoulliActivity, FixedActivity, PoissonActivity, SequenceActivity
    from .antennas.channel import ArrayDownlinkChannel, ArrayUplinkChannel
    from .antennas.estimation import ArrayCounter, AveragedKEstimator
    from .antennas.pilots import AntennaSelector, ArrayCorrelator, PilotSelector, orthogonal_pilots
    from .chains import Air, Beacon, Cell, Coordinator, Device
    from .channel import DownlinkChannel, RayleighFading, UplinkChannel
    from .detectors import FiniteSumEstimator, MaximumLikelihoodRounding, OptimumDetector
    from .devices import DeviceSelector, PathGain
    from .estimation import KEstimator, NearestRounding
    from .fading import CorrelatedFading, RicianFading
    from .impairments import CarrierOffset, PeakLimiter, ReciprocityMismatch, TimingOffset
    from .inversion import Debiaser, RegularizedPowerControl
    from .multi_user import OrthogonalMatchingPursuit, SignatureMapper
    from .pilots import Correlator, DownlinkEstimator, PilotSource, pilot_sequence
    from .precoding import DynamicPowerControl, PhasePreRotator, StatisticalPowerControl
    from .priors import MaximumPosteriorRounding
    from .scenario import Scenario
    from .schemes.base import Scheme
    from .schemes.coherent import CoherentScheme
    from .score import Score
    from .scoring import EnergyMeter, Scorer
    from .tracking.bursty import BurstyActivity
    from .tracking.detector import TrackingDetector
    from .tracking.retuning import RetunedCell
    from .waveform.frame import FrameError
    from .waveform.receiver import FrameReceiver
    from .waveform.reception import Reception
    from .waveform.transmitter import FrameTransmitter

__all__ = [
    "Air",
    "AntennaSelector",
    "ArrayCorrelator",
    "ArrayCounter",
    "ArrayDownlinkChannel",
    "ArrayUplinkChannel",
    "AveragedKEstimator",
    "Beacon",
    "BernoulliActivity",
    "BurstyActivity",
    "CarrierOffset",
    "Cell",
    "CoherentScheme",
    "Coordinator",
    "CorrelatedFading",
    "Correlator",
    "Debiaser",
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
    "MaximumPosteriorRounding",
    "NearestRounding",
    "OptimumDetector",
    "OrthogonalMatchingPursuit",
    "PathGain",
    "PeakLimiter",
    "PhasePreRotator",
    "PilotSelector",
    "PilotSource",
    "PoissonActivity",
    "RayleighFading",
    "Reception",
    "ReciprocityMismatch",
    "RegularizedPowerControl",
    "RetunedCell",
    "RicianFading",
    "Scenario",
    "Scheme",
    "Score",
    "Scorer",
    "SequenceActivity",
    "SignatureMapper",
    "StatisticalPowerControl",
    "TimingOffset",
    "TrackingDetector",
    "UplinkChannel",
    "orthogonal_pilots",
    "pilot_sequence",
    "theory",
]

__getattr__, __dir__ = lazy_exports(__name__)
