"""What the two ends of a pipe have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import zmq

from ..runtime.errors import ParameterError
from ..runtime.model.parameters import one_of, real, whole
from .addresses import Address
from .curve import KeyFile, Keys
from .link import Link
from .roster import log

PATTERNS = ("push", "pub", "req")
# Either end may be called by its own socket's name.
_OTHER_NAMES = {"pull": "push", "sub": "pub", "rep": "req"}


@dataclass(frozen=True)
class Settings:
    """The checked arguments of one end; see `PipeSink`."""

    address: Address
    pattern: str
    bind: bool
    tags: bool
    key: bytes
    timeout_s: float | None
    queue: int
    keys: Keys | None

    @classmethod
    def check(
        cls,
        address: str,
        pattern: str,
        bind: bool,
        tags: bool,
        key: str,
        timeout_s: float | None,
        queue: int | None,
        secret_key: KeyFile | None,
        peer_key: KeyFile | Iterable[KeyFile] | None,
    ) -> "Settings":
        name = str(pattern).lower()
        pattern = one_of("pattern", _OTHER_NAMES.get(name, name), PATTERNS)
        if not isinstance(key, str):
            raise ParameterError(f"key must be text, not {key!r}")
        if key and pattern != "pub":
            raise ParameterError(f"a key needs the pattern 'pub', not {pattern!r}")
        keys = Keys.load(secret_key, peer_key)
        if keys and not bind and len(keys.peers) > 1:
            raise ParameterError("an end that connects has one peer; give it one peer key")
        if queue is None:
            # A publisher drops what does not fit, so it gets more room.
            queue = 256 if pattern == "pub" else 16
        return cls(
            Address.parse(address, bind=bind),
            pattern,
            bool(bind),
            bool(tags),
            key.encode(),
            None if timeout_s is None else real("timeout_s", timeout_s, above=0),
            whole("queue", queue, 1, 1 << 20),
            keys,
        )

    def open(self, kind: int, options: dict[int, Any]) -> Link:
        options = {zmq.SNDHWM: self.queue, zmq.RCVHWM: self.queue, **options}
        exclusive = self.pattern != "pub"
        link = Link(
            kind, self.address, bind=self.bind, exclusive=exclusive, keys=self.keys, options=options
        )
        if self.bind and not self.keys and not self.address.is_local:
            log.warning("%s is open to the network, and has no CURVE keys", link.address)
        return link
