"""Sample rates in Hz, which flow downstream from the ports that state one."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..model.block import Block
from ..model.ports import Port
from .netlist import Netlist
from .port_types import declared_ports, fill_in

# Rates that went through a float32, or through a change of rate and back, still agree.
_ALIKE = 1e-6


def settle_sample_rates(netlist: Netlist) -> None:
    for block in netlist.blocks:
        feeds = netlist.forward_feeds(block)
        set_arriving_rates(block, [stream and stream.port.sample_rate for stream in feeds])


def arriving_rates(block: Block) -> list[float | None]:
    return list(vars(block).get("_arriving_rates", [None] * len(block.inputs)))


def set_arriving_rates(block: Block, rates: Sequence[float | None]) -> None:
    """Fill in the rate of each port that states none, from those of the streams that arrive."""
    # Bursts come with the counts, at no rate of their own.
    rates = [None if port.per else rate for port, rate in zip(block.inputs, rates, strict=True)]
    vars(block)["_arriving_rates"] = rates
    inputs, outputs = declared_ports(block)
    stated = (port.sample_rate / port._room for port in inputs if port.sample_rate)
    steps = next(iter(_steps_a_second(block).values()), None) or next(stated, None)
    per_step = [None if port.per else port.items or port.ratio for port in block.outputs]
    leaving = [steps * items if steps and items else None for items in per_step]
    fill_in(block, _at(rates, block.inputs, inputs), _at(leaving, block.outputs, outputs))


def _at(
    rates: Sequence[float | None], ports: Sequence[Port], declared: Sequence[Port]
) -> list[Port]:
    rates = [own.sample_rate or rate for own, rate in zip(declared, rates, strict=True)]
    return [
        port if port.sample_rate == rate else replace(port, sample_rate=rate)
        for port, rate in zip(ports, rates, strict=True)
    ]


def _steps_a_second(block: Block) -> dict[str, float]:
    known = zip(block.inputs, arriving_rates(block), strict=True)
    return {port.name: rate / port._room for port, rate in known if rate}


def disagreement(block: Block) -> str | None:
    """Describe two statements of a block's rate that cannot both be true, if there are any."""
    rates = dict(zip((port.name for port in block.inputs), arriving_rates(block), strict=True))
    for port in block.inputs:
        stated, given = port.sample_rate, rates[port.name]
        if stated and given and not math.isclose(stated, given, rel_tol=_ALIKE):
            return (
                f"it was told a sample rate of {stated:.9g} Hz, and goes by that, but its stream "
                f"says {given:.9g} Hz; correct the one that is wrong"
            )
    steps = _steps_a_second(block)
    first = next(iter(steps), "")
    for name, each in steps.items():
        if not math.isclose(each, steps[first], rel_tol=_ALIKE):
            return (
                f"input {first!r} is at {rates[first]:.9g} Hz and input {name!r} at "
                f"{rates[name]:.9g} Hz, which do not go together; resample one, or correct its rate"
            )
    return None
