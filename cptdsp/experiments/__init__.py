"""Whole runs as plain functions: what the commands do."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .simulation import Simulation, simulate
    from .sweeps import sweep

__all__ = [
    "Simulation",
    "simulate",
    "sweep",
]

__getattr__, __dir__ = lazy_exports(__name__)
