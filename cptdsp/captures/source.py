"""The block that reads captures."""

import bisect
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.block import Source
from ..runtime.model.parameters import real, whole
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag, excerpt, rate_of
from .changes import WatchedCapture
from .convert import decode, swap_pairs
from .datatypes import parse_format
from .errors import CaptureError, warn
from .formats import raw
from .locate import CONTAINERS
from .names import parse_name
from .outputs import PathLike
from .paths import is_pipe, refuse_address
from .pipe_reader import PipeReader
from .readers import FileReader
from .recording import MAX_HERTZ, CaptureInfo, Recording, stream_tags

# Stored bytes are converted in pieces that stay in the cache.
_PIECE_BYTES = 1 << 18
_CHUNK_BYTES = 1 << 21
_MOST_BYTES = 1 << 24


def caller_tags(sample_rate: float | None, center_frequency: float | None) -> list[Tag]:
    """Check the rate and the frequency that a caller states, and return them as tags."""
    if sample_rate is not None:
        real("sample_rate", sample_rate, above=1 / MAX_HERTZ, at_most=MAX_HERTZ)
    if center_frequency is not None:
        real("center_frequency", center_frequency, at_least=-MAX_HERTZ, at_most=MAX_HERTZ)
    return stream_tags(sample_rate, center_frequency)


