"""The main loop of a worker process: it does what its parent asks, and answers."""

import contextlib
import functools
import os
import sys
from typing import Any, NoReturn

from ...runtime.errors import WiringError
from ...runtime.model.block import Block
from . import pickling, relay
from .channel import GREETING, Channel
from .failures import RemoteFailure
from .part import Part, Status
from .resources import Handles


def main() -> NoReturn:
    channel = _take_standard_streams()
    worker = _Worker(channel)
    try:
        with contextlib.suppress(EOFError, BrokenPipeError):
            worker.serve()
        worker.abort()
    except BaseException as error:
        sys.stderr = sys.__stderr__
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)
    # A block that is stuck in a call, or a thread that it started, must not keep us alive.
    os._exit(0)


def _take_standard_streams() -> Channel:
    """Move the parent's pipes out of the reach of blocks, and of the C libraries behind them."""
    sys.stdout.flush()
    channel = Channel(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    with open(os.devnull, "r+b") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(2 if sys.stderr else nothing.fileno(), 1)
    channel.outgoing.write(b"\n" + GREETING)
    return channel


class _Worker:
    """A request names a method of this class or, failing that, of the Part."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._codec = pickling.Codec()
        self._part: Part | None = None
        self._blocks: list[Block] = []
        self._changes: dict[tuple[Block, str], Any] = {}

    def serve(self) -> None:
        while True:
            request, wants_answer, arguments = self._codec.loads(self._channel.receive())
            answer = None
            try:
                answer = getattr(self if hasattr(self, request) else self._part, request)(
                    *arguments
                )
            except Exception as error:
                self._send("failure", RemoteFailure.of(error, self._codec))
            if wants_answer:
                self._send("answer", answer)

    def _send(self, *message: Any) -> None:
        self._channel.send(self._codec.dumps(message))

    def load(
        self,
        parcel: pickling.Parcel,
        ends: dict[str, Any],
        levels: dict[str, int],
        options: dict[str, Any],
    ) -> None:
        try:
            plan, codec = pickling.unpack(parcel)
        except Exception as error:
            raise WiringError(
                f"the blocks cannot be rebuilt from their copies: {type(error).__name__}: {error}"
            ) from error
        self._codec, self._blocks = codec, plan.own_blocks
        relay.capture(functools.partial(self._send, "show"), levels)
        # These include the copies of other processes' blocks that our own refer to.
        for block in (each for each in codec.known if isinstance(each, Block)):
            block._on_parameter_change = functools.partial(self._note_change, block)
        handles = {name: Handles.inherited(*end) for name, end in ends.items()}
        self._part = Part(plan, handles, self._send_news, **options)

    def _send_news(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._send("news")

    def _note_change(self, block: Block, name: str, value: Any) -> None:
        is_first = not self._changes
        self._changes[block, name] = value
        if is_first:
            self._send_news()

    def assign(self, block: Block, name: str, value: Any) -> None:
        setattr(block, name, value)
        self._changes.pop((block, name), None)

    def _send_changes(self) -> None:
        for key in list(self._changes):
            self._send("change", *key, self._changes.pop(key))

    def status(self) -> Status | None:
        self._send_changes()
        return self._part.status() if self._part else None

    def halt(self) -> None:
        if self._part and (error := self._part.halt()):
            self._send("failure", RemoteFailure.of(error, self._codec))

    def abort(self) -> None:
        if self._part:
            self._part.abort()

    def finish(self) -> Status | None:
        """Close what is still open, and hand back the blocks' state."""
        self.abort()
        self._send("states", pickling.dump_states(self._blocks, self._codec))
        sys.stdout.flush()
        sys.stderr.flush()
        return self.status()
