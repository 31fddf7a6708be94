"""Trying a user's block on stand-in streams, to learn where in a chain it fits."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..blocks.streams.sinks import NullSink
from ..runtime.errors import ParameterError, WiringError
from ..runtime.model.block import Block, Endpoint, Source
from ..runtime.model.ports import Port
from ..runtime.model.wiring import Wiring
from ..runtime.plan.flatten import flatten
from ..runtime.plan.netlist import Stream
from ..runtime.plan.rates import Rates


class Given(NamedTuple):
    """What an output gives. `ratio` is its items for each item in, or None if that varies."""

    port: Port
    ratio: Fraction | None

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of a number, or "v" for a vector."""
        return "v" if self.port.shape else np.dtype(self.port.dtype).kind

    def __str__(self) -> str:
        return f"{self.ratio or 'a varying number of'} {self.port.type_name}"


class _StandIn(Source):
    def __init__(self, port: Port) -> None:
        self.outputs = [port]

    def work(self, steps: int) -> None:
        self.finish()


def check_block_given(name: str, value: object) -> Block:
    if isinstance(value, Block):
        return value
    if isinstance(value, type) and issubclass(value, Block):
        mend = f"make one first: {value.__name__}(...)"
    else:
        mend = "wrap a function in blocks.Function"
    raise ParameterError(f"{name} must be a block, not {value!r:.60}; {mend}")


def try_block(block: Block, feeds: Sequence[Port]) -> list[Given]:
    """Return what each output would give, or raise a WiringError. Nothing runs.

    Only wiring can tell this of a HierarchicalBlock or a Function, whose ports have no types.

    Args:
        feeds: one for each input, by its name. Ratios are to the first.
    """
    wiring = Wiring()
    sources = [_StandIn(port).named(f"the_given_{port.name}") for port in feeds]
    for source, port in zip(sources, feeds, strict=True):
        wiring.connect(source, Endpoint(block, port.name))
    sinks = [NullSink() for _ in block.outputs]
    for sink, port in zip(sinks, block.outputs, strict=True):
        wiring.connect(Endpoint(block, port.name), sink)
    netlist = flatten(wiring, 0)
    rates = Rates(netlist, netlist.blocks)
    fed = rates[Stream(sources[0], 0)]
    return [
        Given(stream.port, rate.ratio / fed.ratio if rate.clock == fed.clock else None)
        for sink in sinks
        for stream in netlist.feeds[sink]
        for rate in [rates[stream]]
    ]


def fit_detector(
    block: Block,
    symbols: int,
    others: Sequence[Port],
    gives: Callable[[list[Given]], bool],
    wanted: str,
) -> tuple[bool, list[Given]]:
    """Return whether a detector takes a slot as one vector, and what it then gives for each slot.

    Args:
        others: the inputs that it must have after the symbols.
        gives, wanted: a check of its outputs, and the same in words.
    """
    names, faults = [port.name for port in check_block_given("detector", block).inputs], []
    if not names or names[1:] != [port.name for port in others]:
        faults.append(f"its inputs are {names}")
    else:
        for form, shape, items in (("a vector", (symbols,), 1), ("a stream", (), symbols)):
            try:
                given = try_block(block, [Port(names[0], shape=shape), *others])
            except WiringError as error:
                faults.append(f"as {form}, {error}")
                continue
            if all(each.ratio == Fraction(1, items) for each in given) and gives(given):
                return bool(shape), given
            shown = " and ".join(map(str, given)) or "nothing"
            faults.append(f"as {form}, it gives {shown} for each item")
    raise ParameterError(
        f"the detector {block!r:.80} must take a slot's {symbols} complex symbols"
        + "".join(f" and a `{port.name}`" for port in others)
        + f" and give {wanted}; but {'; '.join(faults)}"
    )
