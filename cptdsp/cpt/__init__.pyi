from . import theory as theory
from .activity import (
    BernoulliActivity as BernoulliActivity,
    FixedActivity as FixedActivity,
    PoissonActivity as PoissonActivity,
    SequenceActivity as SequenceActivity,
)
from .antennas.channel import (
    ArrayDownlinkChannel as ArrayDownlinkChannel,
    ArrayUplinkChannel as ArrayUplinkChannel,
)
from .antennas.estimation import (
    ArrayCounter as ArrayCounter,
    AveragedKEstimator as AveragedKEstimator,
)
from .antennas.pilots import (
    AntennaSelector as AntennaSelector,
    ArrayCorrelator as ArrayCorrelator,
    PilotSelector as PilotSelector,
    orthogonal_pilots as orthogonal_pilots,
)
from .chains import (
    Air as Air,
    Beacon as Beacon,
    Cell as Cell,
    Coordinator as Coordinator,
    Device as Device,
)
from .channel import (
    DownlinkChannel as DownlinkChannel,
    RayleighFading as RayleighFading,
    UplinkChannel as UplinkChannel,
)
from .detectors import (
    FiniteSumEstimator as FiniteSumEstimator,
    MaximumLikelihoodRounding as MaximumLikelihoodRounding,
    OptimumDetector as OptimumDetector,
)
from .devices import DeviceSelector as DeviceSelector, PathGain as PathGain
from .estimation import KEstimator as KEstimator, NearestRounding as NearestRounding
from .fading import CorrelatedFading as CorrelatedFading, RicianFading as RicianFading
from .impairments import (
    CarrierOffset as CarrierOffset,
    PeakLimiter as PeakLimiter,
    ReciprocityMismatch as ReciprocityMismatch,
    TimingOffset as TimingOffset,
)
from .inversion import Debiaser as Debiaser, RegularizedPowerControl as RegularizedPowerControl
from .multi_user import (
    OrthogonalMatchingPursuit as OrthogonalMatchingPursuit,
    SignatureMapper as SignatureMapper,
)
from .pilots import (
    Correlator as Correlator,
    DownlinkEstimator as DownlinkEstimator,
    PilotSource as PilotSource,
    pilot_sequence as pilot_sequence,
)
from .precoding import (
    DynamicPowerControl as DynamicPowerControl,
    PhasePreRotator as PhasePreRotator,
    StatisticalPowerControl as StatisticalPowerControl,
)
from .priors import MaximumPosteriorRounding as MaximumPosteriorRounding
from .scenario import Scenario as Scenario
from .schemes.base import Scheme as Scheme
from .schemes.coherent import CoherentScheme as CoherentScheme
from .score import Score as Score
from .scoring import EnergyMeter as EnergyMeter, Scorer as Scorer
from .tracking.bursty import BurstyActivity as BurstyActivity
from .tracking.detector import TrackingDetector as TrackingDetector
from .tracking.retuning import RetunedCell as RetunedCell
from .waveform.frame import FrameError as FrameError
from .waveform.receiver import FrameReceiver as FrameReceiver
from .waveform.reception import Reception as Reception
from .waveform.transmitter import FrameTransmitter as FrameTransmitter
