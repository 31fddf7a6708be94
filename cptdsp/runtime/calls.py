"""Calling a block, and holding it to what its ports declare."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .block import Block, KernelBlock, Outputs
from .errors import BlockError, CptdspError
from .netlist import count_input
from .ports import Array, Port, read_only
from .tags import Span


@contextlib.contextmanager
def blame(block: Block) -> Iterator[None]:
    """Put the block's name on whatever it raises."""
    try:
        yield
    except CptdspError as error:
        if not hasattr(error, "block"):
            vars(error)["block"] = str(block)
            error.args = (f"{block}: {error}",)
        raise
    except (Exception, SystemExit) as error:
        failure = BlockError(f"{block}: {type(error).__name__}: {error}")
        vars(failure)["block"] = str(block)
        raise failure from error


def kernel_arguments(block: KernelBlock) -> list[Any]:
    """Return the block's arguments in one form, so that a kernel is compiled only once."""
    return [
        read_only(np.ascontiguousarray(value)) if isinstance(value, np.ndarray) else value
        for value in block.arguments()
    ]


def call_kernel(block: KernelBlock, span: Span, inputs: Sequence[Array]) -> list[Array]:
    outputs = [block.allocate(span.items(port), index) for index, port in enumerate(block.outputs)]
    position = span.position if count_input(block) is None else (span.position, span.bursts_before)
    block.kernel(position, *kernel_arguments(block), *inputs, *outputs)
    return outputs


def as_outputs(block: Block, result: Outputs) -> list[Array]:
    """Turn what `work` or `flush` returned into one contiguous array for each output."""
    if result is None or not block.outputs:
        return [port.empty() for port in block.outputs]
    arrays = result if isinstance(result, tuple) else (result,)
    if len(arrays) != len(block.outputs):
        raise BlockError(f"it has {len(block.outputs)} outputs, but returned {len(arrays)} arrays")
    return [
        as_items(array, port, f"output {port.name!r}")
        for array, port in zip(arrays, block.outputs, strict=True)
    ]


def as_items(data: Any, port: Port, what: str, error: type[CptdspError] = BlockError) -> Array:
    """Cast to a port's type. Precision may narrow, but no fraction or imaginary part is lost."""
    array = np.asarray(data)
    if array.ndim == 1 and not array.size:
        return port.empty()
    if array.ndim == 0 or array.shape[1:] != port.shape:
        raise error(f"{what} needs an array of {port.type_name}, not one of shape {array.shape}")
    if array.dtype == port.dtype:
        return np.ascontiguousarray(array)
    integers = array.dtype.kind in "iu" and np.dtype(port.dtype).kind in "iu"
    if not integers and not np.can_cast(array.dtype, np.dtype(port.dtype), "same_kind"):
        raise error(f"{what} needs {port.type_name}, not {array.dtype}")
    items = np.ascontiguousarray(array, port.dtype)
    if integers and not np.array_equal(items, array):
        raise error(f"{what} has values that do not fit in {port.type_name}")
    return items
