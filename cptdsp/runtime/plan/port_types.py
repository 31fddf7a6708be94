"""Working out each port's type from its neighbours, and checking that they agree."""

import inspect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import WiringError
from ..model.block import Block
from ..model.compiled import KernelBlock
from ..model.ports import Port
from .netlist import Netlist, Stream, count_input


def settle_ports(netlist: Netlist) -> None:
    for block, streams in netlist.feeds.items():
        _settle_types(block, streams, _wanted_of(block, netlist) if _adapts(block) else None)
        _check_ports(block)


def _adapts(block: Block) -> bool:
    return bool(getattr(block, "_adapts_precision", False))


def _wanted_of(source: Block, netlist: Netlist) -> Port | None:
    """Find a declared port of the source's kind of number, looking through untyped ports."""
    kind = np.dtype(declared_ports(source)[1][0].dtype).kind
    tied = [Stream(source, 0)]
    for stream in tied:
        ports = [] if _adapts(stream.block) else [declared_ports(stream.block)[1][stream.output]]
        for reader in netlist.readers(stream):
            inputs, outputs = declared_ports(reader)
            fed = list(zip(inputs, netlist.feeds[reader], strict=True))
            ports += [port for port, feed in fed if feed == stream]
            if any(port.dtype is None for port, feed in fed if feed == stream):
                alike = [feed for port, feed in fed if port.dtype is None]
                if type(reader)._typed_outputs is Block._typed_outputs:
                    alike += [Stream(reader, i) for i, p in enumerate(outputs) if p.dtype is None]
                tied += [each for each in alike if each not in tied]
        for port in ports:
            if port.dtype is not None and np.dtype(port.dtype).kind == kind:
                return port
    return None


def declared_ports(block: Block) -> tuple[Sequence[Port], Sequence[Port]]:
    """Return the inputs and outputs as they were before any graph filled in their types."""
    declared, settled = vars(block).get("_declared_and_settled", (None, None))
    current = (block.inputs, block.outputs)
    return declared if settled == current else current


def _settle_types(block: Block, streams: list[Stream], adapted: Port | None) -> None:
    inputs, outputs = declared = declared_ports(block)
    open_type = next(
        (s.port for p, s in zip(inputs, streams, strict=True) if p.dtype is None), None
    )

    def typed(port: Port) -> Port:
        if port.dtype is None and open_type is not None:
            return replace(port, dtype=open_type.dtype, shape=open_type.shape)
        return port

    block.inputs = [typed(port) for port in inputs]
    for port, stream in zip(block.inputs, streams, strict=True):
        given = stream.port
        if (np.dtype(port.dtype), port.shape) != (np.dtype(given.dtype), given.shape):
            raise WiringError(
                f"input {port.name!r} of {block} takes {port.type_name}, "
                f"but output {given.name!r} of {stream.block} gives {given.type_name}"
                + f"; blocks.Function(np.{port.type_name}) converts"
                * (not (port.shape or given.shape))
            )
    block.outputs = outputs
    block.outputs = [typed(port) for port in block._typed_outputs()]
    if adapted is not None:
        block.outputs = [replace(block.outputs[0], dtype=adapted.dtype)]
    vars(block)["_declared_and_settled"] = (declared, (block.inputs, block.outputs))


def _check_method(block: Block, name: str) -> None:
    if not (method := getattr(block, name, None)):
        raise WiringError(f"{block} has no {name}; define one in {type(block).__name__}")
    function = getattr(method, "py_func", method)
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return
    signature = inspect.signature(function)
    if name == "kernel":
        if inspect.ismethod(function) or "self" in signature.parameters:
            raise WiringError(
                f"the kernel of {block} must have @kernel above it, and take no self: "
                "def kernel(position, x, y)"
            )
        return
    given = [port.name for port in block.inputs] or ["steps"]
    try:
        signature.bind(*given)
    except TypeError:
        raise WiringError(
            f"the work of {block} must take ({', '.join(given)}), and return the outputs"
        ) from None


def _check_ports(block: Block) -> None:
    """Catch the mistakes that the author of a block can make in declaring it."""
    ports = [*block.inputs, *block.outputs]
    is_kernel = isinstance(block, KernelBlock)
    _check_method(block, "kernel" if is_kernel else "work")
    counts = count_input(block)
    for index, port in enumerate(ports):
        is_input = index < len(block.inputs)
        if [other.name for other in ports].count(port.name) > 1:
            fault = "shares its name with another port"
        elif port.dtype is None:
            fault = "needs a dtype, as no input lends it one"
        elif port.item_bytes == 0 or np.dtype(port.dtype).hasobject:
            fault = "must carry numbers"
        elif port.items is None and (is_input or is_kernel):
            fault = "needs a fixed number of items"
        elif port.items is not None and port.items < 1:
            fault = "must move at least one item a step"
        elif port.per is not None and (counts is None or block.inputs[counts].name != port.per):
            fault = f"follows {port.per!r}, which is not the block's one input of counts"
        elif index == counts and (port.type_name, port.items, port.per) != ("int32", 1, None):
            fault = "holds counts, so it must take one int32 a step"
        elif port.history and not (is_input and is_kernel):
            fault = "has history, which only a KernelBlock's input can have"
        else:
            continue
        raise WiringError(f"port {port.name!r} of {block} {fault}")
