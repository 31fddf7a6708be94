"""The types that our block's ports have, given those that GNU Radio feeds it."""

import numpy as np
from numpy.typing import DTypeLike

from ..blocks.streams.sinks import NullSink
from ..blocks.streams.sources import VectorSource
from ..runtime.engine.direct import port_for
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from ..runtime.model.wiring import Wiring
from ..runtime.plan.flatten import flatten
from .their_ports import vector_port

InputTypes = DTypeLike | list[DTypeLike] | None


def typed_ports(block: Block, dtype: InputTypes) -> tuple[list[Port], list[Port]]:
    """Return the inputs and the outputs, under their names; raise if the types do not suit."""
    inputs, sinks, wiring = _inputs(block, dtype), [NullSink() for _ in block.outputs], Wiring()
    for port in inputs:
        wiring.connect(VectorSource(port.empty(), port.dtype), block[port.name])
    for port, sink in zip(block.outputs, sinks, strict=True):
        wiring.connect(block[port.name], sink)
    flatten(wiring, seed=0)
    arriving = zip(block.outputs, (sink.inputs[0] for sink in sinks), strict=True)
    return inputs, [Port(own.name, port.dtype, shape=port.shape) for own, port in arriving]


def _inputs(block: Block, dtype: InputTypes) -> list[Port]:
    names = [port.name for port in block.inputs]
    if dtype is None:
        takes = block._takes
        default = takes[0] if takes and np.complex64 not in takes else np.complex64
        ports = [port_for(block, name, np.empty(0, default)) for name in names]
        return [Port(name, p.dtype, shape=p.shape) for name, p in zip(names, ports, strict=True)]
    if not isinstance(dtype, list):
        return [vector_port(name, dtype) for name in names]
    if len(dtype) != len(names):
        raise ParameterError(f"{block} has {len(names)} inputs, but was given {len(dtype)} types")
    return list(map(vector_port, names, dtype))
