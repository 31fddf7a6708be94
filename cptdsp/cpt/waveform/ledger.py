"""The receiver's account of a stream: frames found and lost, and what the path did to them."""

import math
from collections import Counter
from dataclasses import dataclass

from ...interactive.tables import Tabular
from . import frame
from .demodulator import Measurement
from .frame import Header

_UNSEEN = "no header was received"
# Less of a frame than this, in symbols, at either end of a capture is not counted as a loss.
_SCRAP = frame.GUARD + frame.PULSE_SPAN


@dataclass(frozen=True)
class Reception(Tabular):
    """What a `FrameReceiver` found. The measurements are means over the frames found.

    Attributes:
        frames_found: frames whose slots were delivered.
        frames_lost: the others in the capture, those cut by its two ends included.
        slots_lost: the slots in those; a frame whose header was not received counts as full.
        losses: the number of frames lost for each reason.
        restarts: how often the frame numbers went back, as when the transmitter starts again.
        carrier_offset: as a fraction of the symbol rate.
        clock_error_ppm: positive if the capture has more samples a symbol than stated.
        gain_db: from √mW at the antenna to the capture's units.
        dc: in the capture's units.
        clipped: the share of I and Q values that sit at a frame's highest or lowest.
        noise_dbm: the noise in one symbol, measured in the quiet gaps.
        reference_dbm: the level of the reference, which sets the scale of all the others.
        reference_snr_db: the reference over the noise.
        reference_mer_db: the reference over all that is wrong with it. If this is well under
            the SNR, the path has echoes or phase noise.
    """

    frames_found: int
    frames_lost: int
    slots_lost: int
    losses: dict[str, int]
    restarts: int
    carrier_offset: float
    clock_error_ppm: float
    gain_db: float
    dc: complex
    clipped: float
    noise_dbm: float
    reference_dbm: float
    reference_snr_db: float
    reference_mer_db: float


class Ledger:
    """Counts frames by the numbers in their headers. Times are in symbols from the first sample."""

    def __init__(self, full_slots: int, full_length: int) -> None:
        self._full_slots, self._full_length = full_slots, full_length
        self._latest: Header | None = None
        self._latest_end = 0.0
        self._totals = [0.0] * len(Measurement._fields)
        self._slots_found = self._slots_lost = self._restarts = 0
        self.found = 0
        self.losses: Counter[str] = Counter()

    def opened(self, header: Header, time: float) -> None:
        """Note a header, and the frames that went by unseen before it."""
        if self._latest is not None and not self._latest.last:
            unseen = header.number - self._latest.number - 1
        else:
            unseen = min(header.number, self._frames_until(time))
        if self._latest is not None and header.number <= self._latest.number:
            self._restarts += 1
        self._lose(_UNSEEN, unseen, unseen * self._full_slots)
        self._latest = header
        self._latest_end = time + frame.layout(header.slots, header.downlink, header.uplink).length

    def delivered(self, header: Header, measurement: Measurement) -> None:
        self.found += 1
        self._slots_found += header.slots
        # By slots, since a short frame measures the rates less well.
        self._totals = [
            total + header.slots * value  # type: ignore[misc]
            for total, value in zip(self._totals, measurement, strict=True)
        ]

    def lost(self, header: Header, reason: str) -> None:
        self._lose(reason, 1, header.slots)

    def ended(self, time: float) -> None:
        if self._latest is not None and not self._latest.last:
            unseen = self._frames_until(time)
            self._lose(_UNSEEN, unseen, unseen * self._full_slots)

    def summary(self) -> Reception:
        count = self._slots_found or math.nan
        mean = Measurement(*(total / count for total in self._totals))
        reference_dbm = decibels(mean.reference)
        return Reception(
            frames_found=self.found,
            frames_lost=self.losses.total(),
            slots_lost=self._slots_lost,
            losses=dict(self.losses),
            restarts=self._restarts,
            carrier_offset=mean.carrier_offset,
            clock_error_ppm=mean.clock_error_ppm,
            gain_db=mean.gain_db,
            dc=complex(mean.dc),
            clipped=mean.clipped,
            noise_dbm=decibels(mean.noise),
            reference_dbm=round(reference_dbm, 2),
            reference_snr_db=reference_dbm - decibels(mean.noise),
            reference_mer_db=reference_dbm - decibels(mean.reference_error),
        )

    def _frames_until(self, time: float) -> int:
        return math.ceil((time - self._latest_end - _SCRAP) / self._full_length)

    def _lose(self, reason: str, frames: int, slots: int) -> None:
        if frames > 0:
            self.losses[reason] += frames
            self._slots_lost += slots


def decibels(power: float) -> float:
    """Return 10 log10(power), with a floor that keeps perfect silence finite."""
    return 10 * math.log10(max(power, 1e-100))