class FileSource(Source):
    """Reads a capture: SigMF, raw IQ, WAV, GNU Radio metadata, `.npy`, `.mat` and more.

    An integer v of n bits becomes v / 2^(n-1), less 1 if unsigned; floats stay as stored.
    Rate, frequency and time arrive as the tags `rx_rate`, `rx_freq` and `rx_time`, and SigMF
    annotations as `annotation`. What the caller states wins over what the file suggests.

    Ports: `out` is complex64, or float32 for real data. If the capture has several channels and
    none is chosen, each item is a vector with one sample of each.

    Args:
        path: a file, either file or the stem of a SigMF pair, a named pipe, or "-" for
            standard input.
        format: a sample type such as "cu8", "sc16" or "cf32_le", or a container such as "wav".
            It is needed only if neither the content nor the name tells.
        sample_rate: in Hz.
        center_frequency: in Hz.
        start: the number of samples to skip.
        length: the most samples to read from there.
        repeat: play that excerpt again and again, without end.
        channel: the one channel to give, counted from 0.
        swap_iq: exchange I and Q, which mirrors the spectrum.
        verify: first read all the data, and refuse them unless they match SigMF's `core:sha512`.

    Attributes:
        info: what the whole capture holds, as a `CaptureInfo`.
        length: the number of items that the block will give; None for a pipe or with `repeat`.
        tags: the tags that it will give, in one pass.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "g001_433.92M_250k.cu8")
    ...     _ = path.write_bytes(bytes([128, 192, 0, 128]))
    ...     source = FileSource(path)
    ...     source.info.sample_rate, source.read()
    (250000.0, array([ 0.+0.5j, -1.+0.j ], dtype=complex64))
    """

    info: CaptureInfo
    _file: FileReader | None = None
    _pipe: PipeReader | None = None
    path: Path
    start: int
    tags: list[Tag]

    def __init__(
        self,
        path: PathLike,
        *,
        format: str | None = None,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        start: int = 0,
        length: int | None = None,
        repeat: bool = False,
        channel: int | None = None,
        swap_iq: bool = False,
        verify: bool = False,
    ) -> None:
        refuse_address(path)
        self.path = Path(path).expanduser()
        self._stated = caller_tags(sample_rate, center_frequency)
        self.start = whole("start", start)
        self._count = self._asked = None if length is None else whole("length", length)
        if repeat not in (True, False):
            raise ParameterError(
                f"repeat is True or False, not {repeat!r}; a Head block can end it"
            )
        self._repeat, self._swap_iq = bool(repeat), swap_iq
        self.blocking = is_pipe(self.path)
        if self.blocking and repeat:
            raise ParameterError("a pipe cannot be repeated; save it to a file first")
        if self.blocking and verify:
            raise ParameterError("a pipe states no core:sha512 to check; leave out --verify")

        container, self._stated_type = parse_format(format, CONTAINERS)
        if self.blocking:
            recording = self._describe_pipe(container)
        else:
            self._watched = WatchedCapture(self.path, container, self._stated_type, verify)
            recording = self._watched.recording
        self.info = info = self._adopt(recording)

        if swap_iq and not info.is_complex:
            raise ParameterError(f"{path} holds real samples, so there is no I and Q to swap")
        if channel is not None:
            channel = whole(f"the channel of {path}", channel, at_most=info.channels - 1)
        self._channel = channel if info.channels > 1 else None
        if info.samples is not None:
            if self.start > info.samples:
                raise ParameterError(f"start is {start}, but {path} has {info.samples:,} samples")
            left = info.samples - self.start
            self._count = left if self._count is None else min(self._count, left)
            self.length = None if repeat and self._count else self._count
            self._end = self.start + self._count
        self.tags = self._excerpt_tags()
        shape = (info.channels,) if channel is None and info.channels > 1 else ()
        dtype = np.complex64 if info.is_complex else np.float32
        rate = next((rate_of(tag) for tag in self.tags if tag[:2] == (0, "rx_rate")), None)
        self.outputs = (Port("out", dtype, shape=shape, sample_rate=rate),)

    def _adopt(self, recording: Recording) -> CaptureInfo:
        overruled = {tag.key for tag in self._stated}
        kept = [tag for tag in recording.tags if tag.key not in overruled]
        recording.tags = sorted(self._stated + kept, key=lambda tag: tag.offset)
        self._recording = recording
        return recording.describe()

    def _excerpt_tags(self) -> list[Tag]:
        recording, start = self._recording, self.start
        tags = recording.tags
        if start and self.info.start_time is None:
            # Advanced to the start, a placeholder would pass for a time.
            tags = [tag for tag in tags if (tag.offset, tag.key) != (0, "rx_time")]
        lasting = [t._replace(offset=0) for t, end in recording.lasting if t.offset < start < end]
        tags = lasting + excerpt(tags, start, self._count)
        return [t for t in tags if t.offset or t.key != "rx_freq" or not math.isnan(t.value)]

    def _describe_pipe(self, container: str) -> Recording:
        """Wait for a header only if the type is unknown, as the writer may start after us."""
        name = self.path.name
        if datatype := self._stated_type or (None if container else raw.named_datatype(name)):
            return Recording("raw", datatype, None, [], [], tags=stream_tags(*parse_name(name)[:3]))
        if container not in ("", "wav"):
            raise CaptureError(f"a pipe can carry bare samples or WAV, not {container}; use a file")
        self._pipe = pipe = PipeReader(self.path)
        try:
            while not pipe.find_header():
                pass
            if pipe.header is None:
                raise raw.unknown_type(pipe.name)
        except BaseException:
            self.close()
            raise
        return pipe.header

    def _pipe_has_samples(self) -> bool:
        """Get past any header. One that comes after the port was typed must agree with it."""
        assert self._pipe is not None
        if not self._pipe.find_header():
            return False
        header, expected = self._pipe.header, self._recording
        if header is not None and header is not expected:
            own, wanted = header.datatype, expected.datatype
            if (own.name[1:], header.item_bytes) != (wanted.name[1:], expected.item_bytes):
                raise CaptureError(
                    f"{self._pipe.name} is a WAV file of {header.channels} x {own.name}, not bare "
                    f"{wanted.name}; give --format wav"
                )
            header.reinterpret(wanted)
            self._take_over(header)
        return True

    def _take_over(self, recording: Recording) -> None:
        vars(self)["info"] = self._adopt(recording)
        vars(self)["tags"] = self._excerpt_tags()

    def _warn_if_longer(self) -> None:
        if (self.info.samples or 0) > self._end and self._count != self._asked:
            warn(f"{self.path} has grown; make a new FileSource to read past sample {self._end:,}")

    def read(self) -> Array:
        """Return all the samples as one array, with no graph."""
        if self._repeat:
            raise ParameterError("a repeating source has no end; leave out repeat to read it whole")
        if self.length is None:
            return np.concatenate([self.outputs[0].empty(), *self.chunks()])
        samples, done = self.outputs[0].empty(self.length), 0
        for chunk in self.chunks():
            samples[done : done + len(chunk)] = chunk
            done += len(chunk)
        return samples[:done]

    def chunks(self) -> Iterator[Array]:
        """Yield the samples in arrays of a few megabytes, with no graph and no tags."""
        self.reset()
        self.open()
        try:
            while not self._ended:
                if len(chunk := self._next(_CHUNK_BYTES // self.outputs[0].item_bytes)):
                    yield chunk
        finally:
            self.close()

    def reset(self) -> None:
        self._done = 0  # Within the present pass over the excerpt.
        self._given = 0
        self._to_skip = self.start if self.blocking else 0
        self._ended = self._count == 0

    def open(self) -> None:
        if self.blocking:
            self._pipe = self._pipe or PipeReader(self.path)
        else:
            if self._watched.refresh():
                self._take_over(self._watched.recording)
                self._warn_if_longer()
            self._file = FileReader(self._recording, self.path)
        self._piece = np.empty(max(_PIECE_BYTES, self._recording.item_bytes), np.uint8)

    def close(self) -> None:
        for reader in (self._file, self._pipe):
            if reader is not None:
                reader.close()
        self._file = self._pipe = None

    def work(self, steps: int) -> Array:
        first = self._done
        samples = self._next(steps)
        low, high = (
            bisect.bisect_left(self.tags, index, key=lambda tag: tag.offset)
            for index in (first, first + len(samples))
        )
        for tag in self.tags[low:high]:
            self.add_tag(self._given + tag.offset - first, tag.key, tag.value)
        self._given += len(samples)
        if self._ended:
            self.finish()
        return samples

    def _next(self, most: int) -> Array:
        if self._ended or (self.blocking and not self._pipe_has_samples()):
            return self.outputs[0].empty()
        count = min(most, _MOST_BYTES // self.outputs[0].item_bytes)
        if self._count is not None:
            count = min(count, self._count - self._done)
        samples = self.allocate(count)
        samples = samples[: self._fill_from_pipe(samples) if self.blocking else self._fill(samples)]
        if self._recording.adjust is not None:
            self._recording.adjust(samples)
        if self._swap_iq:
            swap_pairs(_values(samples))
        self._done += len(samples)
        if self._done == self._count:
            self._done, self._ended = 0, self._ended or not self._repeat
        return samples

    def _fill(self, samples: Array) -> int:
        assert self._file is not None
        recording, first = self._recording, self.start + self._done
        item_bytes, asked = recording.item_bytes, len(samples)
        samples = samples[: max(0, (self.info.samples or 0) - first)]  # It may have been replaced.
        stored_as_given = recording.datatype.name[1:] == "f32_le" and np.little_endian
        if recording.planar and len(samples):
            done = self._fill_from_planes(samples, first)
        elif stored_as_given and self._channel is None:
            buffer = _values(samples).view(np.uint8).data
            done = self._file.read_at(first * item_bytes, buffer) // item_bytes
        else:
            done = 0
            while wanted := min(len(samples) - done, len(self._piece) // item_bytes):
                buffer = self._piece[: wanted * item_bytes].data
                count = self._file.read_at((first + done) * item_bytes, buffer) // item_bytes
                self._convert(self._piece[: count * item_bytes], samples[done : done + count])
                done += count
                if count < wanted:
                    break
        if done < asked:
            self._ended = True
            warn(
                f"{self.path} shrank while it was read: it ended after {first + done:,} of "
                f"{self._end:,} samples"
            )
        return done

    def _fill_from_planes(self, samples: Array, first: int) -> int:
        assert self._file is not None and self.info.samples is not None
        datatype, done = self._recording.datatype, len(samples)
        stored = np.empty(done * datatype.sample_bytes, np.uint8)
        plane = np.empty(done, samples.dtype)
        channels = range(self.info.channels) if self._channel is None else [self._channel]
        for column, channel in enumerate(channels):
            position = (channel * self.info.samples + first) * datatype.sample_bytes
            done = min(done, self._file.read_at(position, stored.data) // datatype.sample_bytes)
            decode(stored, datatype, _values(plane))
            samples.reshape(len(plane), len(channels))[:, column] = plane
        return done

    def _fill_from_pipe(self, samples: Array) -> int:
        assert self._pipe is not None
        item_bytes = self._recording.item_bytes
        wanted = min(self._to_skip or len(samples), len(self._piece) // item_bytes)
        if not wanted:
            return 0
        count = self._pipe.read_samples(self._piece[: wanted * item_bytes].data, item_bytes)
        self._ended = self._pipe.ended
        if self._to_skip:
            self._to_skip -= count
            if self._ended:
                warn(f"{self._pipe.name} ended before sample {self.start:,}, the start")
            return 0
        self._convert(self._piece[: count * item_bytes], samples[:count])
        return count

    def _convert(self, stored: Array, samples: Array) -> None:
        datatype = self._recording.datatype
        if self._channel is not None:
            by_channel = stored.view(f"V{datatype.sample_bytes}")
            stored = by_channel[self._channel :: self.info.channels].copy().view(np.uint8)
        decode(stored, datatype, _values(samples))


def _values(samples: Array) -> Array:
    return samples.reshape(-1).view(np.float32)
