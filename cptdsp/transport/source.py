"""The receiving end of a pipe."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.arrays import Array
from ..runtime.errors import CptdspWarning, ParameterError
from ..runtime.model.block import Source
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag, finite
from . import receipts, wire
from .alignment import Aligner
from .curve import KeyFile
from .ends import Settings
from .errors import PipeError
from .messages import LONG_BYTES
from .receiver import Message, Receiver
from .roster import ENDED_OR_DROPPED, VANISHED, log


class PipeSource(Source):
    """Receives a stream over ZeroMQ, from a `PipeSink` or from GNU Radio.

    With the patterns "push" and "req", every item comes once and in order, or the run fails with
    a `PipeError` that says what was lost. With "pub", lost items are counted and warned of, and
    the item after them gets a `gap` tag whose value is their number.

    GNU Radio marks no end, so its stream ends, with a warning, when it disconnects.

    Ports: `out`, of the given type.

    Args:
        address, pattern, bind, tags, key, queue, secret_key, peer_key: as for `PipeSink`, but
            this end connects by default. Without tags, no gap can be seen.
        dtype, shape: the type of one item.
        timeout_s: the longest wait for a sender, or for its next item; None for no limit.
        align: the items in a slot. A slot that a gap touches is dropped whole, so that the later
            ones keep their boundaries. By default, what the blocks downstream take in one step.
        strict: fail, where the default is to warn, on a gap over "pub", on joining a stream that
            has already begun, and when a sender disconnects that marks no end.
        reconnect: for "pub", wait for a publisher that has gone, and treat its restart as a gap.

    Attributes:
        lost: the number of items that the gaps have cost.
        gaps: the number of gaps.

    >>> PipeSource("tcp://127.0.0.1:5555", np.float32, shape=(4,)).outputs[0].type_name
    'float32[4]'
    """

    blocking = True
    lost = gaps = 0
    # Where it is known: how many items the blocks downstream will take before they stop.
    _wanted: int | None = None
    address = ""

    def __init__(
        self,
        address: str,
        dtype: DTypeLike = np.complex64,
        *,
        shape: int | tuple[int, ...] = (),
        pattern: str = "push",
        bind: bool = False,
        tags: bool = True,
        key: str = "",
        timeout_s: float | None = None,
        queue: int | None = None,
        align: int | None = None,
        strict: bool = False,
        reconnect: bool = False,
        secret_key: KeyFile | None = None,
        peer_key: KeyFile | Iterable[KeyFile] | None = None,
    ) -> None:
        self._settings = Settings.check(
            address, pattern, bind, tags, key, timeout_s, queue, secret_key, peer_key
        )
        if reconnect and self._settings.pattern != "pub":
            raise ParameterError("reconnect needs the pattern 'pub': the others never lose items")
        try:
            item = np.dtype(dtype)
        except TypeError:
            raise ParameterError(f"{dtype!r} is not a NumPy type, such as 'complex64'") from None
        lengths = tuple(whole("shape", n, 1) for n in np.atleast_1d(shape).tolist())
        self.outputs = (Port("out", item.base, shape=lengths + item.shape),)
        wire.check_item_type(self.outputs[0])
        self.address = str(self._settings.address)
        self._align = None if align is None else whole("align", align, 1)
        self._strict, self._reconnect = strict, reconnect

    def reset(self) -> None:
        self.lost = self.gaps = 0
        self._receiver: Receiver | None = None
        self._failure: PipeError | None = None
        self._ended = False
        self._stream: str | None = None
        self._arrivals = 1

    def open(self) -> None:
        self._slot = self._align or self.granule
        self._aligner = Aligner(self._slot)
        # An end that connects does so only when it can read: what it is sent, it must answer for.
        if self._settings.bind:
            self._connect()
        if self._settings.pattern == "pub" and not self._settings.tags:
            log.warning("without tags, messages that %s drops cannot be noticed", self.address)

    def work(self, steps: int) -> Array | None:
        if self._failure:
            raise self._failure
        receiver = self._receiver or self._connect()
        pieces: list[Array] = []
        try:
            self._gather(receiver, steps, pieces)
        except PipeError as error:
            receiver.report(receipts.FAILED, str(error))
            self._failure = error  # raised next time, after the good items have gone on
        self._publish_tags()
        return np.concatenate(pieces) if len(pieces) > 1 else next(iter(pieces), None)

    def flush(self) -> Array | None:
        if self._receiver and self._wanted is not None and self._receiver.received > self._wanted:
            self._receiver.received = self._wanted
            self._receiver.report(receipts.LEFT)
        elif self._receiver and self._ended:
            self._receiver.acknowledge_end()
        elif self._receiver:
            self._receiver.report(receipts.LEFT)
        self.close()  # or it would connect to the next sender here, while the graph drains
        if self.gaps > 1:
            self._warn(f"{self.lost:,} items were lost in all, in {self.gaps:,} gaps")
        # After a stop, half a slot is of no use.
        rest = self._aligner.finish() if self._ended else None
        self._publish_tags()
        return rest

    def close(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            receiver.close()

    def _connect(self) -> Receiver:
        self._receiver = Receiver(self._settings, self.outputs[0])
        self.address = str(self._receiver.link.address)
        return self._receiver

    def _gather(self, receiver: Receiver, steps: int, pieces: list[Array]) -> None:
        """Wait for one message, and add those short ones that have already come."""
        message = receiver.read(wait=True)
        may_return = self._reconnect and not receiver.link.cut_off
        if message is None and not may_return and receiver.sender_is_gone():
            self._sender_gone(receiver)
        while message is not None:
            pieces.append(self._accept(receiver, message))
            if message.header.note.get("end"):
                self._end()
                return
            steps -= max(len(message.items), 1)
            if steps <= 0 or message.items.nbytes >= LONG_BYTES:
                return
            message = receiver.read(wait=False)

    def _end(self) -> None:
        self._ended = True
        self.finish()

    def _accept(self, receiver: Receiver, message: Message) -> Array:
        header, items = message
        aligner = self._aligner
        stream = header.note.get("stream", self._stream)
        restarted = header.offset < aligner.expected or self._stream not in (None, stream)
        if not self._settings.tags:  # a new connection is the only sign
            restarted = receiver.link.arrivals > self._arrivals
        self._stream = stream
        end = header.offset + len(items)
        tags = [
            tag
            for tag in header.tags
            if header.offset <= tag.offset and (tag.offset < end or header.note.get("end"))
        ]
        if restarted or header.offset > aligner.expected:
            latest = header.note.get("latest", {})
            self._jump(receiver, header.offset, restarted, finite(latest.get("rx_rate")))
            tags[:0] = [Tag(header.offset, str(key), value) for key, value in latest.items()]
        return aligner.take(items, tags)

    def _jump(self, receiver: Receiver, offset: int, restarted: bool, rate: float | None) -> None:
        expected, published = self._aligner.expected, self._settings.pattern == "pub"
        receiver.link.look()
        reconnected = receiver.link.arrivals > self._arrivals
        self._arrivals = max(self._arrivals, receiver.link.arrivals)
        if restarted:
            bearable = self._reconnect
            text = (
                f"the sender on {self.address} restarted after {expected:,} items, and the rest "
                "of its first stream is lost"
            )
            if not self._settings.tags:
                text = (
                    f"the connection on {self.address} was dropped, or its sender restarted after "
                    f"{expected:,} items; without tags, what was lost cannot be counted"
                )
        elif not expected:
            bearable = not self._strict and (published or not receiver.sender_is_ours)
            text = f"the stream on {self.address} had begun; its first {offset:,} items are lost"
        else:
            bearable = published and not self._strict
            cause = "this end fell behind" if published else "another receiver may be taking them"
            if reconnected:
                cause = "the connection was dropped"
            text = (
                f"{offset - expected:,} items were lost on {self.address}, from item "
                f"{expected:,} on; {cause}"
            )
        if not bearable:
            raise PipeError(text)
        if restarted and not self._settings.tags:
            receiver.received = offset = 0
        self._aligner.jump_to(offset, restarted=restarted, rate=rate)
        self.gaps += 1
        if self.gaps == 1:
            self._warn(text)

    def _sender_gone(self, receiver: Receiver) -> None:
        link, sender = receiver.link, f"the sender on {self.address}"
        after = f"after {receiver.received:,} items"
        text = f"{sender} went away {after}"
        early = ", before the end of its stream; the rest is lost"
        limit = f"a message over the limit of {wire.MAX_MESSAGE_BYTES >> 20} MiB"
        if link.vanished:
            raise PipeError(f"{text}{early}. {VANISHED}")
        if link.cut_off:
            raise PipeError(
                f"{text}: it was cut off for {limit}, or for bytes that are not ZeroMQ's"
            )
        if receiver.sender_is_alive():
            raise PipeError(f"the connection to {sender} was dropped {after}{early}")
        if self._settings.bind and not receiver.sender_is_ours:
            text += f" (or sent {limit})"
        # One that sent nothing may well be ours, and one that is calling again had not finished.
        is_back = link.peers or (link.binds and link.handshakes)
        if receiver.sender_is_ours or self._strict or not receiver.received or is_back:
            raise PipeError(f"{text}{early}. {ENDED_OR_DROPPED}")
        self._warn(
            f"{text}; like GNU Radio it marks no end, so its last items may be lost. "
            f"{ENDED_OR_DROPPED}"
        )
        self._end()

    def _publish_tags(self) -> None:
        self.lost = self._aligner.lost
        for tag in self._aligner.tags:
            self.add_tag(*tag)
        self._aligner.tags.clear()

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self}: {text}", CptdspWarning, stacklevel=1)
