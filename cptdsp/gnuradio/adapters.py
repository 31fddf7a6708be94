"""The two adapters. All that they are made of needs GNU Radio, and so is imported only on use."""

import importlib
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.errors import CptdspError
from ..runtime.model.block import Block


def from_gnuradio(
    their_block: Any,
    *,
    inputs: int | Sequence[DTypeLike] | None = None,
    outputs: int | Sequence[DTypeLike] | None = None,
    ratio: float | None = None,
) -> Block:
    """Return a block of ours that runs a stream block of GNU Radio's.

    Its ports are `in`, `in1`, `in2`, … and `out`, `out1`, …, as many as the block needs at least.
    Keep `their_block` to call its setters, during a run too.

    Args:
        their_block: or a function that makes it. GNU Radio cannot reset or copy a block, so give
            a function if each run is to start afresh, or if the block is placed in a worker.
        inputs, outputs: how many ports to use, or a type for each: `np.int32`, or
            `(np.float32, 64)` for vectors. GNU Radio knows only an item's size, so by default the
            types follow from the block's name, and else from that size.
        ratio: output items for each input item, where the block does not say; a hierarchical one
            never does. With none, the sample rate, the time and annotations' spans end here.
    """
    _require_gnuradio()
    from .their_block import GnuRadioBlock

    return GnuRadioBlock(their_block, inputs, outputs, ratio)


def to_gnuradio(our_block: Block, dtype: DTypeLike | list[DTypeLike] | None = None) -> Any:
    """Return a hierarchical block of GNU Radio's that runs one of ours.

    Its ports are ours, in order. Keep `our_block` to change its parameters or read its results.
    Each run of the top block resets it. GNU Radio cannot raise from a run, so a failure ends the
    block's streams, is logged, and is kept as the returned block's `error`.

    Args:
        dtype: of the inputs, or a list with that of each; `(np.float32, 64)` for vectors. By
            default an input that takes any type gets complex64.
    """
    _require_gnuradio()
    from .our_block import CptdspBlock

    return CptdspBlock(our_block, dtype)


def _require_gnuradio() -> None:
    try:
        importlib.import_module("gnuradio.gr")
    except ImportError as error:
        mend = (
            "install it, then cptdsp in an environment made from its Python with "
            "python3 -m venv --system-site-packages"
            if isinstance(error, ModuleNotFoundError)
            else f"it may be built for another NumPy than {np.__version__}, as Debian 12's is for "
            "1.24; keep the NumPy that came with it"
        )
        raise CptdspError(f"{sys.executable} cannot import GNU Radio ({error}); {mend}") from error
