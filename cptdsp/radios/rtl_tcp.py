"""A client of rtl_tcp.

The server greets with 12 bytes, and then sends I and Q as unsigned bytes, without end. A command is
a byte and a 32-bit number, and is never answered.
"""

import contextlib
import socket
import struct
from collections.abc import Iterator

import numpy as np

from ..runtime.errors import ParameterError
from .addresses import Server
from .device import SPELL_S, Complain, RadioError, Reading

MAX_FREQUENCY = 2**32 - 1

_GREETING = struct.Struct(">4sII")
_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN = 1, 2, 3, 4
_TUNERS = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}
# The R828D is left out, as it is also sold behind a converter for short waves.
_BANDS = {"E4000": (52e6, 2200e6), "R820T": (24e6, 1766e6)}
_READ_BYTES = 1 << 18


def check_rate(rate: float) -> int:
    """Refuse what the server would ignore, without a word, while we tagged it as the rate."""
    hertz = round(rate)
    if not (225_000 < hertz <= 300_000 or 900_000 < hertz <= 3_200_000):
        raise ParameterError(
            f"an RTL-SDR cannot sample at {rate:,.12g} Hz; choose 225,001 to 300,000 or 900,001 to "
            "3,200,000, such as 250k, 1.024M or 2.4M"
        )
    return hertz


class RtlTcpDevice:
    """One connection. The server tells nothing of its tuning, so only what we set is known."""

    def __init__(
        self, server: Server, sample_rate: float | None, timeout_s: float | None, complain: Complain
    ) -> None:
        self._server, self._complain = server, complain
        self.sample_rate = sample_rate
        self.center_frequency: float | None = None
        self._odd_byte = b""
        try:
            self._socket = socket.create_connection(server, timeout_s)
        except (OSError, UnicodeError) as error:
            raise RadioError(
                f"cannot connect to {server}: {getattr(error, 'strerror', None) or error}; check "
                "the address, and that rtl_tcp is running and listens on it (its option -a)"
            ) from None
        try:
            self._greet()
            if sample_rate is not None:
                self._send(_SAMPLE_RATE, round(sample_rate))
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        greeting = b""
        with self._explained():
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            try:
                while len(greeting) < _GREETING.size and b"RTL0".startswith(greeting[:4]):
                    greeting += self._receive(_GREETING.size - len(greeting))
            except TimeoutError:
                raise RadioError(
                    f"{self._server} sent no greeting in {self._socket.gettimeout():g} s; rtl_tcp "
                    "serves one client at a time, so close any other"
                ) from None
        if not greeting.startswith(b"RTL0"):
            raise RadioError(f"{self._server} is not an rtl_tcp server; check the port")
        self._tuner = _TUNERS.get(_GREETING.unpack(greeting)[1], "unknown")
        self.hardware = f"RTL-SDR, {self._tuner} tuner"

    def tune(self, frequency: float) -> None:
        self._send(_FREQUENCY, round(frequency))
        self.center_frequency = float(round(frequency))
        low, high = _BANDS.get(self._tuner, (0, MAX_FREQUENCY))
        if not low <= frequency <= high:
            self.center_frequency = None
            self._complain(
                f"an {self._tuner} tunes from {low / 1e6:g} to {high / 1e6:g} MHz, so it may not "
                f"have taken {frequency / 1e6:.9g} MHz; the frequency is left unknown"
            )

    def set_gain(self, gain_db: float | None) -> None:
        self._send(_MANUAL_GAIN, gain_db is not None)
        if gain_db is not None:
            self._send(_GAIN, round(10 * gain_db))

    def read(self, wait_s: float) -> Reading:
        self._socket.settimeout(wait_s)
        data = self._odd_byte
        with self._explained(), contextlib.suppress(TimeoutError, BlockingIOError):
            data += self._receive(_READ_BYTES)
        paired = len(data) - len(data) % 2
        self._odd_byte = data[paired:]
        values = np.frombuffer(data, np.uint8, paired) / np.float32(128) - np.float32(1)
        return Reading(values.astype(np.float32, copy=False).view(np.complex64))

    def clock_ns(self) -> None:
        return None

    def close(self) -> None:
        self._socket.close()

    def _receive(self, most: int) -> bytes:
        data = self._socket.recv(most)
        if not data:
            raise RadioError(f"{self._server} went away: it closed the connection")
        return data

    def _send(self, command: int, value: int) -> None:
        self._socket.settimeout(20 * SPELL_S)
        # If the server has gone, reading will say so, after the samples that it did send.
        with self._explained(), contextlib.suppress(ConnectionError):
            self._socket.sendall(struct.pack(">BI", command, value % 2**32))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RadioError(f"{self._server} went away: {error.strerror or error}") from None
