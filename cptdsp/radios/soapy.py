"""One channel of a SoapySDR device, in one direction."""

import contextlib
import math
from collections.abc import Iterator
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from . import soapy_library as api
from .addresses import SoapyAddress
from .device import Complain, RadioError, Reading

# A setting that is taken within these is not worth a warning.
_RATE_TOLERANCE = 1e-5
_FREQUENCY_TOLERANCE_HZ = 1e3
_GAIN_TOLERANCE_DB = 3.0
# Asking for this much at once keeps the calls few, and the delay short.
_READ_S = 0.02
_LEAST_READ, _MOST_READ = 1 << 10, 1 << 20


class SoapyDevice:
    """Opens a device and sets it up. Samples move once `start` has been called.

    Attributes:
        underflows: how often the driver has said that it ran out of samples to send.
    """

    def __init__(
        self, address: SoapyAddress, direction: int, channel: int, complain: Complain
    ) -> None:
        self._library, self._address, self._complain = api.library(), address, complain
        self._direction, self._channel = direction, channel
        self._held = contextlib.ExitStack()
        self._cut_short, self._reports_status = False, True
        self.hardware, self.underflows = address.keys["driver"], 0
        try:
            self._device = self._library.call("makeStrArgs", address.markup.encode())
        except api.DriverError as error:
            raise RadioError(
                f"cannot open {address}: {error}; check that the radio is plugged in and not in "
                "use, and that `SoapySDRUtil --info` lists its driver"
            ) from None
        self._on_close("unmake")
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    def _set_up(self) -> None:
        address = self._address
        with self._explained("cannot be opened"):
            channels = self._call("getNumChannels", self._direction)
            if self._channel >= channels:
                verb = "receive" if self._direction == api.RX else "transmit"
                raise RadioError(
                    f"{address} has no channel {self._channel} to {verb} on; it has {channels}"
                )
            self.sample_rate = self._hertz("getSampleRate")
            self.center_frequency = self._hertz("getFrequency")
        if address.antenna is not None:
            with self._explained(f"refused the antenna {address.antenna!r}"):
                self._on_channel("setAntenna", address.antenna.encode())

    def set_rate(self, rate: float) -> None:
        with self._explained(f"refused the sample rate {rate:,.12g} Hz"):
            self._on_channel("setSampleRate", rate)
            self.sample_rate = self._hertz("getSampleRate")
        self._compare("sample rate", rate, self.sample_rate, "Hz", _RATE_TOLERANCE * rate)

    def tune(self, frequency: float) -> None:
        with self._explained(f"refused the frequency {frequency:,.12g} Hz"):
            try:
                self._on_channel("setFrequency", frequency, None)
            finally:
                self.center_frequency = self._hertz("getFrequency")
        self._compare("frequency", frequency, self.center_frequency, "Hz", _FREQUENCY_TOLERANCE_HZ)

    def set_gain(self, gain_db: float | None) -> None:
        with self._explained("refused the gain"):
            if self._direction == api.RX and self._on_channel("hasGainMode"):
                self._on_channel("setGainMode", gain_db is None)
            if gain_db is not None:
                self._on_channel("setGain", gain_db)
                taken = self._on_channel("getGain")
                self._compare("gain", gain_db, taken, "dB", _GAIN_TOLERANCE_DB)

    def clock_ns(self) -> int | None:
        with contextlib.suppress(api.DriverError):
            if self._call("hasHardwareTime", b""):
                return self._call("getHardwareTime", b"")
        return None

    def start(self) -> None:
        # Many drivers choose a bandwidth along with the rate, so ours comes after it.
        if (width := self._address.bandwidth) is not None:
            with self._explained(f"refused the bandwidth {width:,.12g} Hz"):
                self._on_channel("setBandwidth", width)
        with self._explained("cannot start its stream"):
            self._stream = self._library.set_up_stream(self._device, self._direction, self._channel)
            self._on_close("closeStream", self._stream)
            self._packet = self._call("getStreamMTU", self._stream) or _LEAST_READ
            wanted = max(self._packet, (self.sample_rate or 0) * _READ_S, _LEAST_READ)
            self._buffer = np.empty(int(min(wanted, _MOST_READ)), np.complex64)
            # A driver that is always streaming has nothing to activate.
            code = self._call("activateStream", self._stream, 0, 0, 0)
            if code not in (0, api.NOT_SUPPORTED):
                raise self._library.error(code)
            self._on_close("deactivateStream", self._stream, 0, 0)

    def read(self, wait_s: float) -> Reading:
        buffer, flags, stamp = self._buffer, c_int(), c_longlong()
        room = c_void_p(buffer.ctypes.data), len(buffer)
        with self._explained("went away"):
            count = self._call("readStream", self._stream, *room, flags, stamp, _micro(wait_s))
            if count < 0 and count not in (api.TIMEOUT, api.OVERFLOW, api.CORRUPTION):
                raise self._library.error(count)
        overflowed = self._cut_short or count in (api.OVERFLOW, api.CORRUPTION)
        # This flag tells of an overflow that follows the samples.
        self._cut_short = count > 0 and bool(flags.value & api.END_ABRUPT)
        stamp_ns = stamp.value if flags.value & api.HAS_TIME else None
        # Unlike `copy`, this does not give up the GIL and then wait for it.
        samples = np.frombuffer(buffer[: max(count, 0)].tobytes(), np.complex64)
        return Reading(samples, stamp_ns, overflowed)

    def write(self, samples: Array, wait_s: float, *, last: bool = False) -> int:
        """Return how many of the samples the driver took."""
        # Some drivers overrun their buffer if they are given more than a packet.
        data = c_void_p(samples.ctypes.data), min(len(samples), self._packet)
        flags = c_int(api.END_BURST if last else 0)
        with self._explained("went away"):
            count = self._call("writeStream", self._stream, *data, flags, 0, _micro(wait_s))
            if count < 0 and count not in (api.TIMEOUT, api.UNDERFLOW):
                raise self._library.error(count)
        self.underflows += count == api.UNDERFLOW
        return max(count, 0)

    def burst_has_ended(self) -> bool:
        """Count the underflows reported so far; return whether the last sample has gone out."""
        for _ in range(100 * self._reports_status):
            flags = c_int()
            with self._explained("went away"):
                arguments = self._stream, c_size_t(), flags, c_longlong(), 0
                code = self._call("readStreamStatus", *arguments)
            self._reports_status = code != api.NOT_SUPPORTED
            self.underflows += code == api.UNDERFLOW
            if code == 0 and flags.value & api.END_BURST:
                return True
            if code in (api.TIMEOUT, api.NOT_SUPPORTED):
                break
        return False

    def close(self) -> None:
        self._held.close()

    def _call(self, name: str, *arguments: Any) -> Any:
        return self._library.call(name, self._device, *arguments)

    def _on_channel(self, name: str, *arguments: Any) -> Any:
        return self._call(name, self._direction, self._channel, *arguments)

    def _on_close(self, name: str, *arguments: Any) -> None:
        def undo() -> None:
            with contextlib.suppress(api.DriverError):  # It may have been unplugged.
                self._call(name, *arguments)

        self._held.callback(undo)

    def _hertz(self, getter: str) -> float | None:
        """A driver that does not know answers 0."""
        value = self._on_channel(getter)
        return value if math.isfinite(value) and value > 0 else None

    def _compare(
        self, what: str, asked: float, taken: float | None, unit: str, tolerance: float
    ) -> None:
        if taken is not None and abs(taken - asked) > tolerance:
            self._complain(
                f"{self._address} took a {what} of {taken:,.12g} {unit}, not {asked:,.12g}"
            )

    @contextlib.contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except api.DriverError as error:
            raise RadioError(f"{self._address} {what}: {error}") from None


def _micro(seconds: float) -> int:
    return round(seconds * 1e6)
