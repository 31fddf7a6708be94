"""How tags follow the items through a block."""

import bisect
import itertools
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from operator import attrgetter

import numpy as np

from ..arrays import Array
from ..errors import CptdspWarning
from ..model.block import Block
from ..model.ports import Port, Span, count_input
from ..model.tags import Tag, finite, rate_of, rescaled, span_of, untimed, with_span
from ..plan.port_types import declared_ports
from ..plan.sample_rates import arriving_rates, disagreement, set_arriving_rates

# A list for each port.
Tags = Sequence[list[Tag]]

_OFFSET = attrgetter("offset")
# What a stream has just one of at a time.
_FACTS = ("rx_rate", "rx_freq", "rx_time")
# Where a fork rejoins, a retune may take this many steps longer on one side.
_LONGEST_LAG = 1 << 20


class TagQueue(list[Tag]):
    """Tags that wait for their items, in order."""

    def push(self, tags: list[Tag]) -> None:
        for tag in tags:
            bisect.insort(self, tag, key=_OFFSET)

    def take(self, end: float) -> list[Tag]:
        """Remove the tags of the items before `end`."""
        due = bisect.bisect_left(self, end, key=_OFFSET)
        tags, self[:due] = self[:due], []
        return tags


class _Steps:
    """Converts between the steps of a call and the bursts that their counts stand for."""

    def __init__(self, span: Span, counts: Array | None) -> None:
        self._span = span
        self._bursts = span.bursts_before + np.cumsum(
            np.append(0, [] if counts is None else counts)
        )

    def of(self, tag: Tag, port: Port) -> int:
        """Return the step that takes a tag's item."""
        tick = tag.offset // port._room
        if not port.per:
            return tick
        return self._span.position + max(int(np.searchsorted(self._bursts, tick, "right")) - 1, 0)

    def first_burst(self, step: int) -> int:
        return int(self._bursts[min(max(step - self._span.position, 0), len(self._bursts) - 1)])

    def between(self, first: int, end: int) -> Span:
        before = self.first_burst(first)
        return Span(first, end - first, before, self.first_burst(end) - before)


