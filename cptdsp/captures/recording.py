"""What a format's reader finds out about a capture, before any sample is read."""

import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

from ..interactive.tables import Tabular
from ..runtime.arrays import Array
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag, Time
from .datatypes import Datatype
from .errors import CaptureError, warn
from .times import known_time

MAX_CHANNELS = 1 << 16
MAX_HERTZ = 1e12  # SigMF's bound on rates and frequencies.
SCALE_KEY = "cptdsp:scale"


@dataclass(frozen=True)
class CaptureInfo(Tabular):
    """What a capture holds. Whatever neither the file nor the caller states is None.

    Attributes:
        container: "raw", "sigmf", "wav", "sdriq", "coco", "blue", "gnuradio", "npy", "iqtar",
            "wv" or "mat".
        format: the stored type in SigMF's spelling, such as "ci16_le".
        samples: per channel, in the whole capture; None for a pipe.
        sample_rate: in Hz, at the first sample.
        center_frequency: in Hz, at the first sample.
        start_time: whole seconds since 1970 in UTC, and a fraction of a second.
        scale: the factor that `FileSink` applied. Divide by it to get the original samples.
        metadata: SigMF's descriptive global fields, or what another header holds besides.
        files: every file that the capture is made of.
    """

    container: str
    format: str
    is_complex: bool
    channels: int
    samples: int | None
    sample_rate: float | None
    center_frequency: float | None
    start_time: Time | None
    scale: float
    metadata: dict[str, Any]
    files: tuple[Path, ...]

    _leading = ("container", "format", "samples", "duration_s")

    @property
    def duration_s(self) -> float | None:
        if self.samples is None or self.sample_rate is None:
            return None
        return self.samples / self.sample_rate


class Capture(Protocol):
    """What can be measured or drawn: a `FileSource`, or a stretch of a radio's samples."""

    path: Path
    info: CaptureInfo
    outputs: Sequence[Port]
    tags: list[Tag]
    start: int
    length: int | None
    blocking: bool

    def chunks(self) -> Iterator[Array]: ...


class Storage(Protocol):
    """Bytes that can be opened again and again, in any process."""

    @property
    def size(self) -> int: ...

    def open(self) -> AbstractContextManager[BinaryIO]: ...


class PlainFile:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.size = path.stat().st_size

    def open(self) -> BinaryIO:
        return self.path.open("rb", buffering=0)


class InMemory:
    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def open(self) -> BinaryIO:
        return io.BytesIO(self._data)


class Extent(NamedTuple):
    """A run of bytes that holds nothing but samples."""

    start: int
    size: int


@dataclass
class Recording:
    """Where the samples are, and what is known about them.

    Attributes:
        storage: None for a pipe.
        extents: joined end to end, they are the samples.
        tags: indexed by sample. Rate, frequency and time are among them.
        planar: each channel is stored whole, not interleaved with the others.
        lasting: those of `tags` that hold until a later sample but do not say so, with that sample.
        adjust: changes decoded samples in place, where the header asks for more than decoding.
        sha512: what the metadata gives as the hash of all of `storage`.
    """

    container: str
    datatype: Datatype
    storage: Storage | None
    extents: list[Extent]
    files: list[Path]
    channels: int = 1
    tags: list[Tag] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    planar: bool = False
    lasting: list[tuple[Tag, int]] = field(default_factory=list)
    adjust: Callable[[Array], None] | None = None
    sha512: str | None = None

    @property
    def item_bytes(self) -> int:
        """The size of one sample of every channel."""
        return self.datatype.sample_bytes * self.channels

    @property
    def data_bytes(self) -> int:
        return sum(extent.size for extent in self.extents)

    def reinterpret(self, datatype: Datatype) -> None:
        """Read the same bytes as another type: two real channels may become I and Q, or back."""
        self.channels = max(1, self.channels * self.datatype.values // datatype.values)
        self.datatype = datatype

    def verify(self, name: object) -> None:
        """Read all of the data, and refuse it unless it has the stated hash."""
        if self.storage is None or self.sha512 is None:
            raise CaptureError(f"{name} states no core:sha512 to check; leave out --verify")
        digest, left = hashlib.sha512(), self.storage.size
        with self.storage.open() as file:
            while left and (piece := file.read(min(left, 1 << 20))):
                digest.update(piece)
                left -= len(piece)
        if digest.hexdigest() != self.sha512.strip().lower():
            raise CaptureError(
                f"the data of {name} do not match its core:sha512, so they were cut or changed; "
                "copy them again, or leave out --verify to read them as they are"
            )

    def describe(self) -> CaptureInfo:
        first = {tag.key: tag.value for tag in self.tags if tag.offset == 0}
        return CaptureInfo(
            container=self.container,
            format=self.datatype.name,
            is_complex=self.datatype.is_complex,
            channels=self.channels,
            samples=None if self.storage is None else self.data_bytes // self.item_bytes,
            sample_rate=first.get("rx_rate"),
            center_frequency=first.get("rx_freq"),
            start_time=known_time(first.get("rx_time")),
            scale=as_number(self.metadata.get(SCALE_KEY), 1e300) or 1.0,
            metadata=self.metadata,
            files=tuple(self.files),
        )


def stream_tags(
    rate: float | None = None, frequency: float | None = None, time: Time | None = None, at: int = 0
) -> list[Tag]:
    """Return tags for those of rate, frequency and time that are known."""
    stated = {"rx_rate": as_rate(rate), "rx_freq": as_number(frequency), "rx_time": time}
    return [Tag(at, key, value) for key, value in stated.items() if value is not None]


def as_number(value: Any, limit: float = MAX_HERTZ) -> float | None:
    """Return a number, or one written as text, if its magnitude is within `limit`."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) <= limit and not isinstance(value, bool) else None


def as_count(value: Any) -> int | None:
    """Return a whole number of 0 or more, even if it was written as 5.0 or "5"."""
    number = as_number(value, 2.0**63)
    if number is None or number < 0 or not number.is_integer():
        return None
    return value if isinstance(value, int) else int(number)


def as_rate(value: Any) -> float | None:
    rate = as_number(value)
    return rate if rate is not None and rate > 1 / MAX_HERTZ else None


def present_part(name: object, start: int, size: int, file_size: int) -> Extent:
    """Return as much of a declared extent as the file holds, with a warning if that is less."""
    present = max(0, min(size, file_size - start))
    if present < size:
        warn(f"{name} is cut short: {present:,} of {size:,} bytes of samples are there to read")
    return Extent(start, present)


def warn_of_partial_sample(name: object, count: int) -> None:
    if count:
        warn(
            f"{name} ends inside a sample, so {count} byte{'s were' if count > 1 else ' was'} "
            "left over; the recorder was stopped abruptly, or the format is another"
        )
