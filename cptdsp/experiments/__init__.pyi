from .detection import DetectResult as DetectResult, detect as detect
from .recording import RecordResult as RecordResult, record as record
from .reproduction import reproduce as reproduce
from .simulation import SimulateResult as SimulateResult, simulate as simulate
from .streaming import StreamResult as StreamResult, stream as stream
from .sweeps import sweep as sweep
