"""Numba-compiled streaming blocks that connect into flowgraphs."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import blocks, captures, cpt, experiments, plot, testing, transport
    from .flowgraph import Flowgraph
    from .runtime.block import Block, KernelBlock, Sink, Source
    from .runtime.errors import (
        BlockError,
        CptdspError,
        CptdspWarning,
        ParameterError,
        StallError,
        WiringError,
    )
    from .runtime.jit import kernel
    from .runtime.parameters import Parameter
    from .runtime.ports import Port, Tag
    from .runtime.wiring import HierarchicalBlock

__all__ = [
    "Block",
    "BlockError",
    "CptdspError",
    "CptdspWarning",
    "Flowgraph",
    "HierarchicalBlock",
    "KernelBlock",
    "Parameter",
    "ParameterError",
    "Port",
    "Sink",
    "Source",
    "StallError",
    "Tag",
    "WiringError",
    "blocks",
    "captures",
    "cpt",
    "experiments",
    "kernel",
    "plot",
    "testing",
    "transport",
]

__getattr__, __dir__ = lazy_exports(__name__)
