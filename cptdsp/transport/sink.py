"""The sending end of a pipe."""

import functools
import time
import warnings
from collections.abc import Iterable

from ..runtime.arrays import Array
from ..runtime.engine.network import CHUNK_BYTES
from ..runtime.errors import CptdspWarning, ParameterError
from ..runtime.model.block import Sink
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port
from .curve import KeyFile
from .ends import Settings
from .errors import PipeError
from .lossless import LosslessSender, Pusher, ReceiverGone, Replier
from .senders import Publisher, Sender
from .wire import check_item_type


class _Stopped(Exception):
    """The graph was told to stop, and the peer is not worth waiting for."""


class PipeSink(Sink):
    """Sends a stream of any item type over ZeroMQ, to a `PipeSource` or to GNU Radio.

    With the patterns "push" and "req", a slow or late receiver holds the stream back, and the run
    ends only when every item has arrived; otherwise it fails with a `PipeError` that says how far
    the stream got. With "pub", a subscriber that falls behind misses messages.

    Ports: `in`, of any type.

    Args:
        address: "tcp://HOST:PORT" or "ipc://PATH". With no host, as in "tcp://:5555", loopback.
            With the port `*`, any free one, which `address` names once the graph has started.
        pattern: "push" (PUSH to PULL), "pub" (PUB to SUB) or "req" (REP to REQ).
        bind: whether this end listens and the other connects.
        tags: whether messages carry GNU Radio's tag header (its `pass_tags`). Without it, tags
            stay behind.
        key: for "pub", the topic that subscribers choose by.
        timeout_s: the longest wait for a peer that is absent or takes nothing; None for no limit.
        queue: the messages, one a chunk, that may wait here: by default 16, or 256 for "pub".
        subscribers: for "pub", how many must have joined before the first item is sent.
        receiver_may_leave: end quietly when the receiver stops reading, as `head` ends a shell
            pipeline. A `PipeSource` that dies or fails is still an error.
        require_receipt: finish only on a `PipeSource`'s receipt, which GNU Radio never sends.
        secret_key, peer_key: for CURVE, this end's secret key file and the other end's public
            one, from `create_keys`. An end that binds may trust a list of peers.

    >>> PipeSink("tcp://:5555").address
    'tcp://127.0.0.1:5555'
    """

    inputs = (Port("in", None),)
    blocking = _sends_away = True
    # After `stop`, how long a receiver may take nothing before its items are given up.
    _stalled_s = 3.0
    address = ""

    def __init__(
        self,
        address: str,
        *,
        pattern: str = "push",
        bind: bool = True,
        tags: bool = True,
        key: str = "",
        timeout_s: float | None = None,
        queue: int | None = None,
        subscribers: int = 1,
        receiver_may_leave: bool = False,
        require_receipt: bool = False,
        secret_key: KeyFile | None = None,
        peer_key: KeyFile | Iterable[KeyFile] | None = None,
    ) -> None:
        self._settings = Settings.check(
            address, pattern, bind, tags, key, timeout_s, queue, secret_key, peer_key
        )
        if require_receipt and self._settings.pattern == "pub":
            raise ParameterError("receipts need the pattern 'push' or 'req'")
        self.address = str(self._settings.address)
        self._subscribers = whole("subscribers", subscribers)
        self._receiver_may_leave, self._require_receipt = receiver_may_leave, require_receipt

    @functools.cached_property
    def max_chunk(self) -> int | None:  # type: ignore[override]
        """A publisher's long queue would take too much memory with long messages."""
        publishes = self._settings.pattern == "pub"
        return max(CHUNK_BYTES // self.inputs[0].item_bytes, 1) if publishes else None

    def reset(self) -> None:
        self._offered = 0
        self._stopped_at: float | None = None
        self._given_up = self._receiver_left = False

    def open(self) -> None:
        check_item_type(self.inputs[0])
        kinds = {"push": Pusher, "pub": Publisher, "req": Replier}
        sender: Sender = kinds[self._settings.pattern](
            self._settings, self.inputs[0], self._may_wait
        )
        self.address = str(sender.link.address)
        if isinstance(sender, Publisher):
            sender.subscribers_wanted = self._subscribers
        if isinstance(sender, LosslessSender):
            sender.require_receipt = self._require_receipt
            if self._require_receipt and not sender.receipts:
                sender.close()
                raise PipeError(
                    f"cannot listen for receipts beside {self.address}; let the sender bind, or "
                    "put the socket in a folder that it can write in"
                )
        self._sender = sender

    def work(self, items: Array) -> None:
        self._offered += len(items)
        if self._given_up:
            return
        try:
            self._sender.send(items, self.input_tags[0])
        except (_Stopped, ReceiverGone) as reason:
            self._give_up(reason)

    def flush(self) -> None:
        if not self._given_up:
            try:
                self._sender.end(self.input_tags[0])
            except (_Stopped, ReceiverGone) as reason:
                self._give_up(reason)
        peer = self._sender.peer
        self.close()  # the rest of the graph may run on, and the address may be wanted again
        if self._given_up and self._offered and not self._receiver_left:
            warnings.warn(
                f"{self}: stopped with no {peer} on {self.address}; "
                f"{self._offered:,} items were not sent",
                CptdspWarning,
                stacklevel=1,
            )

    def close(self) -> None:
        if "_sender" in vars(self):
            vars(self).pop("_sender").close()

    def _give_up(self, reason: Exception) -> None:
        sender = self._sender
        self._given_up = True
        if isinstance(reason, ReceiverGone):
            if not self._receiver_may_leave or reason.on_purpose is False:
                raise PipeError(str(reason)) from None
            self._receiver_left = True
            self.finish()
        elif isinstance(sender, Publisher):
            self._receiver_left = sender.subscribers_wanted <= 0
        elif sender.link.arrivals:
            raise PipeError(
                f"stopped while the receiver on {self.address} took nothing: {sender.progress()}, "
                f"and {self._offered - sender.messages.sent:,} more were not sent"
            ) from None

    def _may_wait(self, idle_s: float) -> None:
        if self.aborting.is_set():
            raise PipeError("the run was aborted")
        if not self.stopping.is_set():
            return
        self._stopped_at = self._stopped_at or time.monotonic()
        # A peer that is already there connects well within the shorter time.
        limit_s = self._stalled_s if self._sender.link.arrivals else self._stalled_s / 6
        if min(idle_s, time.monotonic() - self._stopped_at) > limit_s:
            raise _Stopped
