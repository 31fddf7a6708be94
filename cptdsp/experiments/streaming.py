"""Moving samples between files, pipes and radios."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..blocks import MultiplyConstant, Throttle
from ..captures import CaptureInfo, FileSource
from ..captures.datatypes import find_datatype
from ..captures.errors import CaptureError, warn
from ..captures.formats.raw import named_datatype
from ..captures.outputs import check_output
from ..captures.paths import is_pipe
from ..flowgraph import Flowgraph
from ..interactive.tables import Tabular
from ..radios.addresses import radio_kind
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..runtime.model.parameters import real
from ..transport.addresses import is_address
from ..transport.errors import PipeError
from .shared.endpoints import (
    Counter,
    Location,
    PipeInput,
    PipeOptions,
    RadioInput,
    open_sink,
    open_source,
    radio_options,
)
from .shared.radios import open_transmitter

_CONTAINER_EXTENSIONS = ("", ".sigmf", ".sigmf-meta", ".sigmf-data", ".wav", ".npy")
# These name the very files that were published, which a copy is not.
_IDENTIFIERS = ("core:data_doi", "core:meta_doi")


@dataclass(frozen=True)
class StreamResult(Tabular):
    """What `stream` moved.

    Attributes:
        samples: the number passed on, per channel.
        lost: the number that the source's pipe or radio reported missing.
    """

    samples: int
    lost: int


def stream(
    source: Location,
    destination: Location,
    *,
    format: str | None = None,
    output_format: str | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    start: int = 0,
    length: int | None = None,
    repeat: bool = False,
    channel: int | None = None,
    swap_iq: bool = False,
    verify: bool = False,
    scale: float = 1.0,
    throttle: bool = False,
    pipe: PipeOptions = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
    gain_db: float | None = None,
) -> StreamResult:
    """Copy samples from a file, "-", a ZeroMQ address or a radio to another, converting on the way.

    Rate, frequency, time, annotations and SigMF's global fields go along, as far as the
    destination has a place for them.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     raw, converted = Path(folder, "g001_433.92M_250k.cu8"), Path(folder, "g.sigmf-meta")
    ...     _ = raw.write_bytes(bytes(8))
    ...     stream(raw, converted).samples, FileSource(converted).info.center_frequency
    (4, 433920000.0)

    Args:
        format: the source's sample type, such as "cu8"; on a pipe, "cf32" unless given. If the
            source states its own type and the destination is a raw file whose name does not, it
            is the destination's, as it is with a radio for a source.
        output_format: the destination's type; by default what its extension says, or floats.
        sample_rate, center_frequency: in Hz, in place of what the source says. A radio at either
            end is tuned to them.
        start, repeat, channel, swap_iq, verify: as for `FileSource`.
        length: the most to move; with `repeat`, the length of the excerpt that is repeated.
        scale: multiplies the samples.
        throttle: hold the stream to its sample rate, as a radio would.
        pipe: options for `PipeSource` and `PipeSink`, such as {"pattern": "pub", "tags": False}.
        overwrite: allow replacing a file, though never the source.
        progress: called with the number of samples so far.
        gain_db: a radio's gain.
    """
    transmits = radio_kind(destination) is not None
    if transmits and radio_kind(source):
        raise ParameterError(
            "one frequency and gain cannot serve two radios; join two commands with a pipe"
        )
    if transmits and output_format:
        raise ParameterError(f"{destination} takes no sample type; leave out --output-format")
    format, output_format = _share_formats(source, destination, format, output_format)
    reader = open_source(
        source,
        format=format,
        sample_rate=sample_rate,
        center_frequency=center_frequency,
        start=start,
        length=length,
        repeat=repeat,
        channel=channel,
        swap_iq=swap_iq,
        verify=verify,
        gain_db=None if transmits else gain_db,
        pipe=pipe,
    )
    info = reader.info
    writers: list[Block]
    if transmits:
        radio = open_transmitter(
            str(destination), center_frequency, gain_db=gain_db, **radio_options(pipe)
        )
        writers = [MultiplyConstant(real("scale", scale, above=0)), radio]
    else:
        writers = [_writer(destination, info, output_format, scale, repeat, pipe, overwrite)]

    graph, counter = Flowgraph(), Counter(progress)
    pace = [Throttle(_rate(info.sample_rate if info else sample_rate))] if throttle else []
    graph.connect(reader, *pace, counter, *writers)
    graph.run()
    if isinstance(reader, RadioInput):
        reader.raise_failure()
        return StreamResult(counter.count, reader.radio.lost)
    if isinstance(reader, PipeInput) and length is not None and counter.count < length:
        raise PipeError(f"{source} ended after {counter.count:,} of the {length:,} samples wanted")
    return StreamResult(counter.count, reader.pipe.lost if isinstance(reader, PipeInput) else 0)


def _writer(
    destination: Location,
    info: CaptureInfo | None,
    output_format: str | None,
    scale: float,
    repeat: bool,
    pipe: PipeOptions,
    overwrite: bool,
) -> Block:
    if info and is_address(destination) and not output_format:
        scale /= info.scale  # a pipe cannot say that a recording was scaled, so undo it
    writer = open_sink(
        destination,
        format=output_format,
        scale=scale,
        metadata={k: v for k, v in info.metadata.items() if k not in _IDENTIFIERS}
        if info
        else None,
        overwrite=overwrite,
        pipe=pipe,
    )
    for file in writer.files:
        check_output(file, overwrite=overwrite, inputs=info.files if info else ())
    if repeat and writer.files and not is_pipe(writer.files[0]):
        raise ParameterError(f"repeating for ever would fill the disk with {destination}")
    return writer


def expected_samples(
    source: Location,
    destination: Location,
    format: str | None,
    output_format: str | None,
    *,
    start: int,
    length: int | None,
) -> int | None:
    """Return how many samples `stream` will move, if that can be known without reading any."""
    if is_address(source) or is_pipe(Path(source)):
        return length
    with warnings.catch_warnings(action="ignore"):
        format, _ = _share_formats(source, destination, format, output_format)
        return FileSource(source, format=format, start=start, length=length).length


def _rate(sample_rate: float | None) -> float:
    if sample_rate is None:
        raise ParameterError("throttling needs the sample rate; give --sample-rate (sample_rate=)")
    return sample_rate


def _share_formats(
    source: Location, destination: Location, format: str | None, output_format: str | None
) -> tuple[str | None, str | None]:
    """Decide whose type a lone `format` is."""
    if format is None or output_format is not None:
        return format, output_format
    if radio_kind(source):
        return None, format
    path = Path(destination)
    untyped = not (is_address(destination) or named_datatype(path.name)) and (
        str(destination) == "-" or path.suffix.lower() not in _CONTAINER_EXTENSIONS
    )
    stated, given = _own_format(source), find_datatype(format)
    if stated and untyped:
        return None, format
    if stated and given and given.name != stated:
        warn(
            f"{source} is read as {given.name}, though it says {stated}; to choose the "
            "destination's type, give --output-format (output_format=)"
        )
    return format, format if untyped and str(destination) != "-" else None


def _own_format(source: Location) -> str | None:
    if is_address(source) or is_pipe(Path(source)):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # the real opening will give them
            return FileSource(source).info.format
    except CaptureError:
        return None
