from .detection.result import DetectResult as DetectResult
from .detection.run import detect as detect
from .identification.captured import (
    IdentifyCaptureResult as IdentifyCaptureResult,
    identify_capture as identify_capture,
)
from .identification.simulated import IdentifyResult as IdentifyResult, identify as identify
from .recording import RecordResult as RecordResult, record as record
from .reproduction.run import reproduce as reproduce
from .simulation import SimulateResult as SimulateResult, simulate as simulate
from .streaming import StreamResult as StreamResult, stream as stream
from .sweeps.run import sweep as sweep
from .training import calibrate as calibrate
