"""What Linux tells of the connections beneath a ZeroMQ socket, given their file descriptors."""

import contextlib
import socket
import struct
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

# A host is given up when it has been silent this long, and has been called this often meanwhile.
SILENCE_S = 7
_CALLS = 3
# From struct tcp_info: timeouts and probes since the last answer, and segments sent and received.
_TCP_INFO = struct.Struct("=2xBB132xII")
# Since Linux 6.15. Without it, calls to a receiver that takes nothing thin out to one in 2 minutes.
_TCP_RTO_MAX_MS, _CALL_INTERVAL_MS = 44, 2000


def all_sent(descriptors: Sequence[int]) -> bool:
    """Whether the peers have taken all that was handed to the operating system."""
    if sys.platform != "linux":
        return True
    import fcntl
    import termios

    try:
        queued = [fcntl.ioctl(each, termios.TIOCOUTQ, bytes(4)) for each in descriptors]
    except (OSError, ValueError):  # closed since the last look
        return False
    return not any(struct.unpack("i", count)[0] for count in queued)


class _Heard(NamedTuple):
    at: float
    segments: int
    calls: Sequence[int]


class SilenceWatch:
    """Hangs up a TCP connection whose other host has vanished.

    A host answers even for a program that is slow or paused, which is how the two differ. Nothing
    ready-made sees that: keepalive rests while there is data to send, and both TCP_USER_TIMEOUT
    and ZeroMQ's heartbeats end a connection whose reader is merely behind.
    """

    def __init__(self) -> None:
        self._heard: dict[int, _Heard] = {}

    def forget(self, descriptor: int) -> None:
        self._heard.pop(descriptor, None)

    def hang_up_if_silent(self, descriptor: int) -> bool:
        """Call this a few times a second; it says whether it hung up."""
        if sys.platform != "linux":
            return False
        try:
            with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as connection:
                if silent := self._is_silent(descriptor, connection):
                    connection.shutdown(socket.SHUT_RDWR)
                return silent
        except (OSError, struct.error):  # closed since the last look, or the kernel tells less
            return False

    def _is_silent(self, descriptor: int, connection: socket.socket) -> bool:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        *calls, segments = _TCP_INFO.unpack(info)
        heard = self._heard.get(descriptor)
        if heard is None:
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, _CALL_INTERVAL_MS)
        if heard is None or heard.segments != segments:
            self._heard[descriptor] = _Heard(time.monotonic(), segments, calls)
            return False
        unanswered = max(now - then for now, then in zip(calls, heard.calls, strict=True))
        return unanswered >= _CALLS and time.monotonic() - heard.at >= SILENCE_S
