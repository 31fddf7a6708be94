"""A block of GNU Radio's in our graph: it runs in a top block of its own, between links."""

import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from gnuradio import gr

from ..runtime.arrays import Array
from ..runtime.engine.network import MAX_QUEUE_BYTES
from ..runtime.errors import BlockError, CptdspWarning, ParameterError
from ..runtime.model.block import Block, Outputs
from ..runtime.model.parameters import real
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag, rescaled, untimed
from .links import SPELL_S, Giver, Link, Origin, Taker
from .their_ports import Signature, Wanted

# Nothing tells when GNU Radio has worked off its input, so a call ends after this long a silence.
# A graph would fetch the rest with its next call, but whoever calls the block expects all.
_SETTLED_S, _SETTLED_FOR_CALLER_S = 0.002, 0.2
_STUCK_S = 1.0
# The input of a call, where it may grow by any factor.
_CAUTIOUS_CHUNK = 1 << 15
# These move a signal in frequency, and leave its tags as they were.
_RETUNES = re.compile("xlating|rotator|channelizer|synthesizer|pfb_decimator|fll_|swap_iq")


class GnuRadioBlock(Block):
    """See `from_gnuradio`."""

    blocking = moves_own_tags = True

    def __init__(self, given: Any, inputs: Wanted, outputs: Wanted, ratio: float | None) -> None:
        is_maker = callable(given) and not (_is_block(given) or isinstance(given, Block))
        self._make = given if is_maker else None
        self._theirs = theirs = given if self._make is None else self._make()
        if not _is_block(theirs):
            raise ParameterError(f"from_gnuradio needs a GNU Radio block, not {theirs!r:.60}")
        self._kind = type(theirs).__name__
        self._signature = signature = Signature(theirs, inputs, outputs)
        self._ratio = _stated_ratio(theirs) if ratio is None else real("ratio", ratio, above=0)
        self._is_told = ratio is not None
        self.inputs = signature.inputs
        self.outputs = [self._varying(port) for port in signature.outputs]
        if self.inputs and self.outputs and self._ratio is None:
            self.max_chunk = _CAUTIOUS_CHUNK
        if not self.inputs:
            self.outputs = self._typed_outputs()
        self._run: _Run | None = None

    def _varying(self, port: Port) -> Port:
        return replace(port, items=None, ratio=self._ratio) if self.inputs else port

    def _typed_outputs(self) -> Sequence[Port]:
        return [self._varying(port) for port in self._signature.typed_outputs(self.inputs)]

    def __getstate__(self) -> dict[str, Any]:
        if self._make is None:
            raise ParameterError(
                f"GNU Radio cannot copy {self._kind}; give from_gnuradio a function that makes it"
            )
        return {**super().__getstate__(), "_theirs": None, "_run": None}

    def open(self) -> None:
        if self._theirs is None:
            assert self._make is not None
            self._theirs = self._make()
        self._fed = self._lag = 0
        self._run = _Run(self._theirs, self.inputs, self.outputs)

    def work(self, *inputs: Any) -> Outputs:
        run = self._run
        assert run is not None
        if not self.inputs:
            run.wait(lambda: all(link.length or link.ended for link in run.outputs), SPELL_S)
            return self._deliver(min(link.length for link in run.outputs))
        for link, port, items, tags in zip(
            run.inputs, self.inputs, inputs, self.input_tags, strict=True
        ):
            link.put(items, tags, port.sample_rate)
            if link.length * link.port.item_bytes > MAX_QUEUE_BYTES:
                raise BlockError(f"{self._kind} takes far fewer items at {link.port.name!r}")
        self._fed += len(inputs[0])
        self._await(lambda: not all(link.length for link in run.inputs))
        self._settle(run)
        return self._deliver()

    def _await(self, done: Callable[[], bool]) -> None:
        assert self._run is not None
        while not (self._run.wait(done, SPELL_S) or self.aborting.is_set()):
            pass

    def _settle(self, run: "_Run") -> None:
        """Wait for what the input should give, less what the block is known to hold back."""
        is_called = "_direct_run" in vars(self)
        first = run.outputs[0] if run.outputs else run.inputs[0]
        due = int(self._fed * self._ratio) if self._ratio and run.outputs else sys.maxsize
        while is_called or first.written < due - self._lag:
            before = first.written
            silence_s = _SETTLED_FOR_CALLER_S if is_called else _SETTLED_S
            if not first.wait(lambda before=before: first.written != before, silence_s):  # type: ignore[misc]
                break
        self._lag = max(due - first.written, 0) if due < sys.maxsize else 0

    def flush(self) -> Outputs:
        run = self._run
        assert run is not None
        if not self.inputs:
            return self._deliver(min(link.length for link in run.outputs))
        for link in run.inputs:
            link.end()
        self._await(lambda: False)
        self._check_ratio(run)
        return self._deliver()

    def _check_ratio(self, run: "_Run") -> None:
        """A decimation is easily given as the ratio, and would make every later rate false."""
        if not (self._is_told and self._ratio and run.outputs) or self.aborting.is_set():
            return
        given, due = run.outputs[0].written, self._fed * self._ratio
        # In a short stream, what a block holds back is much of the whole.
        if min(given, self._fed) >= 1000 and not due / 3 < given < due * 3:
            text = (
                f"{self}: {self._kind} gave {given:,} items for {self._fed:,}, so ratio="
                f"{self._ratio:g} is wrong, and so is the rate after it; it is outputs over inputs"
            )
            warnings.warn(text, CptdspWarning, stacklevel=1)

    def _deliver(self, most: int | None = None) -> tuple[Array, ...]:
        assert self._run is not None
        arrays = []
        for index, link in enumerate(self._run.outputs):
            items, tags = link.get(most)
            arrays.append(items)
            for tag in filter(None, map(self._made_true, tags)):
                self.add_tag(*tag, output=index)
        # Where the input has ended, it is not the block that ends the stream.
        if self._run.is_spent and not any(link.ended for link in self._run.inputs):
            self.finish()
        return tuple(arrays)

    def _made_true(self, tag: Tag) -> Tag | None:
        """GNU Radio moves a tag, but does not rewrite the rate, time or span that it states."""
        if not isinstance(tag.value, Origin):
            return tag
        given = Tag(tag.value[0], tag.key, tag.value[1])
        if tag.key == "rx_freq" and _RETUNES.search(self._kind):
            return None
        if self._ratio is None:
            return untimed(given, tag.offset)
        ratio = Fraction(self._ratio).limit_denominator(10**9)
        # Further off than rounding, it was moved on purpose, to follow a filter's delay.
        is_moved = abs(given.offset * ratio - tag.offset) > 1 + ratio
        place = Fraction(tag.offset) if is_moved else None
        return rescaled(given, ratio, self.inputs[0].sample_rate, place=place, offset=tag.offset)

    def close(self) -> None:
        run, self._run = self._run, None
        if self._make is not None:
            self._theirs = None
        if run is not None:
            run.close()


