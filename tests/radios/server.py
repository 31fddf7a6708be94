"""An rtl_tcp server on loopback, with bytes in the place of a radio."""

import contextlib
import select
import socket
import struct
import threading

import numpy as np

FREQUENCY, SAMPLE_RATE, MANUAL_GAIN, GAIN = 1, 2, 3, 4
R820T = b"RTL0" + struct.pack(">II", 5, 29)
# I and Q count the samples, to 65,536.
RAMP = np.arange(1 << 16, dtype="<u2").tobytes()


def counts(samples):
    """Return the numbers of samples that came from RAMP."""
    return np.rint(128 * samples.view(np.float32) + 128).astype("u1").view("<u2")


class Server:
    """Serves one client at a time. After the data it will "repeat", "close" or stay "silent".

    Attributes:
        commands: the number and the value of each, with the count of samples sent before it.
        clients: how many have come and gone.
    """

    def __init__(self, data=RAMP, then="repeat", greeting=R820T, piece=4001, pause_s=0.002):
        self._data, self._then, self._greeting = data, then, greeting
        self._piece, self._pause_s = piece, pause_s
        self.commands, self.clients, self.sent = [], 0, 0
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]
        self.address = f"rtl_tcp://127.0.0.1:{self.port}"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    @property
    def settings(self):
        return [command[:2] for command in self.commands]

    def close(self):
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def _accept(self):
        while not self._closing.is_set():
            if select.select([self._socket], [], [], 0.02)[0]:
                with self._socket.accept()[0] as client, contextlib.suppress(OSError):
                    client.settimeout(10)
                    self._serve(client)
                self.clients += 1

    def _serve(self, client):
        client.sendall(self._greeting)
        self.sent, heard = 0, b""
        while not self._closing.is_set():
            if select.select([client], [], [], self._pause_s)[0]:
                if not (more := client.recv(4096)):
                    return
                heard += more
                while len(heard) >= 5:
                    self.commands.append((*struct.unpack(">Bi", heard[:5]), self.sent // 2))
                    heard = heard[5:]
            start = self.sent % len(self._data) if self._then == "repeat" else self.sent
            piece = self._data[start : start + self._piece]
            client.sendall(piece)
            self.sent += len(piece)
            if not piece and self._then == "close":
                client.shutdown(socket.SHUT_WR)
