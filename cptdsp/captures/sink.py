"""The block that writes captures."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import WiringError
from ..runtime.model.block import Sink
from ..runtime.model.parameters import real
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag, as_time
from .convert import encode
from .datatypes import COMMON_FORMATS, Datatype, parse_format, refuse_half_floats
from .errors import CaptureError, warn
from .formats import raw
from .formats.npy import NpyWriter
from .formats.sigmf import DATA, META
from .formats.sigmf_writer import ArchiveWriter, PairWriter, global_fields, meta_path
from .formats.wav_writer import WavWriter
from .outputs import Output, PathLike, check_output
from .paths import STANDARD_STREAM, is_pipe, refuse_address
from .pipe_writer import PipeWriter, Stalled
from .readers import files_being_read
from .recording import SCALE_KEY, as_number, as_rate
from .source import caller_tags
from .times import known_time
from .writer import Writer

_CONTAINERS: dict[str, type[Writer]] = {"sigmf": PairWriter, "wav": WavWriter, "npy": NpyWriter}
_BY_EXTENSION = {META: PairWriter, DATA: PairWriter, ".sigmf": ArchiveWriter}
_BY_EXTENSION |= {".wav": WavWriter, ".npy": NpyWriter}  # type: ignore[dict-item]
_READ_ONLY = re.compile(r"\.(sdriq|coco|blue|hdr|gz|xz|bz2|zip|zst|tar|tgz|npz)")
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "rx_rate": as_rate,
    "rx_freq": as_number,
    "rx_time": lambda value: known_time(as_time(value)),
}
_PIECE_VALUES = 1 << 18
# A peak below this many integer steps leaves little but rounding noise.
_FAINT_STEPS = 2


class FileSink(Sink):
    """Writes a capture: SigMF, raw samples, WAV or `.npy`, as the extension says.

    The file holds `scale` times the input. In an integer type of n bits, 1.0 is 2^(n-1); what is
    larger is clipped, and a warning tells how much. The file is made, or an old one
    replaced, when the first samples are written. It is valid after each write, so a kill or a
    full disk leaves it readable.

    Ports: `in` takes real or complex numbers. Vector items are written as channels.

    Args:
        path: `x.sigmf-meta`, `x.sigmf-data` or a bare `x` for a SigMF pair; `x.sigmf` for an
            archive; `x.wav`; `x.npy`; `x.cu8`, `x.cf32` and the like; "-" for standard output.
        format: a sample type such as "cu8" or "ci16_le". Unless the extension names one, the
            default is 32-bit floats. "sigmf", "wav" or "npy" chooses the container instead.
        sample_rate: in Hz; by default, from the `rx_rate` tag.
        center_frequency: in Hz; by default, from the `rx_freq` tags.
        scale: multiplies the samples. SigMF records it, for `CaptureInfo.scale`.
        metadata: further global fields for SigMF, such as {"core:author": ..., "lab:room": ...}.
            Other containers have no place for them.
        overwrite: allow replacing a file, though never one that a `FileSource` has open.

    Attributes:
        files: the files that the capture is made of.
        samples: the number written so far, per channel.
        clipped: the number of values (I and Q count apart) that were clipped or NaN.

    >>> import tempfile
    >>> from cptdsp import Flowgraph, blocks
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sink = FileSink(Path(folder, "two.cu8"))
    ...     graph = Flowgraph()
    ...     _ = graph.connect(blocks.VectorSource(np.complex64([0.5j, -1])), sink)
    ...     _ = graph.run()
    ...     list(sink.files[0].read_bytes())
    [128, 192, 0, 128]
    """

    inputs = (Port("in", None),)
    samples = 0
    clipped = 0
    _writer: Writer | None = None
    _outputs: Sequence[Output] = ()
    path: Path
    files: tuple[Path, ...] = ()

    def __init__(
        self,
        path: PathLike,
        *,
        format: str | None = None,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        scale: float = 1.0,
        metadata: Mapping[str, Any] | None = None,
        overwrite: bool = False,
    ) -> None:
        refuse_address(path)
        self._stated = caller_tags(sample_rate, center_frequency)
        self.inputs = (Port("in", None, sample_rate=sample_rate),)
        self._scale = real("scale", scale, above=0)
        self._overwrite, self._held = overwrite, contextlib.ExitStack()
        self.path, self._kind, self._datatype = _choose(Path(path).expanduser(), format)
        refuse_half_floats(self._datatype)
        if self._datatype is not None:
            self._kind.check(self._datatype)
        self.blocking = self._sends_away = is_pipe(self.path)
        self.files = () if self.path == STANDARD_STREAM else (self.path,)
        if self._kind is PairWriter:
            self.files = (meta_path(self.path), self.path)
        self._metadata = global_fields(metadata or {}) if issubclass(self._kind, PairWriter) else {}
        # A converted recording may have been scaled before.
        total_scale = self._scale * (as_number(self._metadata.get(SCALE_KEY), 1e300) or 1.0)
        self._metadata[SCALE_KEY] = total_scale
        self._check_files()

    def _check_files(self) -> None:
        for file in self.files:
            check_output(file, overwrite=self._overwrite, inputs=files_being_read())

    def reset(self) -> None:
        self.samples = self.clipped = 0
        self._peak = 0.0
        port = self.inputs[0]
        kind = np.dtype(port.dtype).kind
        if kind not in "biufc":
            raise WiringError(f"{self.path} can hold numbers, not {port.type_name}")
        self._stored = self._datatype or Datatype(kind == "c", "f", 32)
        if kind == "c" and not self._stored.is_complex:
            raise WiringError(
                f"{self.path} would hold real samples ({self._stored.name}) and lose Q; choose a "
                f"complex format such as c{self._stored.name[1:]}"
            )
        # Doubles are kept only where the file can show the difference.
        is_single = np.dtype(port.dtype) in (np.float32, np.complex64)
        self._float = np.dtype(np.float32 if is_single and self._stored.bits < 64 else np.float64)

    def open(self) -> None:
        self._let_go()
        with contextlib.ExitStack() as held:
            self._outputs = [
                held.enter_context(
                    Output(file, overwrite=self._overwrite, inputs=files_being_read())
                )
                for file in self.files
            ]
            self._held = held.pop_all()
        self._piece = np.empty(0, np.uint8)
        self._offered, self._stall = 0, ""

    def work(self, samples: Array) -> None:
        self._offered += len(samples)
        writer = self._note_tags()
        if self._stall:
            return
        wanted = (
            np.result_type(self._float, np.complex64) if self._stored.is_complex else self._float
        )
        values = np.ascontiguousarray(samples, wanted).reshape(-1).view(self._float)
        with self._explained(writer):
            if (
                self._scale == 1
                and self._stored.kind == "f"
                and self._stored.value_dtype == self._float
            ):
                writer.write(values.view(np.uint8).data)
                return
            per_item = writer.channels * self._stored.values
            step = max(1, _PIECE_VALUES // per_item) * per_item
            for start in range(0, len(values), step):
                writer.write(self._encode(values[start : start + step]).data)

    def _encode(self, values: Array) -> Array:
        size = len(values) * self._stored.bits // 8
        if len(self._piece) < size:
            self._piece = np.empty(size, np.uint8)
        clipped, peak = encode(values, self._stored, self._scale, self._piece[:size])
        self.clipped, self._peak = self.clipped + clipped, max(self._peak, peak)
        return self._piece[:size]

    def _note_tags(self) -> Writer:
        """Hand the tags to the writer, which is made and opened on the first call."""
        tags = list(self._usable_tags())
        if self._writer is not None:
            if tags:
                self._writer.note(tags)
            return self._writer
        self._check_files()
        channels = int(np.prod(self.inputs[0].shape))
        writer = self._kind(self.path, self._stored, channels, self._metadata)
        known = self._stated + tags
        if (rate := self.inputs[0].sample_rate) and all(tag.key != "rx_rate" for tag in known):
            known.insert(0, Tag(0, "rx_rate", rate))
        writer.note(known)
        writer.prepare()
        with self._explained(writer):
            if self.blocking:
                pipe = PipeWriter(self.path, self.stopping, self.aborting)
                writer.open(self._held.enter_context(pipe), ())
            else:
                writer.open(self._outputs[-1].draft(), self._outputs)
        self._writer = writer
        return writer

    def _usable_tags(self) -> Iterator[Tag]:
        overruled = [tag.key for tag in self._stated]
        for tag in sorted(self.input_tags[0] if self.input_tags else (), key=lambda t: t.offset):
            if tag.key not in _CHECKS:
                yield tag
            elif tag.key not in overruled:
                value = _CHECKS[tag.key](tag.value)
                if value is not None or (tag.key == "rx_freq" and tag.offset):  # Unknown from here.
                    yield tag._replace(value=value)

    @contextlib.contextmanager
    def _explained(self, writer: Writer) -> Iterator[None]:
        try:
            yield
        except Stalled as stall:
            self._stall = str(stall)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise writer.failure(error) from error
        finally:
            self.samples = writer.samples

    def flush(self) -> None:
        writer = self._note_tags()
        if not self._offered and writer.would_replace():
            warn(f"no samples came, so the old {self.path} was kept")

    def close(self) -> None:
        writer = self._writer
        try:
            if writer is None:
                return
            with self._explained(writer):
                writer.close()
        finally:
            self._let_go()
        if self._stall and self._offered:
            warn(
                f"{self._stall} when the run was ended: {self.samples:,} samples were written, "
                f"and {self._offered - self.samples:,} more were not"
            )
        self._warn_of_levels(writer.channels)

    def _let_go(self) -> None:
        held, self._held, self._outputs, self._writer = self._held, contextlib.ExitStack(), (), None
        held.close()

    def _warn_of_levels(self, channels: int) -> None:
        steps = self._peak * self._scale * self._stored.full_scale
        fitting = f"--scale {0.9 / self._peak:.2g} (scale= in Python)" if self._peak else ""
        if self.clipped:
            values = self.samples * channels * self._stored.values
            too_loud = self._peak * self._scale > 1
            warn(
                f"{self.clipped:,} of {values:,} values were clipped in {self.path}: "
                + (
                    f"the peak is {self._peak:.3g}, so give {fitting}, or"
                    if too_loud
                    else "they are not finite, so"
                )
                + " write floats"
            )
        elif 0 < steps < _FAINT_STEPS:
            warn(
                f"the signal, with its peak of {self._peak:.3g}, was all but rounded away in "
                f"{self.path}; give {fitting}, or write floats"
            )


def _choose(path: Path, format: str | None) -> tuple[Path, type[Writer], Datatype | None]:
    """Return the file of samples, its writer, and its type unless that follows the input."""
    container, datatype = parse_format(format, tuple(_CONTAINERS))
    extension = path.suffix.lower()
    if path.is_dir():
        raise CaptureError(f"{path} is a folder; give the name of a file to write")
    kind: type[Writer] | None = _BY_EXTENSION.get(extension)
    if container and not (container == "sigmf" and kind is ArchiveWriter):
        kind = _CONTAINERS[container]
    if is_pipe(path):
        if kind not in (None, WavWriter):
            raise CaptureError("a pipe can carry bare samples or WAV only; write to a file")
        return path, kind or Writer, datatype or raw.named_datatype(path.name)
    if kind is PairWriter or (kind is None and not extension):
        stem = path.stem if extension in (META, DATA) else path.name
        data = DATA.upper() if extension in (META, DATA) and path.suffix.isupper() else DATA
        return path.with_name(stem + data), PairWriter, datatype
    if kind is not None:
        return path, kind, datatype
    if _READ_ONLY.fullmatch(extension):
        raise CaptureError(f"{extension} files cannot be written; use .sigmf-meta, .wav or .cf32")
    named = raw.named_datatype(path.name)
    if datatype is None and named is None:
        raise CaptureError(
            f"{path} does not say how to store the samples; end it in .sigmf-meta or .wav, or give "
            f"--format (format= in Python), such as {COMMON_FORMATS}"
        )
    if datatype and named and datatype.name != named.name:
        warn(f"{path} will hold {datatype.name}, though its name says {named.name}")
    return path, Writer, datatype or named