class Carrier:
    """Takes one block's tags from its inputs to its outputs, call after call.

    Args:
        closing: the inputs that close a loop. A tag that came round would do so for ever.
    """

    def __init__(self, block: Block, closing: Collection[int]) -> None:
        self._block, self._closing = block, closing
        self._waiting = [TagQueue() for _ in block.inputs]
        self._counts = count_input(block.inputs, block.outputs)
        self.has_counts = self._counts is not None
        varies = any(port.items is None for port in block.outputs)
        # Only the block can say how far such an output has got, and only between two calls.
        self._cuts_at_tags = varies and not block.moves_own_tags
        self._stated = [port.sample_rate for port in declared_ports(block)[1]]
        self._unannounced = [port.sample_rate for port in block.outputs]
        if not (block._is_in_loop and block._leading_zeros):
            self._unannounced = self._stated.copy()
        # Where several inputs state a fact, the first to do so speaks for the outputs.
        self._speaker: dict[str, int] = {}
        self._frequencies: dict[int, float | None] = {}
        self._apart_since: int | None = None
        # For the fields of each annotation that is under way: its input, its span and its end.
        self._annotated: dict[str, tuple[int, int, int]] = {}
        self._warned = False
        self._warn(disagreement(block))

    @property
    def is_idle(self) -> bool:
        """Whether a call on which no tag arrives needs nothing of this carrier."""
        return self._apart_since is None and not (any(self._waiting) or any(self._unannounced))

    def pieces(
        self, span: Span, counts: Array | None, arrived: Tags, *, last: bool = False
    ) -> Iterator[tuple[Span, Array | None, Tags]]:
        """Cut a call where its tags need that, and yield each piece with its counts and tags.

        When a piece is yielded, the block's ports have the sample rates that hold during it.
        """
        if self._apart_since is not None:
            self._check_frequencies(math.inf if last else span.position - self._apart_since)
        if not (any(arrived) or any(self._waiting)):
            yield span, counts, arrived
            return
        inputs, end = self._block.inputs, span.position + span.steps
        for index, (waiting, tags) in enumerate(zip(self._waiting, arrived, strict=True)):
            waiting.push([] if index in self._closing else tags)
        steps = _Steps(span, counts)
        due = [
            waiting.take(math.inf if last else span.first(port) + span.items(port))
            for waiting, port in zip(self._waiting, inputs, strict=True)
        ]
        cuts = set()
        for port, tags, rate in zip(inputs, due, arriving_rates(self._block), strict=True):
            for tag in tags:
                before, rate = rate, rate_of(tag) or rate
                if self._cuts_at_tags or rate != before:
                    cuts.add(steps.of(tag, port))
        edges = [span.position, *sorted(cut for cut in cuts if span.position < cut < end), end]
        taken = [0] * len(inputs)
        for first, stop in itertools.pairwise(edges):
            piece, tags_of_piece = steps.between(first, stop), []
            for index, (port, tags) in enumerate(zip(inputs, due, strict=True)):
                after = math.inf if stop == end else piece.first(port) + piece.items(port)
                begin, taken[index] = taken[index], bisect.bisect_left(tags, after, key=_OFFSET)
                tags_of_piece.append(tags[begin : taken[index]])
            self._follow_rates(tags_of_piece)
            within = slice(first - span.position, stop - span.position)
            yield piece, None if counts is None else counts[within], tags_of_piece

    def _follow_rates(self, tags: Tags) -> None:
        before = arriving_rates(self._block)
        rates = [
            next(filter(None, map(rate_of, reversed(each))), rate)
            for each, rate in zip(tags, before, strict=True)
        ]
        if rates != before:
            set_arriving_rates(self._block, rates)
            self._warn(disagreement(self._block))

    def carry(self, span: Span, counts: Array | None, tags: Tags) -> list[list[Tag]]:
        """Return each output's tags: an input's tag moves to the first item that its step gives.

        On an output that varies, the caller must put them at the first item of this piece.
        """
        block = self._block
        carried: list[list[Tag]] = [[] for _ in block.outputs]
        if not any(tags) or block.moves_own_tags or not block.outputs:
            return carried
        steps = _Steps(span, counts)
        # A tag that went both ways round a fork comes out of the join once.
        came_by: list[dict[tuple[int, str, str], int]] = [{} for _ in block.outputs]
        for index, tag in self._in_turn(steps, tags):
            for output, target in enumerate(block.outputs):
                # Counts only steer the `per` ports, so their tags go to the other outputs alone.
                overruled = tag.key == "rx_rate" and self._stated[output]
                if overruled or (target.per and index == self._counts):
                    continue
                moved = self._moved(tag, block.inputs[index], target, steps)
                if moved and (
                    len(tags) == 1 or came_by[output].setdefault(_identity(moved), index) == index
                ):
                    carried[output].append(moved)
        return carried

    def _in_turn(self, steps: _Steps, tags: Tags) -> Iterator[tuple[int, Tag]]:
        """Yield inputs and their tags step by step, less the facts that another input states."""
        inputs = self._block.inputs
        queued = [(index, tag) for index, each in enumerate(tags) for tag in each]
        if len(tags) == 1:
            yield from queued
            return

        def step(entry: tuple[int, Tag]) -> int:
            return steps.of(entry[1], inputs[entry[0]])

        for at, group in itertools.groupby(sorted(queued, key=step), step):
            for index, tag in group:
                if tag.key == "rx_freq":
                    self._frequencies[index] = finite(tag.value)
                is_fact = tag.key in _FACTS and not inputs[index].per
                if is_fact and self._speaker.setdefault(tag.key, index) != index:
                    continue
                if not self._is_echo(index, tag, at):
                    yield index, tag
            if len(set(self._frequencies.values()) - {None}) < 2:
                self._apart_since = None
            elif self._apart_since is None:
                self._apart_since = at

    def _is_echo(self, index: int, tag: Tag, step: int) -> bool:
        """Whether an annotation is under way already, by another side of a fork."""
        if (span := span_of(tag)) is None or self._block.inputs[index].per:
            return False
        span //= self._block.inputs[index]._room
        fields = repr(with_span(tag, None).value)
        self._annotated = {key: each for key, each in self._annotated.items() if each[2] > step}
        first, length, _ = self._annotated.setdefault(fields, (index, span, step + span))
        return first != index and abs(span - length) <= 2

    def _check_frequencies(self, steps_apart: float) -> None:
        if steps_apart > _LONGEST_LAG:
            shown = " and ".join(f"{f:.9g}" for f in self._frequencies.values() if f is not None)
            self._warn(f"its inputs are centred on {shown} Hz; the output states the first")

    def _moved(self, tag: Tag, source: Port, target: Port, steps: _Steps) -> Tag | None:
        tick = tag.offset // source._room
        if source.per != target.per:
            tick = steps.first_burst(tick) if target.per else steps.of(tag, source)
        offset, per_step = tick * (target.items or 0), target.items or target.ratio
        if source.per != target.per or not per_step:
            moved = untimed(tag, offset)
        else:
            ratio = Fraction(per_step).limit_denominator(10**12) / source._room
            place = (tag.offset - tick * source._room) * ratio + offset
            moved = rescaled(tag, ratio, source.sample_rate, place=place, offset=offset)
        if type(self._block).move_tag is Block.move_tag:
            return moved
        # What cannot be known here, the block may well know.
        return self._block.move_tag(tag, moved or tag._replace(offset=offset))

    def added(self, tags: list[list[Tag]], *, begun: bool = True) -> list[list[Tag]]:
        """Put in the tags that the block has added and, once, the rates that its outputs state."""
        block = self._block
        for index, tag in block._added_tags:
            tags[index].append(tag)
        block._added_tags.clear()
        if begun and any(self._unannounced):
            for each, rate in zip(tags, self._unannounced, strict=True):
                if rate and not any(tag[:2] == (0, "rx_rate") for tag in each):
                    each.insert(0, Tag(0, "rx_rate", float(rate)))
            self._unannounced = []
        return tags

    def _warn(self, text: str | None) -> None:
        if text and not self._warned:
            self._warned = True
            warnings.warn(f"{self._block}: {text}", CptdspWarning, stacklevel=1)


def _identity(tag: Tag) -> tuple[int, str, str]:
    # By value, since a pipe on one side of the fork delivers a copy.
    value = tag.value
    return tag.offset, tag.key, repr(value.tolist() if isinstance(value, np.ndarray) else value)
