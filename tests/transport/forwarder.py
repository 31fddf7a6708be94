"""A forwarder on loopback. Like `ssh -L`, it accepts first, and hangs up if nobody is behind."""

import contextlib
import socket
import threading


class Forwarder(contextlib.AbstractContextManager):
    def __init__(self, target):
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._front = socket.create_server(("127.0.0.1", 0))
        self._connections = []
        self.address = f"tcp://127.0.0.1:{self._front.getsockname()[1]}"
        self.hang_ups = 0
        threading.Thread(target=self._serve, daemon=True).start()

    def drop(self):
        """Break the connections that there are; new ones are still forwarded."""
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *failure):
        self._connections.append(self._front)
        self.drop()
        for connection in self._connections:
            connection.close()

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                caller, _ = self._front.accept()
                try:
                    callee = socket.create_connection(self._target)
                except OSError:
                    caller.close()
                    self.hang_ups += 1
                    continue
                self._connections += [caller, callee]
                for pair in ((caller, callee), (callee, caller)):
                    threading.Thread(target=_pump, args=pair, daemon=True).start()


def _pump(source, target):
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_WR)
