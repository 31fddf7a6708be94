"""Copies of a user's block: one for each batch, and one that shows no trace of a run."""

import contextlib
import copy
from typing import Any

import numpy as np

from ...runtime.errors import ParameterError
from ...runtime.kernels.keys import derive_key
from ...runtime.model.block import Block
from ...runtime.model.compiled import Random
from ...runtime.model.wiring import HierarchicalBlock
from ...runtime.plan.flatten import members
from ...runtime.plan.port_types import declared_ports

# What the runtime notes on a block, none of which decides what the block does in a new run.
_RUNTIME_NOTES = {
    *("position", "_assignments", "_made_with", "_graph_path", "_declared_and_settled"),
    *("_finish_called", "_added_tags", "_state_arrays", "_bursts_before_call", "_is_in_loop"),
    "_arriving_rates",
}


def copy_of(block: Block, copies: dict[int, Any] | None = None) -> Block:
    try:
        return copy.deepcopy(block, copies)
    except Exception as error:  # Copying runs the code of whatever the block holds.
        raise ParameterError(
            f"each batch needs its own copy of {block!r:.80}, which cannot be copied ({error}); "
            "take hold of files, sockets and locks in open()"
        ) from error


def copy_for_batch(block: Block, batch_seed: int) -> Block:
    """A block with a seed or a generator of its own must not draw the same in every batch."""
    copies: dict[int, Any] = {}
    block = copy_of(block, copies)
    for each in copies.values():
        if isinstance(each, np.random.Generator):
            bits = each.bit_generator
            bits.state = type(bits)([batch_seed, int(each.integers(1 << 62))]).state
        elif isinstance(each, np.random.RandomState):
            each.seed([*divmod(batch_seed, 1 << 32), each.randint(1 << 31)])
    for part in _parts(block):
        if isinstance(seed := getattr(part, "seed", None), int):
            vars(part)["seed"] = int(derive_key(batch_seed, f"block {seed}")) >> 1
    return block


def as_new(block: Block) -> Block:
    """Return a copy for hashing alone, which is the same whether or not the block has run."""
    block = copy_of(block)
    for part in _parts(block):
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


def _parts(block: Block) -> list[Block]:
    inner = members(block) if isinstance(block, HierarchicalBlock) else ()
    return list(dict.fromkeys([block, *inner]))
