"""Calling a block, and holding it to what its ports declare."""

import re
from typing import Any

from ..arrays import Array
from ..errors import BlockError, CptdspError
from ..model.block import Block, Outputs
from ..model.compiled import KernelBlock
from ..model.ports import Span, as_items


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
        block, text = self._block, str(error)
        if isinstance(error, AttributeError) and error.name == "key":
            return "; for a key, derive the block from cptdsp.Random too"
        if "NoneType" in text and not all(port.sample_rate for port in block.inputs):
            return "; if that is the sample rate, nothing upstream states one"
        source = getattr(getattr(block, "kernel", None), "__code__", None)
        if source is None or not isinstance(block, KernelBlock):
            return ""
        states = [state.name for state in block._declared_states]
        if re.match("(too many|not enough) arguments", text):
            given = ["position", "*arguments()", *states]
            given += [port.name for port in (*block.inputs, *block.outputs)]
            return f"; the kernel is given ({', '.join(given)}). Declare a State in the class body"
        if not type(error).__module__.startswith("numba"):
            return ""
        hint = f"\nin the kernel at {source.co_filename}, line {source.co_firstlineno}"
        if "readonly" in text and "setitem" in text:
            return hint + "; inputs and arguments are read-only, so keep what changes in a State"
        return hint + (f"; a State is an array, so write {states[0]}[0]" if states else "")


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
