"""The blocks that receive from a radio."""

import contextlib
from collections import deque

import numpy as np

from ..captures.errors import warn
from ..captures.recording import MAX_HERTZ
from ..runtime.arrays import Array
from ..runtime.model.block import Source
from ..runtime.model.parameters import real, whole
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from ..transport.alignment import Aligner
from .addresses import Server, SoapyAddress
from .device import SPELL_S, Complain, Device, RadioError, Setting
from .listener import Listener, Piece, Tuning
from .rtl_tcp import MAX_FREQUENCY, RtlTcpDevice, check_rate
from .soapy import SoapyDevice
from .soapy_library import RX

BACKLOG = 1 << 24
# A stop that cuts off more signal than this is warned of.
_NOTABLE_LAG_S = 1.0


class RadioSource(Source):
    """What the sources share: tuning, tags, gaps and failing."""

    blocking = True
    center_frequency = Setting(float, "Hz", at_least=0, at_most=MAX_HERTZ)
    gain_db = Setting(float, "dB", at_least=-200, at_most=200)
    lost = gaps = 0
    address: str
    # The type of the samples as the radio sends them, and what it says that it is.
    _format = "cf32_le"
    _hardware = ""
    _listener: Listener | None = None
    # With this, a radio that fails ends its stream, so that all that it gave is worked off, and
    # the caller must raise `_failure` after the run.
    _fails_later = False
    _failure: RadioError | None = None

    def __init__(
        self,
        address: object,
        sample_rate: float | None,
        tuning: Tuning,
        timeout_s: float | None,
        backlog: int,
    ) -> None:
        self.address, self._rate = str(address), sample_rate
        self.center_frequency, self.gain_db = tuning
        self.outputs = (Port("out", sample_rate=sample_rate),)
        self._timeout_s = checked_timeout(timeout_s)
        self._backlog = whole("backlog", backlog, 1)

    def _connect(self, tuning: Tuning, complain: Complain) -> Device:
        """Return the device, tuned and streaming."""
        raise NotImplementedError

    def _tuning(self) -> Tuning:
        return Tuning(self.center_frequency, self.gain_db)

    def reset(self) -> None:
        self.lost = self.gaps = self._uncounted = 0
        self._silent_s, self._failure = 0.0, None

    def open(self) -> None:
        # They are raised on the block's thread, where a filter can make errors of them.
        self._complaints: deque[str] = deque()
        self._aligner = Aligner(self.granule)
        tuning, complain = self._tuning(), self._complaints.append
        device = self._connect(tuning, complain)
        self._hardware = device.hardware
        self._listener = Listener(device, tuning, self._tuning, self._backlog, complain)

    def work(self, steps: int) -> Array | None:
        try:
            samples, tags = self._receive(steps)
        except RadioError as failure:
            if not (self._fails_later and self._aligner.delivered):
                raise
            self._failure = failure
            self.finish()
            return None
        for tag in tags:
            self.add_tag(*tag)
        return samples

    def _receive(self, most: int) -> tuple[Array, list[Tag]]:
        assert self._listener is not None
        aligner = self._aligner
        try:
            pieces = self._listener.take(most)
            # Spells are counted, and not the clock read, in case this process was suspended.
            self._silent_s = 0.0 if pieces else self._silent_s + SPELL_S
            if self._timeout_s is not None and self._silent_s > self._timeout_s:
                raise RadioError(f"{self.address} fell silent for {self._timeout_s:g} s")
        except RadioError as failure:
            raise RadioError(f"after {aligner.delivered:,} samples, {failure}") from None
        parts = [self._accept(piece) for piece in pieces] or [self.outputs[0].empty()]
        tags, aligner.tags, self.lost = aligner.tags, [], aligner.lost
        while self._complaints:
            warn(f"{self}: {self._complaints.popleft()}")
        return parts[0] if len(parts) == 1 else np.concatenate(parts), tags

    def _accept(self, piece: Piece) -> Array:
        aligner = self._aligner
        missing, uncounted = piece.first - aligner.expected, any(t.key == "gap" for t in piece.tags)
        if missing:
            aligner.jump_to(piece.first)
        if missing or uncounted:
            self.gaps += 1
            self._uncounted += uncounted
            if self.gaps == 1:
                amount = "an unknown number of" if uncounted else f"{missing:,}"
                cause = "the graph fell behind" if piece.dropped else "the radio overflowed"
                self._complaints.append(
                    f"{amount} samples were lost after sample {aligner.delivered:,}, as {cause}; "
                    "a lower sample rate may help"
                )
        return aligner.take(piece.samples, piece.tags)

    def flush(self) -> None:
        behind_s = self._listener.behind_s if self._listener else 0
        if self.stopping.is_set() and behind_s > _NOTABLE_LAG_S:
            warn(f"{self}: the graph was behind, so the last {behind_s:.1f} s are left out")

    def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener is None:
            return
        if not listener.close():
            warn(f"{self}: the driver of {self.address} hangs, so the radio may still be in use")
        if self.gaps > 1:
            more = f", and an unknown number in {self._uncounted:,} of them" * bool(self._uncounted)
            warn(f"{self}: there were {self.gaps:,} gaps; {self.lost:,} samples were lost{more}")


