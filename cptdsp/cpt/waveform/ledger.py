"""The receiver's account of a stream: frames found and lost, and what the path did to them."""

import math
from collections import Counter
from dataclasses import replace

from . import frame
from .demodulator import Measurement, Reading
from .faults import FaultTally, worst_of
from .frame import Header
from .reception import Reception, decibels

_UNSEEN = "no header was received"
# Less of a frame than this, in symbols, at either end of a capture is not counted as a loss.
_SCRAP = frame.GUARD + frame.PULSE_SPAN


class Ledger:
    """Counts frames by the numbers in their headers. Times are in symbols from the first sample."""

    def __init__(self, full_slots: int, full_length: int, channels: int) -> None:
        self._full_slots, self._full_length = full_slots, full_length
        self._latest: Header | None = None
        self._latest_end = 0.0
        self._totals = [[0j] * len(Measurement._fields) for _ in range(channels)]
        self._faults = [FaultTally() for _ in range(channels)]
        self._slots_struck = self._frames_mended = 0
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

    def delivered(self, header: Header, readings: list[Reading], struck: int) -> None:
        self.found += 1
        self._slots_found += header.slots
        self._slots_struck += struck
        mended = False
        for totals, faults, reading in zip(self._totals, self._faults, readings, strict=True):
            for index, value in enumerate(reading.measurement):
                # By slots, since a short frame measures the rates less well.
                totals[index] += header.slots * value
            mended |= faults.add(reading.findings)
        self._frames_mended += mended

    def lost(self, header: Header, reason: str) -> None:
        self._lose(reason, 1, header.slots)

    def ended(self, time: float) -> None:
        if self._latest is not None and not self._latest.last:
            unseen = self._frames_until(time)
            self._lose(_UNSEEN, unseen, unseen * self._full_slots)

    def summary(self) -> Reception:
        channels = [
            replace(self._measured([totals]), **faults.summary())
            for totals, faults in zip(self._totals, self._faults, strict=True)
        ]
        if len(channels) == 1:
            return channels[0]
        return replace(
            self._measured(self._totals),
            **worst_of(channels),
            slots_struck=self._slots_struck,
            frames_mended=self._frames_mended,
            channels=tuple(channels),
        )

    def _measured(self, totals: list[list[complex]]) -> Reception:
        count = len(totals) * self._slots_found or math.nan
        means = [sum(each) / count for each in zip(*totals, strict=True)]
        mean = Measurement(*(each.real for each in means))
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
            dc=means[Measurement._fields.index("dc")],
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
