"""Runners, which call a block on the items that its node has claimed."""

import operator
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..model.block import Block
from ..model.compiled import Binding, KernelBlock, keeps_order, last_items
from ..model.ports import Port, Span
from ..model.tags import Tag
from .calls import as_outputs, blame, check_rate
from .tags import Carrier, Tags

# The items and the tags of each output.
Result = tuple[list[Array], list[list[Tag]]]


def up_to(items: Array, port: Port, whole: Span, piece: Span) -> Array:
    """Cut a call's items off where a piece of it ends. What lies before may serve as history."""
    after = whole.first(port) + whole.items(port) - piece.first(port) - piece.items(port)
    return items[: len(items) - after]


class Runner:
    """Runs a block's `work` and `flush`.

    A call has two halves. `prepare` is done for one call after another. `run` may be done for
    several at once, if the runner is `parallel`. A call with no steps is the last.

    Args:
        closing: the block's inputs that close a loop.

    Attributes:
        written: the items that each output has given, where that varies or must be checked.
    """

    parallel = False

    def __init__(self, block: Block, closing: Collection[int] = ()) -> None:
        self.block, self._closing = block, closing
        self.members = [block]
        self._has_no_history = not isinstance(block, KernelBlock)
        self.written = [0] * len(block.outputs)

    def open(self) -> None:
        block = self.block
        block._forget_run()
        block.input_tags = [[] for _ in block.inputs]
        block._is_running = True
        try:
            with blame(block):
                self.carrier = Carrier(block, self._closing)
                block.reset()
                block.open()
        except BaseException:
            block._is_running = False
            raise

    def close(self) -> None:
        self.block._is_running = False
        with blame(self.block):
            self.block.close()

    def first_items(self) -> Result | None:
        """Return what the outputs give before the first call."""
        return None

    def history(self) -> Sequence[int]:
        return self.block._history_wanted()

    def prepare(self, span: Span, counts: Array | None, tags: Tags) -> Any:
        return counts, tags

    def run(self, span: Span, inputs: list[Array], prepared: Any) -> Result:
        block, (counts, arrived) = self.block, prepared
        if span.steps and self._has_no_history and not any(arrived) and self.carrier.is_idle:
            if not (outputs := self._work(span, inputs, arrived)):
                return outputs, []
            self.written = list(map(operator.add, self.written, map(len, outputs)))
            return outputs, self.carrier.added([[] for _ in outputs])
        results = []
        for piece, counts_of_piece, tags in self.carrier.pieces(
            span, counts, arrived, last=not span.steps
        ):
            given = [up_to(x, port, span, piece) for x, port in zip(inputs, block.inputs)]  # noqa: B905
            fitted = zip(given, block.inputs, block._history_wanted(), strict=False)
            given = [last_items(x, piece.items(port) + earlier) for x, port, earlier in fitted]
            outputs = self._work(piece, given, tags)
            carried = self._place(self.carrier.carry(piece, counts_of_piece, tags))
            self.written = [n + len(y) for n, y in zip(self.written, outputs, strict=True)]
            results.append((outputs, self.carrier.added(carried, begun=any(self.written))))
            if block._finish_called:
                break
        if len(results) == 1:
            return results[0]
        items, tag_lists = (zip(*each, strict=True) for each in zip(*results, strict=True))
        return list(map(np.concatenate, items)), [
            [t for ts in port for t in ts] for port in tag_lists
        ]

    def _work(self, span: Span, inputs: list[Array], tags: Tags) -> list[Array]:
        block = self.block
        vars(block).update(
            position=span.position, input_tags=tags, _bursts_before_call=span.bursts_before
        )
        if span.steps and not inputs:
            return as_outputs(block, block.work(span.steps))
        outputs = as_outputs(block, block.work(*inputs) if span.steps else block.flush())
        if block.inputs:
            check_rate(block, span, self.written, outputs)
        return outputs

    def _place(self, tags: list[list[Tag]]) -> list[list[Tag]]:
        """Put the tags of each output that varies on its next item."""
        if not any(tags):
            return tags
        return [
            each if port.items else [tag._replace(offset=written) for tag in each]
            for each, port, written in zip(tags, self.block.outputs, self.written, strict=True)
        ]


class LoopDelayRunner(Runner):
    """A Delay in a loop gives its zeros at once, and then each item as it comes."""

    def first_items(self) -> Result:
        port = self.block.outputs[0]
        return [np.zeros((self.block._leading_zeros, *port.shape), port.dtype)], self.carrier.added(
            [[]]
        )

    def _work(self, span: Span, inputs: list[Array], tags: Tags) -> list[Array]:
        return inputs or as_outputs(self.block, None)


class Call(NamedTuple):
    """A call of a kernel, and the tags of what it will write.

    Attributes:
        known_from: if its history reaches items that were not kept, each input's first kept one.
    """

    span: Span
    binding: Binding
    carried: list[list[Tag]]
    added: list[list[Tag]]
    known_from: Sequence[int]


