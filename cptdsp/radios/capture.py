"""A stretch of a radio's samples, for what measures or draws a capture."""

from collections.abc import Iterator
from pathlib import Path

from ..captures.recording import CaptureInfo
from ..runtime.arrays import Array
from ..runtime.model.parameters import whole
from ..runtime.model.tags import Tag, excerpt
from .sources import RadioSource

DEFAULT_S = 1.0
# Where the rate is unknown: a second at the one that rtl_tcp starts with.
DEFAULT_SAMPLES = 2_048_000
_CHUNK = 1 << 18


class RadioCapture:
    """Reads a radio as a `FileSource` reads a pipe, but ends by itself.

    Attributes:
        info, tags: they are filled in as the samples come.
    """

    blocking = True

    def __init__(self, radio: RadioSource, start: int, length: int | None, swap_iq: bool) -> None:
        self._radio, self._swap_iq = radio, swap_iq
        self.start = whole("start", start)
        self.length = None if length is None else whole("length", length)
        self.outputs = radio.outputs
        # A picture's title is the last part of the path.
        self.path = Path(radio.address.replace("://", " "))
        self._describe([])

    def chunks(self) -> Iterator[Array]:
        """Open the radio, yield the samples, and close it."""
        radio, received = self._radio, 0
        tags: list[Tag] = []
        radio.reset()
        radio.open()
        try:
            while not received or received < self.start + (self.length or 0):
                samples, more = radio._receive(_CHUNK)
                tags += more
                if len(samples) and not received:
                    self._describe(tags)
                    if self.length is None:
                        rate = self.info.sample_rate
                        self.length = round(rate * DEFAULT_S) if rate else DEFAULT_SAMPLES
                first, received = self.start - received, received + len(samples)
                samples = samples[max(first, 0) : max(first + (self.length or 0), 0)]
                if len(samples):
                    yield 1j * samples.conj() if self._swap_iq else samples
        finally:
            radio.close()
        self._describe(tags)

    def glance(self) -> None:
        """Fill in `info` and `tags` from the first sample alone."""
        self.length = 1
        for _ in self.chunks():
            pass

    def _describe(self, tags: list[Tag]) -> None:
        radio, first = self._radio, {tag.key: tag.value for tag in tags if tag.offset == 0}
        self.tags = excerpt(tags, self.start, self.length)
        self.info = CaptureInfo(
            container=radio.address.partition(":")[0],
            format=radio._format,
            is_complex=True,
            channels=1,
            samples=None,
            sample_rate=first.get("rx_rate"),
            center_frequency=first.get("rx_freq"),
            start_time=first.get("rx_time"),
            scale=1.0,
            metadata={"core:hw": radio._hardware},
            files=(),
        )
