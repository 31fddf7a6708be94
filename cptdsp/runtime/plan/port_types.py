"""Working out each port's type from its neighbours, and checking that they agree."""

import inspect
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import is_computable
from ..errors import WiringError
from ..model.block import Block
from ..model.compiled import KernelBlock
from ..model.ports import Port, count_input
from ..model.tags import finite
from .netlist import Netlist, Stream

_REAL_AND_COMPLEX = ((np.float32, np.complex64), (np.float64, np.complex128))


def settle_ports(netlist: Netlist) -> None:
    typed: set[Block] = set()
    wanted: dict[Stream, np.dtype | None] = {}
    waiting = netlist.blocks
    # Outside a loop one pass does. Inside, a type may have to come round from further on, and
    # one that comes round complex makes a real sum complex after all.
    for _ in range(2 * len(waiting) + 1):
        for block in waiting:
            given = [s.port if s.block in typed else None for s in netlist.feeds[block]]
            lender = _lender(block, given)
            if lender or all(port.dtype is not None for port in declared_ports(block)[0]):
                adapted = _wanted_of(block, netlist, wanted) if _adapts(block) else None
                _settle_types(block, given, lender, adapted)
                _check_ports(block)
                typed.add(block)
        if typed.isdisjoint(waiting):
            typed.add(_settle_by_preference(waiting))
        waiting = [block for block in waiting if block not in typed]
        if (
            not waiting
            and netlist.loops
            and any(_is_outdated(*each) for each in netlist.feeds.items())
        ):
            waiting = netlist.blocks
        if not waiting:
            break
    for block, streams in netlist.feeds.items():
        _check_agreement(block, streams)


def _settle_by_preference(waiting: Sequence[Block]) -> Block:
    """Give a loop that nothing feeds the type that one of its blocks prefers; return that block."""
    if (block := next((each for each in waiting if each._takes), None)) is None:
        raise WiringError(
            f"nothing in the loop of {waiting[0]} says what type it carries; "
            "feed it a stream, or give one of its blocks a dtype"
        )
    _settle_types(block, [None] * len(block.inputs), Port("in", block._takes[0]), None)
    _check_ports(block)
    return block


def _lender(block: Block, given: Sequence[Port | None]) -> Port | None:
    """Return the port whose type the block's untyped ports take, once there is one."""
    fed = zip(declared_ports(block)[0], given, strict=True)
    lenders = [feed for port, feed in fed if port.dtype is None and feed]
    if block._mixes_real_and_complex:
        return next((p for p in lenders if _is_part_of(lenders[0], p)), next(iter(lenders), None))
    return next(iter(lenders), None)


def _is_part_of(real: Port, whole: Port) -> bool:
    """Whether one port is real and the other complex, with the same precision and shape."""
    pair = np.dtype(real.dtype), np.dtype(whole.dtype)
    return real.shape == whole.shape and pair in _REAL_AND_COMPLEX


def _is_outdated(block: Block, streams: list[Stream]) -> bool:
    """Whether an untyped port's stream has turned out real for complex, or the other way."""
    ports = zip(declared_ports(block)[0], block.inputs, streams, strict=True)
    return any(
        own.dtype is None and (_is_part_of(port, stream.port) or _is_part_of(stream.port, port))
        for own, port, stream in ports
    )


def _adapts(block: Block) -> bool:
    return bool(getattr(block, "_adapts_precision", False))


def _wanted_of(
    source: Block, netlist: Netlist, known: dict[Stream, np.dtype | None]
) -> np.dtype | None:
    """Find the type to which a source's numbers should narrow, looking through untyped ports."""
    own, start = np.dtype(declared_ports(source)[1][0].dtype), Stream(source, 0)
    family = "fc" if own.kind in "fc" else "iu"
    tied, seen = [start], {start}
    for stream in tied:
        if start in known:
            break
        ports, alike = _neighbours(stream, netlist)
        for port in ports:
            if port.dtype is not None and np.dtype(port.dtype).kind in family:
                known.setdefault(start, np.dtype(port.dtype))
        tied += [each for each in dict.fromkeys(alike) if each not in seen]
        seen.update(alike)
    # All these streams share one precision, so other sources among them need not look again.
    known.update(dict.fromkeys(tied, found := known.get(start)))
    if found is None or found.kind not in family:
        return None
    if found.kind in (own.kind, "u"):
        return found
    return np.finfo(found).dtype if own.kind == "f" else np.result_type(found, np.complex64)


