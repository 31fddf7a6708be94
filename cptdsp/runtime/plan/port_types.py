"""Working out each port's type from its neighbours, and checking that they agree."""

import inspect
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import WiringError
from ..model.block import Block
from ..model.compiled import KernelBlock
from ..model.ports import Port, count_input
from ..model.tags import finite
from .netlist import Netlist, Stream


def settle_ports(netlist: Netlist) -> None:
    typed: set[Block] = set()
    wanted: dict[Stream, Port | None] = {}
    waiting = netlist.blocks
    # Outside a loop one pass does. Inside, a type may have to come round from further on.
    while waiting:
        for block in waiting:
            lender = _lender(block, netlist.feeds[block], typed)
            if lender or all(port.dtype is not None for port in declared_ports(block)[0]):
                adapted = _wanted_of(block, netlist, wanted) if _adapts(block) else None
                _settle_types(block, lender, adapted)
                _check_ports(block)
                typed.add(block)
        if typed.isdisjoint(waiting):
            typed.add(_settle_by_preference(waiting))
        waiting = [block for block in waiting if block not in typed]
    for block, streams in netlist.feeds.items():
        _check_agreement(block, streams)


def _settle_by_preference(waiting: Sequence[Block]) -> Block:
    """Give a loop that nothing feeds the type that one of its blocks prefers; return that block."""
    if (block := next((each for each in waiting if each._takes), None)) is None:
        raise WiringError(
            f"nothing in the loop of {waiting[0]} says what type it carries; "
            "feed it a stream, or give one of its blocks a dtype"
        )
    _settle_types(block, Port("in", block._takes[0]), None)
    _check_ports(block)
    return block


def _lender(block: Block, streams: list[Stream], typed: set[Block]) -> Port | None:
    """Return the port whose type the block's untyped ports take, once there is one."""
    fed = zip(declared_ports(block)[0], streams, strict=True)
    return next((s.port for port, s in fed if port.dtype is None and s.block in typed), None)


def _adapts(block: Block) -> bool:
    return bool(getattr(block, "_adapts_precision", False))


def _wanted_of(source: Block, netlist: Netlist, known: dict[Stream, Port | None]) -> Port | None:
    """Find a declared port of the source's kind of number, looking through untyped ports."""
    kind, start = np.dtype(declared_ports(source)[1][0].dtype).kind, Stream(source, 0)
    tied, seen = [start], {start}
    for stream in tied:
        if start in known:
            break
        ports, alike = _neighbours(stream, netlist)
        for port in ports:
            if port.dtype is not None and np.dtype(port.dtype).kind == kind:
                known.setdefault(start, port)
        tied += [each for each in dict.fromkeys(alike) if each not in seen]
        seen.update(alike)
    # All these streams share one type, so other sources among them need not look again.
    known.update(dict.fromkeys(tied, known.get(start)))
    return known[start]


def _neighbours(stream: Stream, netlist: Netlist) -> tuple[list[Port], list[Stream]]:
    """Return the declared ports on a stream, and the streams that must have its type."""
    ports = [] if _adapts(stream.block) else [declared_ports(stream.block)[1][stream.output]]
    alike: list[Stream] = []
    for reader in netlist.readers(stream):
        inputs, outputs = declared_ports(reader)
        fed = list(zip(inputs, netlist.feeds[reader], strict=True))
        ports += [port for port, feed in fed if feed == stream]
        if any(port.dtype is None for port, feed in fed if feed == stream):
            ports += [Port("in", dtype) for dtype in reader._takes]
            alike += [feed for port, feed in fed if port.dtype is None]
            if type(reader)._typed_outputs is Block._typed_outputs:
                alike += [Stream(reader, i) for i, p in enumerate(outputs) if p.dtype is None]
    return ports, alike


def declared_ports(block: Block) -> tuple[Sequence[Port], Sequence[Port]]:
    """Return the inputs and outputs as they were before any graph filled them in."""
    current = (block.inputs, block.outputs)
    declared, settled = vars(block).get("_declared_and_settled", (current, current))
    inputs, outputs = (
        d if s == c else c for d, s, c in zip(declared, settled, current, strict=True)
    )
    return inputs, outputs


def fill_in(block: Block, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
    """Give the block its ports for one run, and remember those that it declared."""
    declared = declared_ports(block)
    block.inputs, block.outputs = inputs, outputs
    vars(block)["_declared_and_settled"] = (declared, (inputs, outputs))


def _settle_types(block: Block, lender: Port | None, adapted: Port | None) -> None:
    def typed(port: Port) -> Port:
        if port.dtype is None and lender is not None:
            return replace(port, dtype=lender.dtype, shape=lender.shape)
        return port

    inputs, outputs = declared_ports(block)
    takes = [np.dtype(dtype).name for dtype in block._takes]
    if takes and lender is not None and lender.type_name not in takes:
        raise WiringError(
            f"{block} takes {' or '.join(takes)}, but is fed {lender.type_name}"
            + f"; blocks.Function(np.{takes[0]}) converts" * (not lender.shape)
        )
    fill_in(block, [typed(port) for port in inputs], outputs)
    outputs = [typed(port) for port in block._typed_outputs()]
    if adapted is not None:
        outputs = [replace(outputs[0], dtype=adapted.dtype)]
    fill_in(block, block.inputs, outputs)


def _check_agreement(block: Block, streams: list[Stream]) -> None:
    for port, stream in zip(block.inputs, streams, strict=True):
        given = stream.port
        if (np.dtype(port.dtype), port.shape) != (np.dtype(given.dtype), given.shape):
            raise WiringError(
                f"input {port.name!r} of {block} takes {port.type_name}, "
                f"but output {given.name!r} of {stream.block} gives {given.type_name}"
                + f"; blocks.Function(np.{port.type_name}) converts"
                * (not (port.shape or given.shape))
            )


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
    counts = count_input(block.inputs, block.outputs)
    names = Counter(port.name for port in ports)
    for index, port in enumerate(ports):
        is_input = index < len(block.inputs)
        if names[port.name] > 1:
            fault = "shares its name with another port"
        elif port.dtype is None:
            fault = "needs a dtype, as no input lends it one"
        elif port.item_bytes == 0 or np.dtype(port.dtype).hasobject:
            fault = "must carry numbers"
        elif port.items is None and is_input:
            fault = "needs a fixed number of items"
        elif (port.most if port.items is None else port.items) < 1:
            fault = "must move at least one item a step"
        elif port.items is not None and (port.most != 1 or port.ratio is not None):
            fault = "has `most` or `ratio`, which are for an output with items=None"
        elif any(x is not None and (finite(x) or 0) <= 0 for x in (port.ratio, port.sample_rate)):
            fault = "needs a number above 0 as its ratio or sample_rate"
        elif port.per is not None and (counts is None or block.inputs[counts].name != port.per):
            fault = f"follows {port.per!r}, which is not the block's one input of counts"
        elif index == counts and (port.type_name, port.items, port.per) != ("int32", 1, None):
            fault = "holds counts, so it must take one int32 a step"
        elif port.history and not (is_input and is_kernel):
            fault = "has history, which only a KernelBlock's input can have"
        else:
            continue
        raise WiringError(f"port {port.name!r} of {block} {fault}")
