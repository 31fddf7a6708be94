"""Running a Python block on several threads, if its state does not wait for its arithmetic.

Such a block has one output, and a `_begin_work` beside its `work`. That takes the same inputs,
and does all that needs order: the state, the parameters and the tags. It returns the output
unfilled, and a function that fills it and touches nothing else.
"""

from collections.abc import Callable
from typing import Any

from ..arrays import Array
from ..model.block import Block
from ..model.ports import Span
from .runners import Result, Runner
from .tags import Tags


def defers_work(block: Block) -> bool:
    """A subclass with a `work` of its own does not, as that may read the output."""
    owner = next((base for base in type(block).__mro__ if "work" in vars(base)), Block)
    return "_begin_work" in vars(owner) and not block.blocking


class DeferringRunner(Runner):
    """Makes the whole call in the ordered half, but for the filling of its output."""

    parallel = True

    def begin(self, span: Span, inputs: list[Array], prepared: Any) -> Any:
        self._whole = span
        self._fills: list[Callable[[], None]] = []
        result, fills = super().run(span, inputs, prepared), self._fills
        # They hold the chunk, which its pool should soon have back.
        self._fills = []
        return result, fills

    def _work(self, span: Span, inputs: list[Array], tags: Tags) -> list[Array]:
        # Where tags cut a call into pieces, their outputs are joined at once.
        if not span.steps or span != self._whole:
            return super()._work(span, inputs, tags)
        vars(self.block).update(position=span.position, input_tags=tags)
        output, fill = self.block._begin_work(*inputs)
        self._fills.append(fill)
        return [output]

    def run(self, span: Span, inputs: list[Array], prepared: Any) -> Result:
        result, fills = prepared
        for fill in fills:
            fill()
        return result
