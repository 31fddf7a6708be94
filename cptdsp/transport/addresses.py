"""ZeroMQ addresses, checked before ZeroMQ sees them."""

import ipaddress
import os
import re
import socket
import stat
from dataclasses import dataclass
from pathlib import Path

from ..runtime.errors import ParameterError
from .errors import PipeError

LOOPBACK = "127.0.0.1"
# The shortest sun_path among the systems that have one.
MAX_PATH_BYTES = 103

_ZEROMQ_SIGNATURE = b"\xff" + bytes(8) + b"\x7f"
_SCHEME = re.compile(r"\s*([A-Za-z][\w+]+)://(.*?)\s*", re.DOTALL)
_HOST_AND_PORT = re.compile(r"(\[[\w:.%]+\]|[\w.-]*|\*):(\d{1,5}|\*)/?", re.ASCII)


def is_address(text: object) -> bool:
    """Tell an address, right or wrong, from a file name."""
    return isinstance(text, str) and _SCHEME.fullmatch(text) is not None


@dataclass(frozen=True)
class Address:
    """A TCP host and port (0 for any free one), or the path of an ipc socket."""

    host: str = ""
    port: int = 0
    path: str = ""

    @classmethod
    def parse(cls, text: str, *, bind: bool) -> "Address":
        parts = _SCHEME.fullmatch(text) if isinstance(text, str) else None
        scheme, rest = (parts[1].lower(), parts[2]) if parts else ("", "")
        if scheme == "ipc" and rest and "\0" not in rest:
            if len(os.fsencode(rest)) > MAX_PATH_BYTES:
                raise ParameterError(
                    f"the path of {text} is over {MAX_PATH_BYTES} bytes; choose a shorter one"
                )
            return cls(path=rest)
        place = _HOST_AND_PORT.fullmatch(rest) if scheme == "tcp" else None
        if not place:
            raise ParameterError(
                f"{text!r} is not a pipe address; write tcp://HOST:PORT, as in "
                "tcp://127.0.0.1:5555, or ipc://PATH"
            )
        host, port = place[1] or LOOPBACK, int(place[2].replace("*", "0"))
        if port > 65535:
            raise ParameterError(f"the port of {text} is over 65535")
        if not bind and (host == "*" or port == 0):
            raise ParameterError(
                f"cannot connect to {text}: name the other end's host and port, or bind this end"
            )
        return cls(host, port)

    def __str__(self) -> str:
        return f"ipc://{self.path}" if self.path else f"tcp://{self.host}:{self.port or '*'}"

    @property
    def is_file(self) -> bool:
        """Whether the socket is in the file system; a leading @ means Linux's abstract names."""
        return bool(self.path) and not self.path.startswith("@")

    @property
    def is_local(self) -> bool:
        """Whether only this host can reach it."""
        try:
            return bool(self.path) or ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return self.host in ("localhost", "lo")

    def resolved(self) -> "Address":
        """Look the host up. ZeroMQ binds to no names, and retries an unknown one for ever."""
        interfaces = [name for _, name in socket.if_nameindex()]
        if self.path or self.host in ("*", *interfaces) or self.host.startswith("["):
            return self
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise PipeError(f"the host of {self} is unknown; check its spelling") from None
        host = min((str(entry[4][0]) for entry in found), key=lambda each: ":" in each)
        return Address(f"[{host}]" if ":" in host else host, self.port)

    def check_vacant(self) -> None:
        """Refuse an ipc path that is taken: ZeroMQ would delete whatever is there."""
        if not self.is_file:
            return
        path = Path(self.path)
        if not path.parent.is_dir():
            raise PipeError(f"cannot bind {self}: there is no folder {path.parent}")
        if not os.path.lexists(path):
            return
        if not stat.S_ISSOCK(path.lstat().st_mode):
            raise PipeError(f"cannot bind {self}: a file of that name exists; choose another path")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            try:
                probe.connect(self.path)
            except (ConnectionRefusedError, FileNotFoundError):
                return  # left behind by a program that was killed
            except OSError:
                pass
        raise self.in_use()

    def answers(self) -> bool:
        """Whether a program there answers a greeting, as a forwarder to nowhere does not."""
        family = socket.AF_INET6 if self.host.startswith("[") else socket.AF_INET
        path = self.path if self.is_file else "\0" + self.path[1:]
        try:
            with socket.socket(socket.AF_UNIX if self.path else family) as probe:
                probe.settimeout(1)
                probe.connect(path if self.path else (self.host.strip("[]"), self.port))
                probe.sendall(_ZEROMQ_SIGNATURE)
                return bool(probe.recv(1))
        except OSError:
            return False

    def in_use(self) -> PipeError:
        return PipeError(
            f"{self} is already in use; choose another address, or stop the program that holds "
            "it. Only one end of a pipe binds"
        )
