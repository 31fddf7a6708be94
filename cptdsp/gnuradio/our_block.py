"""A block of ours in GNU Radio's graph: it runs in a flowgraph of its own, between links.

GNU Radio tells a Python block that its input has ended only when it can give no more. So each
input goes to a sink and each output comes from a source, which carries on with our block's flush.
"""

import logging
import threading
from typing import Any

from gnuradio import gr

from ..flowgraph import Flowgraph
from ..runtime.arrays import Array
from ..runtime.errors import CptdspError, ParameterError
from ..runtime.model.block import Block, Sink, Source
from ..runtime.model.ports import Port
from .links import SPELL_S, Giver, Link, Taker
from .our_ports import InputTypes, typed_ports

# GNU Radio holds no reference to a Python block, and crashes once that has been collected.
_KEPT: list[Any] = []


class _Inlet(Source):
    blocking = True
    link: Link

    def __init__(self, port: Port) -> None:
        self.outputs = [Port("out", port.dtype, shape=port.shape)]

    def work(self, steps: int) -> Array:
        link = self.link
        link.wait(lambda: link.length or link.ended)
        has_ended = link.ended
        items, tags = link.get()
        for tag in tags:
            self.add_tag(*tag)
        if has_ended:
            self.finish()
        return items

    def close(self) -> None:
        self.link.give_up()


class _Outlet(Sink):
    inputs = (Port("in", None),)
    blocking = True
    link: Link

    def work(self, items: Array) -> None:
        link = self.link
        while not (link.wait(lambda: not link.full) or self.aborting.is_set()):
            pass
        link.put(items, self.input_tags[0], self.inputs[0].sample_rate)
        if link.abandoned:
            self.finish()

    def close(self) -> None:
        self.link.end()


class CptdspBlock(gr.hier_block2):
    """See `to_gnuradio`.

    Attributes:
        block: ours.
        error: what made the last run fail, or None.
    """

    def __init__(self, block: Block, dtype: InputTypes) -> None:
        if not isinstance(block, Block):
            raise ParameterError(f"to_gnuradio needs a block of cptdsp's, not {block!r:.60}")
        self.block, self._graph = block, Flowgraph()
        self.error: BaseException | None = None
        inputs, outputs = typed_ports(block, dtype)
        self._inlets = [_Inlet(port) for port in inputs]
        self._outlets = [_Outlet() for _ in block.outputs]
        for inlet, port in zip(self._inlets, block.inputs, strict=True):
            self._graph.connect(inlet, block[port.name])
        for port, outlet in zip(block.outputs, self._outlets, strict=True):
            self._graph.connect(block[port.name], outlet)
        super().__init__(type(block).__name__, _signature(inputs), _signature(outputs))
        self._ports = inputs + outputs
        self._takers, self._givers = list(map(Taker, inputs)), list(map(Giver, outputs))
        for index, taker in enumerate(self._takers):
            self.connect((self, index), taker)
        for index, giver in enumerate(self._givers):
            # With no input, nothing else would tell a silent source that the top block has stopped.
            giver.patience_s = None if inputs else 10 * SPELL_S
            self.connect(giver, (self, index))
        for end in (*self._takers, *self._givers):
            end.on_start, end.on_stop = self._end_started, self._end_stopped
        self._lock, self._running_ends = threading.Lock(), 0
        _KEPT.append(self)

    def _end_started(self) -> None:
        with self._lock:
            self._running_ends += 1
            if self._running_ends == 1:
                self._begin()

    def _begin(self) -> None:
        changed = threading.Condition()
        self._links = [Link(port, changed) for port in self._ports]
        ours: list[Any] = [*self._inlets, *self._outlets]
        for our_end, end, link in zip(ours, self._takers + self._givers, self._links, strict=True):
            our_end.link = end.link = link
            end.is_held_up = False
        self.error = None
        self._started = threading.Event()
        self._runner = threading.Thread(target=self._run, daemon=True)
        self._runner.start()
        self._started.wait()

    def _run(self) -> None:
        try:
            self._graph.start()
            self._started.set()
            self._graph.wait()
        except Exception as error:
            self.error = error
            details = None if isinstance(error, CptdspError) and not error.__cause__ else error
            logging.getLogger("cptdsp").error("in GNU Radio, %s", error, exc_info=details)
        finally:
            self._started.set()
            for taker in self._takers:
                taker.link.give_up()
            for giver in self._givers:
                giver.link.end()

    def _end_stopped(self) -> None:
        with self._lock:
            self._running_ends -= 1
            if self._running_ends:
                return
            # A sink is left to take all of a stream that has ended, but not of one that was cut.
            if self._givers or any(taker.is_held_up for taker in self._takers):
                self._graph.stop()
            self._runner.join()


def _signature(ports: list[Port]) -> Any:
    return gr.io_signature.makev(len(ports), len(ports), [p.item_bytes for p in ports] or [0])