def _is_block(value: Any) -> bool:
    return not isinstance(value, type) and hasattr(value, "to_basic_block")


def _stated_ratio(block: Any) -> float | None:
    """A block that is not of fixed rate says 1 by default, whatever it does."""
    ratio = block.relative_rate() if hasattr(block, "relative_rate") else None
    if ratio is None or (ratio == 1 and not block.fixed_rate()):
        return None
    # Resamplers keep theirs in single precision.
    return ratio if block.relative_rate_d() < 1 << 20 else float(f"{ratio:.7g}")


class _Run:
    """The top block of one run.

    When a block throws, GNU Radio logs that and ends its thread, and the other blocks wait for
    ever. So a run in which nothing moves, and which has lost a thread, has failed.
    """

    def __init__(self, theirs: Any, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        self.changed = threading.Condition()
        self.inputs = [Link(port, self.changed) for port in inputs]
        self.outputs = [Link(port, self.changed) for port in outputs]
        self._theirs, self._top = theirs, gr.top_block("cptdsp")
        self._ends = [*map(Giver, inputs), *map(Taker, outputs)]
        self._moved, self._moved_at = 0, time.monotonic()
        self._error: BaseException | None = None
        for end, link in zip(self._ends, self.inputs + self.outputs, strict=True):
            end.link = link
            end.notes_origin = True
        for index, giver in enumerate(self._ends[: len(inputs)]):
            self._top.connect(giver, (theirs, index))
        for index, taker in enumerate(self._ends[len(inputs) :]):
            # The input holds such a block back. Holding its output too would only stall it.
            taker.link.set_limit(sys.maxsize if inputs else taker.link.limit)
            self._top.connect((theirs, index), taker)
        if isinstance(theirs, gr.gateway.gateway_block):
            theirs.handle_general_work = self._work_in_python
        before = _threads()
        try:
            self._top.start()
        except BaseException:
            self._let_go()
            raise
        self._threads = _threads() - before
        self._blocks = len(set(re.findall(r"(.+?):\d+(?:->|\n)", self._top.edge_list())))
        self.is_over = False
        self._waiter = threading.Thread(target=self._see_out, daemon=True)
        self._waiter.start()

    def _work_in_python(self, *arguments: Any) -> int:
        try:
            return type(self._theirs).handle_general_work(self._theirs, *arguments)
        except Exception as error:
            self._error = error
            return gr.WORK_DONE.value

    @property
    def is_spent(self) -> bool:
        """Whether the run has ended, and no more can be delivered."""
        # A source's outputs are delivered in step.
        has_more = any if self.inputs else all
        return self.is_over and not has_more(link.length for link in self.outputs)

    def _see_out(self) -> None:
        self._top.wait()
        with self.changed:
            self.is_over = True
            self.changed.notify_all()

    def wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        """Return whether `done` came true or the run ended; raise if it has failed."""
        with self.changed:
            is_done = self.changed.wait_for(lambda: self.is_over or done(), timeout_s)
            moved = sum(link.taken for link in self.inputs + self.outputs)
            moved += sum(link.length for link in self.outputs)
        if self._error is not None:
            raise self._error
        if is_done or moved != self._moved:
            self._moved, self._moved_at = moved, time.monotonic()
        elif time.monotonic() > self._moved_at + _STUCK_S and self._lost_a_thread():
            raise BlockError(
                f"{type(self._theirs).__name__} has failed; GNU Radio's log above has the cause"
            )
        return is_done

    def _lost_a_thread(self) -> bool:
        alive = _threads()
        # An input's end is no loss, so that a slow block may take its time over the rest.
        finished = sum(link.abandoned for link in self.inputs)
        return bool(alive) and len(alive & self._threads) < self._blocks - finished

    def close(self) -> None:
        for link in self.inputs:
            link.end()
        for link in self.outputs:
            link.give_up()
        self._top.stop()
        self._waiter.join(_STUCK_S)
        if self.is_over:
            self._let_go()

    def _let_go(self) -> None:
        self._top.disconnect_all()
        if isinstance(self._theirs, gr.gateway.gateway_block):
            del self._theirs.handle_general_work


def _threads() -> set[str]:
    """Return this process's threads, where the system lists them."""
    folder = "/proc/self/task"
    return set(os.listdir(folder)) if os.path.isdir(folder) else set()