def _neighbours(stream: Stream, netlist: Netlist) -> tuple[list[Port], list[Stream]]:
    """Return the declared ports on a stream, and the streams that must have its precision."""
    writer, own = stream.block, declared_ports(stream.block)[1][stream.output]
    ports, alike = [] if _adapts(writer) else [own], []
    sharing = [writer] if own.dtype is None and (writer._takes or _passes_type(writer)) else []
    for reader in netlist.readers(stream):
        fed = zip(declared_ports(reader)[0], netlist.feeds[reader], strict=True)
        reading = [port for port, feed in fed if feed == stream]
        ports += reading
        if not reader._mixes_any_types:
            sharing += [reader] * any(port.dtype is None for port in reading)
    for block in sharing:
        inputs, outputs = declared_ports(block)
        ports += [Port("in", dtype) for dtype in block._takes]
        alike += [s for p, s in zip(inputs, netlist.feeds[block], strict=True) if p.dtype is None]
        if _passes_type(block):
            alike += [Stream(block, i) for i, p in enumerate(outputs) if p.dtype is None]
    return ports, alike


def _passes_type(block: Block) -> bool:
    return block._only_reshapes or type(block)._typed_outputs is Block._typed_outputs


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


def _settle_types(
    block: Block, given: Sequence[Port | None], lender: Port | None, adapted: np.dtype | None
) -> None:
    if lender and not _accepts(block, lender):
        # The refusal waits until all is settled, as a loop may yet change what arrives.
        lender = Port(lender.name, block._takes[-1], shape=lender.shape * block._takes_vectors)

    def typed(port: Port, feed: Port | None = None) -> Port:
        if port.dtype is not None or lender is None:
            return port
        if feed and block._mixes_any_types:
            return replace(port, dtype=feed.dtype, shape=feed.shape)
        mixed = feed and block._mixes_real_and_complex and _is_part_of(feed, lender)
        return replace(port, dtype=(feed if feed and mixed else lender).dtype, shape=lender.shape)

    inputs, outputs = declared_ports(block)
    fill_in(block, list(map(typed, inputs, given)), outputs)
    outputs = [typed(port) for port in block._typed_outputs()]
    if adapted is not None:
        outputs = [replace(outputs[0], dtype=adapted)]
    fill_in(block, block.inputs, outputs)


def _accepts(block: Block, given: Port) -> bool:
    fits = np.dtype(given.dtype) in block._takes and (block._takes_vectors or not given.shape)
    return fits or not block._takes


def _check_agreement(block: Block, streams: list[Stream]) -> None:
    for own, port, stream in zip(declared_ports(block)[0], block.inputs, streams, strict=True):
        given = stream.port
        if own.dtype is None and not _accepts(block, given):
            takes = [np.dtype(dtype) for dtype in block._takes]
            nearest = next((t for t in takes if t.kind == np.dtype(given.dtype).kind), takes[0])
            raise WiringError(
                f"{block} takes {' or '.join(t.name for t in takes)}, but is fed {given.type_name}"
                + _mend(given, replace(port, dtype=nearest))
            )
        if (np.dtype(port.dtype), port.shape) != (np.dtype(given.dtype), given.shape):
            raise WiringError(
                f"input {port.name!r} of {block} takes {port.type_name}, but output "
                f"{given.name!r} of {stream.block} gives {given.type_name}{_mend(given, port)}"
            )


def _mend(given: Port, wanted: Port) -> str:
    """Name the block that would join two ports, if there is one."""
    source, target = np.dtype(given.dtype), np.dtype(wanted.dtype)
    if given.shape != wanted.shape:
        if given.shape[1:] == wanted.shape:
            return "; blocks.VectorToStream() takes vectors apart"
        is_row = wanted.shape[1:] == given.shape
        return f"; blocks.StreamToVector({wanted.shape[0]}) makes vectors" if is_row else ""
    if source.kind == "c" and target.kind != "c":
        return "; blocks.Real() or blocks.Magnitude() makes it real"
    can_convert = is_computable(target) and (is_computable(source) or source.kind == "b")
    return f"; blocks.{'Convert' if can_convert else 'Function'}(np.{target.name}) converts"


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
        declared = [state.name for state in getattr(block, "_declared_states", ())]
        taken = [each for each in signature.parameters if each in declared]
        if taken != [each for each in declared if each in taken]:
            raise WiringError(
                f"the kernel of {block} gets its states as the class declares them, so it must "
                f"name them in this order: {', '.join(declared)}"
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
