"""The addresses of radios: rtl_tcp://HOST:PORT and soapy://driver=NAME,..."""

import re
from typing import NamedTuple

from ..runtime.errors import ParameterError

RTL_TCP_PORT = 1234

_RADIO = re.compile(r"\s*(rtl_tcp|soapy)://(.*?)\s*", re.IGNORECASE | re.DOTALL)
_HOST_AND_PORT = re.compile(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?/?", re.ASCII)


def radio_kind(text: object) -> str | None:
    """Return "rtl_tcp" or "soapy" for a radio's address, right or wrong, and otherwise None."""
    parts = _RADIO.fullmatch(text) if isinstance(text, str) else None
    return parts[1].lower() if parts else None


def _after_scheme(text: object, kind: str) -> str:
    if not isinstance(text, str) or not text.isprintable():
        return ""
    parts = _RADIO.fullmatch(text)
    return text if parts is None else parts[2] if parts[1].lower() == kind else ""


class Server(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Server":
        place = _HOST_AND_PORT.fullmatch(_after_scheme(text, "rtl_tcp"))
        port = int(place[3] or RTL_TCP_PORT) if place else 0
        if not place or not 0 < port < 65536:
            raise ParameterError(
                f"{text!r} is not an rtl_tcp server's address; write rtl_tcp://HOST:PORT, as in "
                f"rtl_tcp://127.0.0.1:{RTL_TCP_PORT}"
            )
        return cls(place[1] or place[2], port)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"rtl_tcp://{host}:{self.port}"


class SoapyAddress(NamedTuple):
    """SoapySDR's keys for a device, and the two that we take for ourselves."""

    keys: dict[str, str]
    antenna: str | None
    bandwidth: float | None

    @classmethod
    def parse(cls, text: str) -> "SoapyAddress":
        pairs = (pair.partition("=") for pair in _after_scheme(text, "soapy").split(","))
        keys = {key.strip(): value.strip() for key, _, value in pairs if key.strip()}
        # With no name, SoapySDR asks every driver, some of which search the network.
        if not keys.get("driver"):
            raise ParameterError(
                f"{text!r} names no SoapySDR driver; write soapy://driver=NAME, as in "
                "soapy://driver=rtlsdr. `SoapySDRUtil --info` lists the names"
            )
        antenna, width = keys.pop("antenna", None), keys.pop("bandwidth", None)
        if width is not None and not re.fullmatch(r"\d+\.?\d*([eE]\+?\d)?", width):
            raise ParameterError(f"the bandwidth in {text} must be in Hz, as in bandwidth=1.5e6")
        return cls(keys, antenna, None if width is None else float(width))

    @property
    def markup(self) -> str:
        return ",".join(f"{key}={value}" for key, value in self.keys.items())

    def __str__(self) -> str:
        return f"soapy://{self.markup}"
