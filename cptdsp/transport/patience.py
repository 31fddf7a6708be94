"""How long an end waits for its peer, and what it says when it gives up."""

import time

from .errors import PipeError
from .link import GRACE_S, Link
from .roster import MISMATCH, log


class Patience:
    """Times each wait for a peer: says what it is waiting for, and gives up after `timeout_s`."""

    _QUIET_S = 0.3

    def __init__(self, link: Link, peer: str, timeout_s: float | None) -> None:
        self._link, self._peer, self._timeout_s = link, peer, timeout_s
        self._probed_at, self._answered = 0.0, False
        self.restart()

    def restart(self) -> None:
        self._started = time.monotonic()
        self._said = False

    @property
    def waited_s(self) -> float:
        return time.monotonic() - self._started

    def check(self, progress: str) -> None:
        """Call this on each turn of the wait; `progress` tells the user how far the stream got."""
        link = self._link
        if not link.binds:  # an end that binds awaits a better peer
            self._check_handshake()
        if not self._said and not link.peers and self.waited_s > self._QUIET_S:
            self._said = True
            log.info("waiting for a %s on %s", self._peer, link.address)
        if self._timeout_s is None or self.waited_s <= self._timeout_s:
            return
        if link.arrivals:
            raise PipeError(
                f"timed out after {self._timeout_s:g} s waiting for the {self._peer} on "
                f"{link.address}; {progress}"
            )
        raise PipeError(
            f"timed out after {self._timeout_s:g} s: no {self._peer} on {link.address}. Start the "
            f"other end; exactly one end binds, and {MISMATCH}"
        )

    def _check_handshake(self) -> None:
        """Fail if the end that we connect to turns us away.

        A forwarder with nobody behind it hangs up too, and ZeroMQ reports both alike. So we fail
        only if somebody answers there, both before and after a spell without success.
        """
        link = self._link
        if link.one_too_many and not link.arrivals:
            raise PipeError(
                f"the {self._peer} on {link.address} already has its peer, and a 'push' or 'req' "
                "pipe has only one; give each pipe an address of its own, or use the pattern 'pub'"
            )
        if link.refused_at is None:
            self._answered = False
            return
        is_first_try_since = link.handshakes and link.refused_at < self._probed_at + GRACE_S / 2
        if time.monotonic() - self._probed_at < GRACE_S or is_first_try_since:
            return
        answered_before, self._answered = self._answered, link.target.answers()
        self._probed_at = time.monotonic()
        link.look()
        if answered_before and self._answered and link.refused_at is not None:
            raise PipeError(f"the handshake with {link.address} failed: {MISMATCH}")
