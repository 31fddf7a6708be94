"""Whole runs as plain functions: what the commands do."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .detection import DetectResult, detect
    from .recording import RecordResult, record
    from .reproduction import reproduce
    from .simulation import SimulateResult, simulate
    from .streaming import StreamResult, stream
    from .sweeps import sweep

__all__ = [
    "DetectResult",
    "RecordResult",
    "SimulateResult",
    "StreamResult",
    "detect",
    "record",
    "reproduce",
    "simulate",
    "stream",
    "sweep",
]

__getattr__, __dir__ = lazy_exports(__name__)
