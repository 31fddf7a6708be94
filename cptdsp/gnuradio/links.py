"""A stream between one of our threads and one of GNU Radio's, and its two ends on that side."""

import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..runtime.arrays import Array
from ..runtime.engine.queues import Queue
from ..runtime.errors import CptdspWarning
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from ..transport import pmt as serialized
from ..transport.wire import as_uhd_sends_it

# A thread that waits looks up this often, to see whether its run has been ended.
SPELL_S = 0.05
_LIMIT_BYTES = 1 << 20
# Each call into Python is dear, so buffers are larger than GNU Radio's 64 KiB.
_BUFFER_BYTES = 1 << 18


class Link(Queue):
    """A queue for two threads. All links of one adapter share a condition, to wait for any."""

    def __init__(self, port: Port, changed: threading.Condition) -> None:
        super().__init__(port)
        self.changed = changed
        self.set_limit(_LIMIT_BYTES // port.item_bytes)

    @property
    def written(self) -> int:
        return self.taken + self.length

    def wait(self, done: Callable[[], object], timeout_s: float | None = SPELL_S) -> bool:
        with self.changed:
            return bool(self.changed.wait_for(done, timeout_s))

    def put(self, items: Array, tags: Sequence[Tag], sample_rate: float | None = None) -> None:
        """A rate that only a port states is made a tag, as GNU Radio's ports have none."""
        is_first = len(items) and not self.written
        if sample_rate and is_first and all(tag.key != "rx_rate" for tag in tags):
            tags = [Tag(0, "rx_rate", float(sample_rate)), *tags]
        with self.changed:
            self.push(items, list(tags))
            self.changed.notify_all()

    def get(self, most: int | None = None) -> tuple[Array, list[Tag]]:
        with self.changed:
            pieces, tags = self.take(self.length if most is None else min(self.length, most))
            self.changed.notify_all()
        return self.join(pieces), tags

    def end(self) -> None:
        with self.changed:
            self.ended = True
            self.changed.notify_all()

    def give_up(self) -> None:
        with self.changed:
            self.abandon()
            self.changed.notify_all()


class Origin(tuple[int, Any]):
    """A tag's value, after the offset that the tag had when a `Giver` passed it in."""


class _End(gr.sync_block):
    """Calls `on_start` and `on_stop` as its thread begins and ends."""

    link: Link

    def __init__(self, port: Port, *, gives: bool) -> None:
        signature = [np.dtype((port.dtype, port.shape))]
        sides = (None, signature) if gives else (signature, None)
        super().__init__("cptdsp", *sides)
        self.on_start = self.on_stop = lambda: None

    def start(self) -> bool:
        self.on_start()
        return True


class Giver(_End):
    """A GNU Radio source of what is put in its link.

    Attributes:
        patience_s: how long a call waits for items. GNU Radio lets a source that gave none sleep
            for a quarter of a second, so this is None if the link is sure to be ended.
    """

    patience_s: float | None = None

    def __init__(self, port: Port) -> None:
        super().__init__(port, gives=True)
        self.set_min_output_buffer(0, max(_BUFFER_BYTES // port.item_bytes, 16))

    def work(self, inputs: Any, outputs: list[Array]) -> int:
        link = self.link
        if not link.wait(lambda: link.length or link.ended, self.patience_s):
            return 0
        shift = self.nitems_written(0) - link.taken
        items, tags = link.get(len(outputs[0]))
        outputs[0][: len(items)] = items
        for tag in tags:
            if (value := _as_pmt(tag)) is not None:
                source = pmt.cons(pmt.intern("cptdsp"), pmt.from_uint64(tag.offset))
                self.add_item_tag(0, tag.offset + shift, pmt.intern(tag.key), value, source)
        return len(items) or gr.WORK_DONE.value

    def stop(self) -> bool:
        self.link.give_up()
        self.on_stop()
        return True


class Taker(_End):
    """A GNU Radio sink that puts all into its link.

    Attributes:
        notes_origin: the value of a tag that came from a `Giver` is put as an `Origin`.
        is_held_up: the last call found no room.
    """

    notes_origin = is_held_up = False

    def __init__(self, port: Port) -> None:
        super().__init__(port, gives=False)

    def work(self, inputs: list[Array], outputs: Any) -> int:
        link, [items] = self.link, inputs
        self.is_held_up = not link.wait(lambda: not link.full)
        if link.abandoned or self.is_held_up:
            return gr.WORK_DONE.value if link.abandoned else 0
        shift = link.written - self.nitems_read(0)
        tags = [self._as_ours(tag, shift) for tag in self.get_tags_in_window(0, 0, len(items))]
        link.put(items.copy(), [tag for tag in tags if tag])
        return len(items)

    def _as_ours(self, tag: Any, shift: int) -> Tag | None:
        key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else str(tag.key)
        try:
            value = serialized.decode(pmt.serialize_str(tag.value))
        except Exception as error:  # A PMT may hold any C++ object.
            _warn_of_loss(key, error)
            return None
        is_ours = pmt.is_pair(tag.srcid) and pmt.eq(pmt.car(tag.srcid), pmt.intern("cptdsp"))
        if is_ours and self.notes_origin:
            value = Origin((pmt.to_uint64(pmt.cdr(tag.srcid)), value))
        return Tag(tag.offset + shift, key, value)

    def stop(self) -> bool:
        self.link.end()
        self.on_stop()
        return True


def _as_pmt(tag: Tag) -> Any:
    writer = serialized.Writer(spare_gnuradio=True)
    try:
        writer.write(as_uhd_sends_it(tag))
    except (serialized.PMTError, UnicodeError) as error:
        _warn_of_loss(tag.key, error)
        return None
    return pmt.deserialize_str(bytes(writer.data))


def _warn_of_loss(key: str, error: Exception) -> None:
    text = f"the tag {key!r:.60} cannot pass between GNU Radio and cptdsp: {error}"
    warnings.warn(text, CptdspWarning, stacklevel=1)
