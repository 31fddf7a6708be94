"""Copies of a user's block, for a sweep's batches and for a calibration's training."""

import copy
from typing import Any

import numpy as np

from ..runtime.errors import ParameterError
from ..runtime.kernels.keys import derive_key
from ..runtime.model.block import Block
from ..runtime.model.wiring import HierarchicalBlock
from ..runtime.plan.flatten import members


def copy_of(block: Block, copies: dict[int, Any] | None = None) -> Block:
    try:
        return copy.deepcopy(block, copies)
    except Exception as error:  # Copying runs the code of whatever the block holds.
        raise ParameterError(
            f"each batch or training needs its own copy of {block!r:.80}, which cannot be copied "
            f"({error}); take hold of files, sockets and locks in open()"
        ) from error


def copy_with_seed(block: Block, run_seed: int) -> Block:
    """A block with a seed or a generator of its own must not draw the same in every run."""
    copies: dict[int, Any] = {}
    block = copy_of(block, copies)
    for each in copies.values():
        if isinstance(each, np.random.Generator):
            bits = each.bit_generator
            bits.state = type(bits)([run_seed, int(each.integers(1 << 62))]).state
        elif isinstance(each, np.random.RandomState):
            each.seed([*divmod(run_seed, 1 << 32), each.randint(1 << 31)])
    for part in parts_of(block):
        if isinstance(seed := getattr(part, "seed", None), int):
            vars(part)["seed"] = int(derive_key(run_seed, f"block {seed}")) >> 1
    return block


def parts_of(block: Block) -> list[Block]:
    inner = members(block) if isinstance(block, HierarchicalBlock) else ()
    return list(dict.fromkeys([block, *inner]))
