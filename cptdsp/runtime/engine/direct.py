"""Running a block on arrays in the caller's thread, with no flowgraph."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ParameterError
from ..model.block import Block, Endpoint, Sink, Source
from ..model.parameters import whole
from ..model.ports import Port, as_items
from ..model.wiring import HierarchicalBlock, Wiring
from ..plan.flatten import flatten
from ..plan.port_types import declared_ports
from .network import Network


class _Entry(Source):
    """Stands for the caller, who writes straight to its readers' queues."""

    def __init__(self, port: Port) -> None:
        self.outputs = [Port("out", port.dtype, shape=port.shape)]

    def work(self, steps: int) -> None:
        return None


class _Exit(Sink):
    """Stands for the caller, who reads straight from its queue."""

    inputs = (Port("in", None),)

    def work(self, items: Array) -> None:
        return None


def port_for(block: Block, name: str, data: Any) -> Port:
    """Return the type that an input declares, looking inside a hierarchy, or else the data's."""
    array = np.asarray(data)
    port = _declared(Endpoint(block, name), array)
    return port or Port(name, array.dtype, shape=array.shape[1:])


def _declared(target: Endpoint, given: Array) -> Port | None:
    block, name = target
    if isinstance(block, HierarchicalBlock):
        inner = (_declared(to, given) for to, source in block._feeder.items() if source == target)
        return next(filter(None, inner), None)
    ports = [p for p in declared_ports(block)[0] if p.name == name and p.dtype is not None]
    shape = given.shape[1:] if block._takes_vectors else ()
    ports += [Port(name, dtype, shape=shape) for dtype in block._takes if _suits(given, dtype)]
    return next(iter(ports), None)


def _suits(given: Array, dtype: type) -> bool:
    integers = given.dtype.kind in "iu" and np.dtype(dtype).kind in "iu"
    return integers or np.can_cast(given.dtype, dtype, "same_kind")


def check_arity(block: Block, inputs: Sequence[Any]) -> None:
    if len(inputs) != max(len(block.inputs), 1):
        names = ", ".join(port.name for port in block.inputs) or "a number of items"
        raise ParameterError(f"{block} takes ({names}), but was given {len(inputs)} arguments")


class DirectRun:
    """The queues and state behind `block(...)`, kept from call to call."""

    def __init__(self, block: Block, first_inputs: Sequence[Any]) -> None:
        check_arity(block, first_inputs)
        self._block = block
        self._calling = False
        wiring = Wiring()
        entries = [
            _Entry(port_for(block, port.name, data))
            for port, data in zip(block.inputs, first_inputs, strict=False)
        ]
        exits = [_Exit() for _ in block.outputs]
        for entry, port in zip(entries, block.inputs, strict=True):
            wiring.connect(entry, block[port.name])
        for port, exit_ in zip(block.outputs, exits, strict=True):
            wiring.connect(block[port.name], exit_)
        self._network = Network(flatten(wiring, seed=None), chunk=None, threads=1)
        nodes = self._network.nodes
        self._entries = [nodes[entry] for entry in entries]
        self._exits = [nodes[exit_].inputs[0] for exit_ in exits]
        self._nodes = [n for b, n in reversed(nodes.items()) if not isinstance(b, _Entry | _Exit)]
        self._longest_steps = [node.max_steps for node in self._nodes]
        for node in self._nodes:
            node.held = None
        for queue in self._exits:
            queue.limit = sys.maxsize
        for node in self._nodes:
            node.block.stopping.clear()
            node.block.aborting.clear()
        self._network.open()
        # A subclass's `reset` sees only to its own state. For as long as this run holds items and
        # a position too, the block's name for that leads here.
        vars(block)["reset"] = self._reset

    def call(self, *inputs: Any) -> Any:
        check_arity(self._block, inputs)
        wanted = sys.maxsize if self._entries else whole("the number of items", inputs[0])
        self._feed(inputs)
        self._calling = True
        try:
            while not self._satisfied(wanted) and (self._step(wanted) or self._network.relieve()):
                pass
        finally:
            self._calling = False
        outputs = [
            np.concatenate([queue.port.empty(), *queue.take(min(queue.length, wanted))[0]])
            for queue in self._exits
        ]
        return outputs[0] if len(outputs) == 1 else tuple(outputs) or None

    def _reset(self) -> None:
        if not self._calling:
            self._close()
            self._block._state_arrays.clear()
        type(self._block).reset(self._block)

    def _close(self) -> None:
        del self._block._direct_run, self._block.reset
        for node in self._nodes:
            node.close()

    def _feed(self, inputs: Sequence[Any]) -> None:
        arrays = [
            # Copied, as the caller may refill an array of which some items are still queued.
            as_items(np.array(data), entry.block.outputs[0], f"{self._block}", ParameterError)
            for entry, data in zip(self._entries, inputs, strict=False)
        ]
        for entry, array in zip(self._entries, arrays, strict=True):
            for queue in entry.readers:
                queue.push(array, [])
                queue.limit = sys.maxsize

    def _satisfied(self, wanted: int) -> bool:
        return bool(self._exits) and all(queue.length >= wanted for queue in self._exits)

    def _step(self, wanted: int) -> bool:
        # A source makes no more than was asked, so that a changed parameter shows at once.
        missing = wanted - min((queue.length for queue in self._exits), default=0)
        for node, longest in zip(self._nodes, self._longest_steps, strict=True):
            if node.ready():
                items = min((port._room for port in node.block.outputs), default=1)
                node.max_steps = min(longest, -(-missing // items))
                job = node.claim()
                try:
                    node.run(job)
                except BaseException:
                    # The items of the failed call are gone, so the next call starts afresh.
                    self._close()
                    raise
                node.commit()
                return True
        return False