def checked_timeout(timeout_s: float | None) -> float | None:
    return None if timeout_s is None else real("timeout_s", timeout_s, above=0, at_most=1e9)


def checked_rate(rate: float | None) -> float | None:
    return None if rate is None else real("sample_rate", rate, above=0, at_most=MAX_HERTZ)


class SoapySource(RadioSource):
    """Receives from any radio that has a SoapySDR driver.

    The tags `rx_rate` and `rx_freq` say what the radio took, which need not be what was asked.
    The first sample, and each one after a `gap`, has an `rx_time`. A gap's value is the number of
    samples lost, or 0 if the radio has no timestamps to count them by. A radio that goes away
    raises a `RadioError`, after the samples that it did give.

    Ports: `out`, complex64.

    Args:
        address: "soapy://driver=NAME", with any further keys of the driver, such as
            ",serial=42". The keys `antenna` and `bandwidth` (in Hz) set those of the channel.
        sample_rate, center_frequency: in Hz; None leaves them as the radio has them.
        gain_db: None turns on the radio's own gain control, if it has one.
        channel: counted from 0.
        timeout_s: the longest silence; None for no limit.
        backlog: the most samples to hold for a graph that is behind. More make a gap.

    Attributes:
        lost: the number of samples that the gaps are known to have cost.
        gaps: the number of gaps.

    >>> SoapySource("soapy://driver=hackrf", sample_rate=8e6).outputs[0].sample_rate
    8000000.0
    """

    def __init__(
        self,
        address: str,
        *,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        gain_db: float | None = None,
        channel: int = 0,
        timeout_s: float | None = 5.0,
        backlog: int = BACKLOG,
    ) -> None:
        self._place, self._channel = SoapyAddress.parse(address), whole("channel", channel)
        tuning = Tuning(center_frequency, gain_db)
        super().__init__(self._place, checked_rate(sample_rate), tuning, timeout_s, backlog)

    def _connect(self, tuning: Tuning, complain: Complain) -> Device:
        with contextlib.ExitStack() as on_failure:
            device = SoapyDevice(self._place, RX, self._channel, complain)
            on_failure.callback(device.close)
            if self._rate is not None:
                device.set_rate(self._rate)
            _apply(tuning, device)
            device.start()
            on_failure.pop_all()
        return device


class RtlTcpSource(RadioSource):
    """Receives from an RTL-SDR behind an `rtl_tcp` server. A byte v becomes v / 128 − 1.

    The server tells nothing of its tuning, so a rate or a frequency that is not given is unknown,
    and has no tag. Tags, gaps and failures are otherwise as for `SoapySource`.

    Ports: `out`, complex64.

    Args:
        address: "rtl_tcp://HOST:PORT"; the port is 1234 unless given.
        sample_rate: in Hz, from 225,001 to 300,000 or from 900,001 to 3,200,000.
        center_frequency: in Hz.
        gain_db: the tuner takes its nearest step. None turns on its own gain control.
        timeout_s, backlog: as for `SoapySource`.

    Attributes:
        lost: the number of samples that did not fit in the backlog.
        gaps: the number of gaps.

    >>> RtlTcpSource("rtl_tcp://localhost", center_frequency=433.92e6).address
    'rtl_tcp://localhost:1234'
    """

    center_frequency = Setting(float, "Hz", at_least=1, at_most=MAX_FREQUENCY)
    _format = "cu8"

    def __init__(
        self,
        address: str,
        *,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        gain_db: float | None = None,
        timeout_s: float | None = 5.0,
        backlog: int = BACKLOG,
    ) -> None:
        self._server, rate = Server.parse(address), checked_rate(sample_rate)
        tuning = Tuning(center_frequency, gain_db)
        super().__init__(self._server, rate and float(check_rate(rate)), tuning, timeout_s, backlog)

    def _connect(self, tuning: Tuning, complain: Complain) -> Device:
        with contextlib.ExitStack() as on_failure:
            device = RtlTcpDevice(self._server, self._rate, self._timeout_s, complain)
            on_failure.callback(device.close)
            _apply(tuning, device)
            on_failure.pop_all()
        return device


def _apply(tuning: Tuning, device: Device) -> None:
    if tuning.center_frequency is not None:
        device.tune(tuning.center_frequency)
    device.set_gain(tuning.gain_db)
