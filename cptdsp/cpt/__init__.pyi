from . import theory as theory
from .air.bursty import BurstyActivity as BurstyActivity
from .air.channels import (
    ArrayDownlinkChannel as ArrayDownlinkChannel,
    ArrayUplinkChannel as ArrayUplinkChannel,
    DownlinkChannel as DownlinkChannel,
    UplinkChannel as UplinkChannel,
)
from .air.drift import CorrelatedFading as CorrelatedFading
from .air.fading import RayleighFading as RayleighFading, RicianFading as RicianFading
from .air.holding import HoldingSelector as HoldingSelector
from .air.population import DeviceSelector as DeviceSelector, PathGain as PathGain
from .air.traffic import (
    BernoulliActivity as BernoulliActivity,
    FixedActivity as FixedActivity,
    PoissonActivity as PoissonActivity,
    SequenceActivity as SequenceActivity,
)
from .calibration import Calibration as Calibration
from .chains import (
    Air as Air,
    Beacon as Beacon,
    Cell as Cell,
    Coordinator as Coordinator,
    Device as Device,
)
from .coordinator.calibration.blind import BlindCalibrator as BlindCalibrator
from .coordinator.calibration.gains import GainLearner as GainLearner
from .coordinator.correlators import ArrayCorrelator as ArrayCorrelator, Correlator as Correlator
from .coordinator.estimators import (
    ArrayCounter as ArrayCounter,
    AveragedKEstimator as AveragedKEstimator,
    FiniteSumEstimator as FiniteSumEstimator,
    KEstimator as KEstimator,
)
from .coordinator.identification.coherent import CoherentSearch as CoherentSearch
from .coordinator.identification.count import CountLikelihood as CountLikelihood
from .coordinator.identification.covariance import CovarianceDescent as CovarianceDescent
from .coordinator.identification.message_passing import MessagePassing as MessagePassing
from .coordinator.identification.posterior import MaximumPosteriorSearch as MaximumPosteriorSearch
from .coordinator.identification.pursuit import (
    OrthogonalMatchingPursuit as OrthogonalMatchingPursuit,
)
from .coordinator.optimum import OptimumDetector as OptimumDetector
from .coordinator.pilot_powers import (
    PilotPowerEstimator as PilotPowerEstimator,
    PilotPowerMeter as PilotPowerMeter,
)
from .coordinator.rounding import (
    MaximumLikelihoodRounding as MaximumLikelihoodRounding,
    MaximumPosteriorRounding as MaximumPosteriorRounding,
    NearestRounding as NearestRounding,
)
from .coordinator.tracking.detector import TrackingDetector as TrackingDetector
from .device.correction import GainCorrector as GainCorrector
from .device.downlink import (
    AntennaSelector as AntennaSelector,
    DownlinkEstimator as DownlinkEstimator,
    PilotSelector as PilotSelector,
)
from .device.hardware import (
    CarrierOffset as CarrierOffset,
    PeakLimiter as PeakLimiter,
    ReciprocityMismatch as ReciprocityMismatch,
    TimingOffset as TimingOffset,
)
from .device.pilot_choice import RandomPilotChoice as RandomPilotChoice
from .device.power_control import (
    CappedPowerControl as CappedPowerControl,
    Debiaser as Debiaser,
    DynamicPowerControl as DynamicPowerControl,
    RegularizedPowerControl as RegularizedPowerControl,
    StatisticalPowerControl as StatisticalPowerControl,
)
from .device.pre_rotator import PhasePreRotator as PhasePreRotator
from .device.signature import SignatureMapper as SignatureMapper
from .identification import Identification as Identification
from .identifier import Identifier as Identifier
from .retuning import RetunedCell as RetunedCell
from .scenario import Scenario as Scenario
from .schemes.base import Scheme as Scheme
from .schemes.coherent import CoherentScheme as CoherentScheme
from .score import EnergyMeter as EnergyMeter, Score as Score, Scorer as Scorer
from .set_score import SetErrors as SetErrors
from .signals.pilots import (
    PilotSource as PilotSource,
    orthogonal_pilots as orthogonal_pilots,
    pilot_sequence as pilot_sequence,
)
from .waveform.frame import FrameError as FrameError
from .waveform.receiver import FrameReceiver as FrameReceiver
from .waveform.reception import Reception as Reception
from .waveform.transmitter import FrameTransmitter as FrameTransmitter
