"""SoapySDR's C library, found at run time and called through ctypes."""

import ctypes.util
import functools
import sys
from collections.abc import Iterator
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p as Handle,
)
from pathlib import Path
from typing import Any

from ..transport.errors import printable
from .device import RadioError

TX, RX = 0, 1
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7

_CHANNEL = (Handle, c_int, c_size_t)
_STREAM = (Handle, Handle)
_FLAGS, _TIME = POINTER(c_int), POINTER(c_longlong)
_STREAM_WANTED = (c_int, c_char_p, POINTER(c_size_t), c_size_t, Handle)
# The result, and then the arguments, of each SoapySDRDevice_ function that we use.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "lastError": (c_char_p,),
    "makeStrArgs": (Handle, c_char_p),
    "unmake": (c_int, Handle),
    "getNumChannels": (c_size_t, Handle, c_int),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, Handle),
    "getFrequency": (c_double, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "hasHardwareTime": (c_bool, Handle, c_char_p),
    "getHardwareTime": (c_longlong, Handle, c_char_p),
    "setupStream": (Handle, Handle, *_STREAM_WANTED),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "closeStream": (c_int, *_STREAM),
    "readStream": (c_int, *_STREAM, POINTER(Handle), c_size_t, _FLAGS, _TIME, c_long),
    "writeStream": (c_int, *_STREAM, POINTER(Handle), c_size_t, _FLAGS, c_longlong, c_long),
    "readStreamStatus": (c_int, *_STREAM, POINTER(c_size_t), _FLAGS, _TIME, c_long),
}


class DriverError(RadioError):
    """A driver threw an exception, or returned an error. The message is its own."""


class Library:
    """Version 0.7 or 0.8 of libSoapySDR."""

    def __init__(self, dll: ctypes.CDLL) -> None:
        dll.SoapySDR_getAPIVersion.restype = dll.SoapySDR_errToStr.restype = c_char_p
        self._dll = dll
        version = dll.SoapySDR_getAPIVersion().decode()
        release = ".".join(version.split(".")[:2])
        # A call with the wrong signature would crash, so no other version is tried.
        if release not in ("0.7", "0.8"):
            raise RadioError(f"SoapySDR {version} is installed, but version 0.7 or 0.8 is needed")
        self._returns_stream = release == "0.8"
        signatures = _SIGNATURES.copy()
        if not self._returns_stream:
            signatures["setupStream"] = (c_int, Handle, POINTER(Handle), *_STREAM_WANTED)
        self._functions = {name: dll[f"SoapySDRDevice_{name}"] for name in signatures}
        for name, (result, *arguments) in signatures.items():
            self._functions[name].restype, self._functions[name].argtypes = result, arguments
        # This one keeps the GIL, as winning it back from busy Python takes 5 ms each time.
        self._last_status = ctypes.PYFUNCTYPE(c_int)(("SoapySDRDevice_lastStatus", dll))

    def call(self, name: str, *arguments: Any) -> Any:
        """Call SoapySDRDevice_`name`, and raise what the driver threw. The GIL is released."""
        result = self._functions[name](*arguments)
        if self._last_status():
            raise DriverError(printable(self._functions["lastError"]().decode(errors="replace")))
        return result

    def error(self, code: int) -> DriverError:
        return DriverError(self._dll.SoapySDR_errToStr(code).decode())

    def set_up_stream(self, device: int, direction: int, channel: int) -> int:
        wanted = direction, b"CF32", c_size_t(channel), 1, None
        if self._returns_stream:
            return self.call("setupStream", device, *wanted)
        stream = Handle()
        self.call("setupStream", device, stream, *wanted)
        return stream.value or 0


def _places() -> Iterator[str | Path | None]:
    """Yield where the library may be. Conda's comes first, as its drivers are built for it."""
    for pattern in ("lib/libSoapySDR.so*", "lib/libSoapySDR*.dylib", "Library/bin/SoapySDR.dll"):
        yield from sorted(Path(sys.prefix).glob(pattern))
    yield from ("libSoapySDR.so.0.8", "libSoapySDR.so.0.7")
    yield ctypes.util.find_library("SoapySDR")
    yield Path("/opt/homebrew/lib/libSoapySDR.dylib")


@functools.cache
def library() -> Library:
    for place in filter(None, _places()):
        try:
            dll = ctypes.CDLL(str(place))
        except OSError:
            continue
        return Library(dll)
    raise RadioError(
        "SoapySDR's C library was not found; install it with your radio's driver, as in `apt "
        "install soapysdr-module-rtlsdr`, `brew install soapyrtlsdr` or `conda install -c "
        "conda-forge soapysdr-module-rtlsdr`"
    )
