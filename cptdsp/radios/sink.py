"""The block that transmits."""

import math
import time

import numpy as np

from ..captures.errors import warn
from ..captures.recording import MAX_HERTZ
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.block import Sink
from ..runtime.model.parameters import Parameter, whole
from ..runtime.model.ports import Port
from .addresses import SoapyAddress
from .device import SPELL_S, RadioError, Setting
from .soapy import SoapyDevice
from .soapy_library import TX
from .sources import checked_rate, checked_timeout

# The signal in one call. A few such chunks are under way, and go out before a stop or a change.
_CHUNK_S = 0.02
# After a stop, a radio that takes nothing for this long is given up.
_STOP_PATIENCE_S = 0.5
# No driver holds more signal than this.
_LONGEST_TAIL_S = 2.0
# Rounding can put a full-scale tone this far out.
_FULL_SCALE = 1 + 1e-6


class SoapySink(Sink):
    """Transmits through any radio that has a SoapySDR driver, at the radio's own pace.

    Full scale is 1.0 in I and in Q. What is larger is clipped, with a warning. The stream is one
    burst, and the run ends when its last sample has gone out.

    Ports: `in`, complex64.

    Args:
        address, channel: as for `SoapySource`.
        center_frequency: in Hz. It is never taken from a tag, which says where a signal was heard.
        sample_rate: in Hz; by default the stream's.
        gain_db: None leaves it as the radio has it.
        timeout_s: the longest that the radio may take no sample; None for no limit.

    Attributes:
        samples: the number that the radio has taken.
        underflows: how often it said that it had run out of samples.
        clipped: the number of values (I and Q count apart) that were clipped or NaN.

    >>> SoapySink("soapy://driver=hackrf", center_frequency=868.1e6).center_frequency
    868100000.0
    """

    blocking = True
    max_chunk = 1 << 12
    center_frequency = Parameter(float, "Hz", at_least=0, at_most=MAX_HERTZ)
    gain_db = Setting(float, "dB", at_least=-200, at_most=200)
    samples = underflows = clipped = 0
    address: str
    _device: SoapyDevice | None = None

    def __init__(
        self,
        address: str,
        *,
        center_frequency: float,
        sample_rate: float | None = None,
        gain_db: float | None = None,
        channel: int = 0,
        timeout_s: float | None = 5.0,
    ) -> None:
        self._place, self._channel = SoapyAddress.parse(address), whole("channel", channel)
        self.address = str(self._place)
        self.center_frequency, self.gain_db = center_frequency, gain_db
        self._stated_rate, self._timeout_s = checked_rate(sample_rate), checked_timeout(timeout_s)
        self.inputs = (Port("in", sample_rate=self._stated_rate),)

    def reset(self) -> None:
        self.samples = self.underflows = self.clipped = self._offered = 0
        self._applied: dict[str, float] = {}
        # The latest sample waits, as the one that ends the burst must say so.
        self._latest: Array = self.inputs[0].empty()
        self._started = self._given_up = False
        # When all that the radio has taken will have gone out, by the host's clock.
        self._done_at = 0.0

    def open(self) -> None:
        self._device = SoapyDevice(self._place, TX, self._channel, self._complain)
        try:
            self._follow_settings(self._device)
        except BaseException:
            self.close()
            raise

    def _follow_settings(self, device: SoapyDevice) -> None:
        rate = self._stated_rate or self.inputs[0].sample_rate
        settings = (device.set_rate, rate), (device.tune, self.center_frequency)
        for change, value in (*settings, (device.set_gain, self.gain_db)):
            if value is not None and value != self._applied.get(change.__name__):
                change(value)
                self._applied[change.__name__] = value
        if rate:
            self.max_chunk = math.ceil(rate * _CHUNK_S)

    def work(self, x: Array) -> None:
        assert self._device is not None
        self._follow_settings(self._device)
        if not self._started:
            if "set_rate" not in self._applied:
                raise ParameterError(
                    "the stream states no sample rate to transmit at; give --sample-rate "
                    "(sample_rate=)"
                )
            self._device.start()
            self._started = True
        self._offered += len(x)
        samples = np.concatenate([self._latest, x])
        values = samples.view(np.float32)
        if not np.abs(values).max() <= _FULL_SCALE:
            self.clipped += int(np.count_nonzero(~(np.abs(values) <= _FULL_SCALE)))
            np.clip(np.nan_to_num(values, copy=False), -1, 1, out=values)
        self._latest = samples[-1:]
        self._send(self._device, samples[:-1])
        self._device.burst_has_ended()
        self.underflows = self._device.underflows

    def _send(self, device: SoapyDevice, samples: Array, *, last: bool = False) -> None:
        rate, taken_at = device.sample_rate or self._applied["set_rate"], time.monotonic()
        while len(samples) and not (self._given_up or self.aborting.is_set()):
            count, now = device.write(samples, SPELL_S, last=last), time.monotonic()
            if count:
                samples, taken_at = samples[count:], now
                self.samples += count
                self._done_at = max(self._done_at, now) + count / rate
            elif self.stopping.is_set() and now - taken_at > _STOP_PATIENCE_S:
                self._given_up = True
            elif self._timeout_s is not None and now - taken_at > self._timeout_s:
                raise RadioError(
                    f"after {self.samples:,} samples, {self.address} took no more for "
                    f"{self._timeout_s:g} s"
                )

    def flush(self) -> None:
        device = self._device
        if device is not None and self._started:
            self._send(device, self._latest, last=True)
            # Closing would cut off what the driver still holds.
            deadline = min(self._done_at + SPELL_S, time.monotonic() + _LONGEST_TAIL_S)
            while not device.burst_has_ended() and time.monotonic() < deadline:
                if self.aborting.wait(SPELL_S / 10):
                    break
            self.underflows = device.underflows
        if self._given_up:
            unsent = self._offered - self.samples
            self._complain(f"{self.address} did not take the last {unsent:,} samples")

    def close(self) -> None:
        device, self._device = self._device, None
        if device is None:
            return
        device.close()
        if self.underflows:
            self._complain(
                f"{self.address} ran out of samples {self.underflows:,} times, so the signal has "
                "holes; a lower sample rate may help"
            )
        if self.clipped:
            self._complain(
                f"{self.clipped:,} values were NaN or past full scale, and were clipped; scale the "
                "signal to within 1 (--scale)"
            )

    def _complain(self, text: str) -> None:
        warn(f"{self}: {text}")
