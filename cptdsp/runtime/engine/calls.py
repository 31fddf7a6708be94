"""Calling a block, and holding it to what its ports declare."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, read_only
from ..errors import BlockError, CptdspError
from ..model.block import Block, Outputs
from ..model.compiled import KernelBlock
from ..model.ports import as_items
from ..plan.netlist import count_input
from .tags import Span


class blame:
    """A context that puts the block's name on whatever it raises."""

    def __init__(self, block: Block) -> None:
        self._block = block

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        name = self._block
        if isinstance(error, CptdspError):
            if not hasattr(error, "block"):
                vars(error)["block"] = str(name)
                error.args = (f"{name}: {error}",)
        elif isinstance(error, Exception | SystemExit):
            failure = BlockError(f"{name}: {kind.__name__}: {error}{self._hint(error)}")
            vars(failure)["block"] = str(name)
            raise failure from error

    def _hint(self, error: BaseException) -> str:
        if isinstance(error, StopIteration):
            return "to end a stream, call self.finish()"
        source = getattr(getattr(self._block, "kernel", None), "__code__", None)
        if source is not None and type(error).__module__.startswith("numba"):
            return f"\nin the kernel at {source.co_filename}, line {source.co_firstlineno}"
        return ""


def kernel_arguments(block: KernelBlock) -> list[Any]:
    """Return the block's arguments in one form, so that a kernel is compiled only once."""
    return [
        read_only(np.ascontiguousarray(value)) if isinstance(value, np.ndarray) else value
        for value in block.arguments()
    ]


def call_kernel(block: KernelBlock, span: Span, inputs: Sequence[Array]) -> list[Array]:
    if not block._same_every_step:
        return _fill_outputs(block, span, inputs)
    # Streams are read-only, so one chunk can stand for all until a parameter changes.
    length, assignments = span.items(block.outputs[0]), block._assignments
    made_at, chunk = block._output_pool.repeated
    if made_at != assignments or len(chunk) < length:
        [chunk] = _fill_outputs(block, span, inputs)
        block._output_pool.repeated = assignments, chunk
    return [chunk[:length]]


def _fill_outputs(block: KernelBlock, span: Span, inputs: Sequence[Array]) -> list[Array]:
    outputs = [block.allocate(span.items(port), index) for index, port in enumerate(block.outputs)]
    position = span.position if count_input(block) is None else (span.position, span.bursts_before)
    if block.kernel(position, *kernel_arguments(block), *inputs, *outputs) is not None:
        raise BlockError("its kernel returned a value; fill the output instead, as in y[:] = 2 * x")
    return outputs


def check_rate(block: Block, span: Span, written: list[int], outputs: list[Array]) -> None:
    """Raise if a fixed-rate output is ahead of its rate, or behind it with no way to catch up."""
    kind = type(block)
    may_catch_up = span.steps and kind.flush is not Block.flush
    # A block that places its own tags knows that it shifts the stream, as Skip does.
    may_drop = block._finish_called or block.moves_own_tags or kind.move_tag is not Block.move_tag
    so_far = Span(0, span.position + span.steps, 0, span.bursts_before + span.bursts)
    for port, before, array in zip(block.outputs, written, outputs, strict=True):
        given, due = before + len(array), so_far.items(port)
        ahead, behind = span.steps and given > due, given < due and not (may_catch_up or may_drop)
        if port.items and (ahead or behind):
            raise BlockError(
                f"output {port.name!r} has given {given} items where its rate says {due}; return "
                "them from work, or declare the rate with Port(items=...), None if it varies"
            )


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
