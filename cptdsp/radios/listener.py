"""The thread that keeps reading a radio, whatever the graph is doing."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ..runtime.arrays import Array
from ..runtime.model.tags import Tag
from .device import SPELL_S, Complain, Device, RadioError
from .timeline import Timeline

# A driver holds less than this. A clock that says otherwise is not the clock of the stamps.
_LONGEST_LAG_S = 2.0
_CLOSE_WAIT_S = 5.0


class Tuning(NamedTuple):
    center_frequency: float | None
    gain_db: float | None


class Piece(NamedTuple):
    """Samples that follow on from each other, counted among all that the radio took.

    Attributes:
        dropped: the backlog had no room for the samples just before these.
    """

    first: int
    samples: Array
    tags: list[Tag]
    dropped: bool


class Listener:
    """Owns an open device: reads it into a backlog, retunes it, and closes it.

    A driver holds some milliseconds, and often cannot say how much it lost. The backlog rides out
    seconds, such as a kernel's compiling, and what does not fit in it is counted exactly.

    Args:
        tuning: what the device has been set to.
        wanted: returns what it should be set to now.
        room: the most samples in the backlog.
    """

    def __init__(
        self,
        device: Device,
        tuning: Tuning,
        wanted: Callable[[], Tuning],
        room: int,
        complain: Complain,
    ) -> None:
        self._device, self._tuning, self._wanted = device, tuning, wanted
        self._room, self._complain = room, complain
        self._timeline = Timeline(device.sample_rate)
        stated = {"rx_rate": device.sample_rate, "rx_freq": device.center_frequency}
        # Tags whose sample has not come yet, or was dropped.
        self._tags = [Tag(0, key, value) for key, value in stated.items() if value is not None]
        self._backlog: deque[Piece] = deque()
        self._held, self._kept_end, self._dropping = 0, -1, False
        self._failure: Exception | None = None
        self._news, self._closing = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name="radio", daemon=True)
        self._thread.start()

    def take(self, most: int) -> list[Piece]:
        """Wait briefly, and return what has come. A failure is raised after the last sample."""
        pieces: list[Piece] = []
        with self._news:
            self._news.wait_for(lambda: self._backlog or self._failure, SPELL_S)
            if self._failure and not self._backlog:
                raise self._failure
            while self._backlog and most > 0:
                pieces.append(self._backlog.popleft())
                most -= len(pieces[-1].samples)
                self._held -= len(pieces[-1].samples)
        return pieces

    @property
    def behind_s(self) -> float:
        """The signal that waits in the backlog; 0 if the rate is unknown."""
        return self._held / (self._device.sample_rate or math.inf)

    def close(self) -> bool:
        """Return whether the device was closed. If its driver hangs, that is left to the thread."""
        self._closing.set()
        self._thread.join(_CLOSE_WAIT_S)
        return not self._thread.is_alive()

    def _serve(self) -> None:
        try:
            while not self._closing.is_set():
                if (wanted := self._wanted()) != self._tuning:
                    self._retune(wanted)
                self._read(SPELL_S)
        except Exception as error:
            with self._news:
                self._failure = error
                self._news.notify()
        finally:
            self._device.close()

    def _retune(self, wanted: Tuning) -> None:
        # What is waiting in the driver, or the socket, was sampled before the change.
        deadline = time.monotonic() + SPELL_S
        while self._read(0) and time.monotonic() < deadline:
            pass
        device, before, self._tuning = self._device, self._tuning, wanted
        frequency = device.center_frequency
        if wanted.center_frequency not in (None, before.center_frequency):
            self._try(device.tune, wanted.center_frequency)
        if device.center_frequency != frequency:
            self._tags.append(
                Tag(self._sampling_now(), "rx_freq", device.center_frequency or math.nan)
            )
        if wanted.gain_db != before.gain_db:
            self._try(device.set_gain, wanted.gain_db)

    def _try(self, change: Callable[..., None], value: float | None) -> None:
        """A setting that is refused is no reason to end a recording."""
        try:
            change(value)
        except RadioError as refusal:
            self._complain(str(refusal))

    def _sampling_now(self) -> int:
        """Return the sample that the radio is taking, or failing that the next one to be read."""
        timeline, now_ns = self._timeline, self._device.clock_ns()
        index = None if now_ns is None else timeline.index_at(now_ns)
        lag = _LONGEST_LAG_S * (self._device.sample_rate or 0)
        return index if index is not None and 0 < index - timeline.end < lag else timeline.end

    def _read(self, wait_s: float) -> bool:
        reading = self._device.read(wait_s)
        first, uncounted = self._timeline.place(reading)
        count = len(reading.samples)
        if uncounted and not any(tag.key == "gap" for tag in self._tags):
            self._tags.append(Tag(first, "gap", 0))
        # Once full, wait for it to be half empty: one long gap does less harm than many short ones.
        limit = self._room // 2 if self._dropping else self._room
        if count and self._held and self._held + count > limit:
            self._dropping = True
        elif count:
            tags = self._due(first, first + count)
            if uncounted or first != self._kept_end:
                tags.append(Tag(first, "rx_time", self._timeline.time_at(first)))
            tags.sort(key=lambda tag: tag.offset)
            with self._news:
                self._backlog.append(Piece(first, reading.samples, tags, self._dropping))
                self._held += count
                self._news.notify()
            self._kept_end, self._dropping = first + count, False
        return count > 0

    def _due(self, first: int, end: int) -> list[Tag]:
        """Remove the tags before `end`. Of those that fall on one sample, the latest holds."""
        due = {(max(t.offset, first), t.key): t.value for t in self._tags if t.offset < end}
        self._tags = [tag for tag in self._tags if tag.offset >= end]
        return [Tag(offset, key, value) for (offset, key), value in due.items()]