class KernelRunner(Runner):
    """Runs a block's kernel. Its parameters and its tags are settled beforehand, in order."""

    block: KernelBlock

    def __init__(self, block: KernelBlock, closing: Collection[int] = ()) -> None:
        super().__init__(block, closing)
        self.parallel = not (block.blocking or keeps_order(block))
        self._binding: Binding | None = None
        self._repeated: tuple[int, Array] | None = None
        self._kept, self._known_from = [0] * len(block.inputs), [0] * len(block.inputs)

    def history(self) -> Sequence[int]:
        return self._kept if self.block._history_varies else super().history()

    def prepare(self, span: Span, counts: Array | None, tags: Tags) -> Any:
        if not span.steps:
            return super().prepare(span, counts, tags)
        # Outside a group it costs little to ask every time.
        self._binding = None
        return self.calls(span, counts, tags)

    def calls(self, span: Span, counts: Array | None, tags: Tags, last: bool = False) -> list[Call]:
        block, carrier, calls = self.block, self.carrier, []
        for piece, counts_of_piece, due in carrier.pieces(span, counts, tags, last=last):
            vars(block).update(position=piece.position, input_tags=due)
            if self._binding is None or self._binding.revision != block._assignments:
                self._binding = block._bind_kernel()
            added = carrier.added([[] for _ in block.outputs])
            carried = carrier.carry(piece, counts_of_piece, due)
            known_from = self._follow_history(piece, self._binding) if block._history_varies else ()
            calls.append(Call(piece, self._binding, carried, added, known_from))
        return calls

    def _follow_history(self, span: Span, binding: Binding) -> Sequence[int]:
        """When a history grows, older items count as zeros, even if this chunk still has them."""
        reaches_unknown = False
        for index, (port, wanted) in enumerate(zip(self.block.inputs, binding.history)):  # noqa: B905
            if wanted > self._kept[index]:
                oldest = span.first(port) - self._kept[index]
                self._known_from[index] = max(self._known_from[index], oldest)
                self._kept[index] = wanted
            reaches_unknown |= self._known_from[index] > max(span.first(port) - wanted, 0)
        return self._known_from.copy() if reaches_unknown else ()

    def run(self, span: Span, inputs: list[Array], prepared: Any) -> Result:
        if not span.steps:
            return super().run(span, inputs, prepared)
        if self.block._same_every_step:
            return [self.repeated(prepared[0].binding, span)], self.tags_of(prepared[0])
        outputs = self.block._allocate_outputs(span)
        if self.parallel and len(prepared) == 1 and not (call := prepared[0]).known_from:
            call.binding.fill(self.block, span, inputs, outputs)
            return outputs, self.tags_of(call)
        made, tags = self.fill(prepared, span, inputs, outputs)
        return [array[:length] for array, length in zip(outputs, made, strict=True)], tags

    def fill(
        self, calls: list[Call], span: Span, inputs: list[Array], outputs: list[Array]
    ) -> tuple[list[int], list[list[Tag]]]:
        """Make the calls that cover a span; return how much each output got, and its tags."""
        block, made = self.block, [0] * len(outputs)
        tags: list[list[Tag]] = [[] for _ in outputs]
        for call in calls:
            piece = call.span
            given = [up_to(x, p, span, piece) for x, p in zip(inputs, block.inputs, strict=True)]
            for index, (port, first) in enumerate(zip(block.inputs, call.known_from, strict=False)):
                known = piece.first(port) + piece.items(port) - first
                given[index] = given[index][-known:]
            room = [y[n : n + piece.items(p)] for y, n, p in zip(outputs, made, block.outputs)]  # noqa: B905
            counts = call.binding.fill(block, piece, given, room)
            for index, each in enumerate(self.tags_of(call)):
                tags[index] += each
                made[index] += counts[index]
            self.note_written(counts)
        return made, tags

    def tags_of(self, call: Call) -> list[list[Tag]]:
        placed = self._place(call.carried)
        return [carried + added for added, carried in zip(call.added, placed, strict=True)]

    def note_written(self, counts: Sequence[int]) -> None:
        if not self.parallel:
            self.written = [n + more for n, more in zip(self.written, counts, strict=True)]

    def repeated(self, binding: Binding, span: Span) -> Array:
        """Return the items of a source whose steps are all alike: one chunk stands for all."""
        length, known = span.items(self.block.outputs[0]), self._repeated
        if known is None or known[0] != binding.revision or len(known[1]) < length:
            [chunk] = self.block._allocate_outputs(span)
            binding.fill(self.block, span, [], [chunk])
            known = self._repeated = binding.revision, chunk
        return known[1][:length]

    def _work(self, span: Span, inputs: list[Array], tags: Tags) -> list[Array]:
        # Only `flush` comes this way, and a kernel always keeps to its rate.
        if self.parallel:
            self.written = [span.first(port) for port in self.block.outputs]
        return super()._work(span, inputs, tags)
