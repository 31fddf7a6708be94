"""Blocks that are one compiled kernel."""

import secrets
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.keys import derive_key
from .block import Block
from .parameters import whole

# A number, a C-contiguous array, or a tuple of those.
Argument = complex | np.number | Array | tuple["Argument", ...]
Arguments = tuple[Argument, ...]
# The `position` of a kernel with `per` ports: the steps and the bursts before this call.
CountedPosition = tuple[int, int]


class KernelBlock(Block):
    """A block that is one compiled kernel with no memory of earlier items.

    The kernel is called as `kernel(position, *arguments(), *inputs, *outputs)` and fills the
    outputs; `position` counts the steps before this call. As nothing else matters to it, the
    runtime is free to fuse it with its neighbours and to share its work among threads.
    With no inputs it is an endless source. With `per` ports, `position` is a pair: the steps
    and the bursts before this call.
    """

    kernel: Any
    # For a source with one output, such as a pilot's, that does not depend on `position`.
    _same_every_step = False

    def arguments(self) -> tuple[Any, ...]:
        """Return the kernel's parameters: numbers, C-contiguous arrays, or tuples of numbers."""
        return ()


class Random:
    """A mixin for a block that draws random numbers.

    Attributes:
        seed: None, for a stream chosen by the graph's seed and the block's name.
        key: the 64-bit key of the block's stream, for the functions in `runtime.random`.
    """

    seed: int | None = None
    key = np.uint64(0)

    def _set_key(self, graph_seed: int | None, path: str) -> None:
        if self.seed is not None:
            self.key = derive_key(whole("seed", self.seed), type(self).__name__)
        elif graph_seed is not None:
            self.key = derive_key(graph_seed, path)
        elif "key" not in vars(self):
            self.key = np.uint64(secrets.randbits(64))
