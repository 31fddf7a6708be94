"""A copy of a user's block that shows no trace of a run."""

import contextlib

from ...runtime.model.block import Block
from ...runtime.model.compiled import Random
from ...runtime.plan.port_types import declared_ports
from ..block_copies import copy_of, parts_of

# What the runtime notes on a block, none of which decides what the block does in a new run.
_RUNTIME_NOTES = {
    *("position", "_assignments", "_made_with", "_graph_path", "_declared_and_settled"),
    *("_finish_called", "_added_tags", "_state_arrays", "_bursts_before_call", "_is_in_loop"),
    "_arriving_rates",
}


def as_new(block: Block) -> Block:
    """Return a copy for hashing alone, which is the same whether or not the block has run."""
    block = copy_of(block)
    for part in parts_of(block):
        part.inputs, part.outputs = (tuple(side) for side in declared_ports(part))
        if isinstance(part, Random):
            vars(part).pop("key", None)
        part._forget_run()
        # It may need the ports' types. What it then leaves can only make rows run again.
        with contextlib.suppress(Exception):
            part.reset()
        kept = {name: vars(part)[name] for name in sorted(vars(part).keys() - _RUNTIME_NOTES)}
        vars(part).clear()
        vars(part).update(kept)
    return block
