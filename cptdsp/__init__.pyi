from . import (
    blocks as blocks,
    captures as captures,
    cpt as cpt,
    experiments as experiments,
    gnuradio as gnuradio,
    plot as plot,
    radios as radios,
    random as random,
    testing as testing,
    transport as transport,
)
from .flowgraph import Flowgraph as Flowgraph
from .runtime.errors import (
    BlockError as BlockError,
    CptdspError as CptdspError,
    CptdspWarning as CptdspWarning,
    ParameterError as ParameterError,
    StallError as StallError,
    WiringError as WiringError,
)
from .runtime.kernels.jit import kernel as kernel
from .runtime.model.block import Block as Block, Sink as Sink, Source as Source
from .runtime.model.compiled import KernelBlock as KernelBlock, Random as Random, State as State
from .runtime.model.parameters import Parameter as Parameter
from .runtime.model.ports import Port as Port
from .runtime.model.tags import Tag as Tag
from .runtime.model.wiring import HierarchicalBlock as HierarchicalBlock

__version__: str
