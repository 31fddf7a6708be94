"""Checking that a block keeps rate, frequency, time and annotation spans true.

The input gets tags of all these, and plain marks on the same items. Where the block puts the
marks shows what it does to the stream, and the other tags must agree with that. A block may
always drop one: what is unknown is not untrue.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from ..runtime.model.tags import SPAN, Tag, as_time, finite, rate_of, span_of
from ..runtime.model.wiring import HierarchicalBlock

Streams = list[tuple[Array, list[Tag]]]
# Runs the block with this on its first input, and these tags.
Run = Callable[[Array, list[Tag]], Streams]

_RATE, _CENTRE, _EPOCH = 1e6, 1e8, 1_000_000_000
_MARK = "mark of check_block"
# In cycles a sample: within the passband of most filters.
_TONE = 0.01


def check_truth(block: Block, data: Array, rate: float | None, run: Run) -> None:
    """Raise an AssertionError at the first untrue tag."""
    if len(data) < 8 or block.inputs[0].per:
        return
    rate = rate or _RATE
    # Odd places, which a decimator does not keep.
    early, late = len(data) // 4 | 1, 3 * len(data) // 4 - 1 | 1
    tags = [Tag(0, "rx_rate", rate), Tag(0, "rx_freq", _CENTRE), Tag(0, "rx_time", (_EPOCH, 0.0))]
    tags += [Tag(n, _MARK, n) for n in (early, late)]
    tags += [Tag(early, "annotation", {SPAN: late - early, "core:label": _MARK})]
    tags += [Tag(early, "rx_time", (_EPOCH + int(early // rate), early % rate / rate))]
    for index, (items, given) in enumerate(run(data, tags)):
        port = block.outputs[index]
        marks = {tag.value: tag.offset for tag in given if tag.key == _MARK}
        if isinstance(block, HierarchicalBlock):
            # Its ports do not tell its rate, so only the marks do.
            port = replace(port, items=None, ratio=len(items) / len(data))
        output = _Output(block.inputs[0], port, rate, given, marks.get(early), marks.get(late))
        if block.outputs[index].ratio and not block.moves_own_tags:
            # The ratio is only a mean, about which the count may wander.
            output.slack += 4 * math.sqrt(len(items) * port.most)
        fault = output.fault(early, late, len(items))
        if not fault and output.claims_shift and (data.dtype.kind, data.ndim) == ("c", 1):
            tone = np.exp(2j * np.pi * _TONE * np.arange(max(len(data), 4096))).astype(data.dtype)
            if len(block.inputs) == 1:
                fault = output.frequency_fault(run(tone, tags[:2])[index][0])
        if fault:
            raise AssertionError(
                f"{block}, fed a stream at {rate:g} Hz: output {port.name!r} {fault}"
            )


class _Output:
    """One output's tags, with the places of the two marks if they came through."""

    def __init__(
        self,
        source: Port,
        port: Port,
        rate: float,
        tags: list[Tag],
        early: int | None,
        late: int | None,
    ) -> None:
        self._source, self._port, self._input_rate = source, port, rate
        self._tags, self._early, self._late = tags, early, late
        self._rate = next(filter(None, map(rate_of, tags)), None)
        centres = (finite(tag.value) for tag in tags if tag.key == "rx_freq")
        self._centre = next(centres, None)
        self.claims_shift = self._centre not in (None, _CENTRE) and self._rate is not None
        # A tag is placed to within a step.
        self.slack = 1 + max(port._room, port.ratio or 0)

    def fault(self, early: int, late: int, length: int) -> str | None:
        return self._rate_fault(late - early) or self._time_fault(late) or self._span_fault(length)

    def _rate_fault(self, apart: int) -> str | None:
        port, ratio, error = self._port, None, 0.0
        if port.items and not port.per:
            ratio = port.items / self._source._room
        elif self._early and self._late:
            # A mark on item 0 may only have been pushed there from before the start.
            ratio, error = (self._late - self._early) / apart, 2 * self.slack / apart
        if self._rate is None or ratio is None:
            return None
        if math.isclose(
            self._rate / self._input_rate, ratio, rel_tol=1e-3 * bool(error) + 1e-9, abs_tol=error
        ):
            return None
        return f"has an rx_rate of {self._rate:g}, but runs at {ratio * self._input_rate:g} Hz"

    def _time_fault(self, late: int) -> str | None:
        clocks = [
            (t.offset, time)
            for t in self._tags
            if t.key == "rx_time" and (time := as_time(t.value))
        ]
        if self._rate is None or not clocks:
            return None
        # What each tag says of the time of item 0.
        starts = [time[0] - _EPOCH + time[1] - offset / self._rate for offset, time in clocks]
        spread = (max(starts) - min(starts)) * self._rate
        if spread > (1e-3 if self._port.items else self.slack):
            return f"has rx_time tags that disagree by {spread:.3g} items"
        if not self._late:
            return None
        off = (starts[0] - late / self._input_rate) * self._rate + self._late
        if abs(off) > self.slack + self._rate / self._input_rate:
            return f"has an rx_time that is {off:+.3g} items off"
        return None

    def _span_fault(self, length: int) -> str | None:
        for tag in self._tags:
            if (span := span_of(tag)) is None or tag.value.get("core:label") != _MARK:
                continue
            end = length if self._late is None else self._late
            over = tag.offset + span - end
            if over > self.slack or (self._late is not None and -over > self.slack):
                return f"has an annotation up to item {tag.offset + span}, whose end is at {end}"
        return None

    def frequency_fault(self, items: Array) -> str | None:
        """If a tone comes out, it must be at the radio frequency at which it went in."""
        assert self._rate and self._centre is not None
        settled = items[len(items) // 2 :].astype(complex)
        if settled.ndim != 1 or len(settled) < 8:
            return None
        turn = np.vdot(settled[:-1], settled[1:])
        if not abs(turn) > 0.999 * np.vdot(settled[1:], settled[1:]).real:
            return None
        heard = self._centre + np.angle(turn) / (2 * np.pi) * self._rate
        off = math.remainder(heard - _CENTRE - _TONE * self._input_rate, self._rate)
        return f"has an rx_freq that is {off:+.6g} Hz off" if abs(off) > 1e-4 * self._rate else None
