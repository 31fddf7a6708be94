"""Sources and sinks from what a user types: a file, "-", a ZeroMQ address or a radio."""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks import Head, MultiplyConstant, Skip
from ...captures import FileSink, FileSource
from ...captures.convert import decode, encode, swap_pairs
from ...captures.datatypes import Datatype, parse_format, refuse_half_floats
from ...captures.errors import warn
from ...captures.outputs import check_output
from ...captures.paths import is_pipe
from ...captures.recording import CaptureInfo
from ...captures.source import caller_tags
from ...radios.addresses import radio_kind
from ...radios.sources import RadioSource
from ...runtime.arrays import Array
from ...runtime.errors import ParameterError, WiringError, suggestion
from ...runtime.model.block import Block
from ...runtime.model.parameters import real
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from ...runtime.model.wiring import HierarchicalBlock
from ...transport.addresses import is_address
from .radios import open_radio, refuse_gain
from .sender_notes import notes_tags

Location = str | os.PathLike[str]
# Keyword arguments of PipeSource and PipeSink. Each end takes those that it has.
PipeOptions = Mapping[str, Any] | None


def open_source(
    location: Location,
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
    gain_db: float | None = None,
    pipe: PipeOptions = None,
) -> "FileSource | PipeInput | RadioInput":
    """Return a block that reads samples. The arguments are `FileSource`'s.

    For an address, `format` is the type on the wire, by default cf32, and `info` is None.
    A radio is tuned to `sample_rate`, `center_frequency` and `gain_db`.
    """
    if radio_kind(location):
        radio = open_radio(
            str(location),
            format=format,
            sample_rate=sample_rate,
            center_frequency=center_frequency,
            gain_db=gain_db,
            repeat=repeat,
            channel=channel,
            verify=verify,
            **radio_options(pipe),
        )
        return RadioInput(radio, start, length, swap_iq)
    refuse_gain(location, gain_db)
    if not is_address(location):
        return FileSource(
            location,
            format=format,
            sample_rate=sample_rate,
            center_frequency=center_frequency,
            start=start,
            length=length,
            repeat=repeat,
            channel=channel,
            swap_iq=swap_iq,
            verify=verify,
        )
    from ...transport import PipeSource

    if repeat or channel:
        raise ParameterError(f"{location} is a pipe, which has one channel and cannot be repeated")
    if verify:
        raise ParameterError(f"{location} states no core:sha512 to check; leave out --verify")
    datatype = _wire_type(format or "cf32")
    if swap_iq and not datatype.is_complex:
        raise ParameterError(f"{datatype.name} is real, so there is no I and Q to swap")
    port = _wire_port("in", datatype)
    end = PipeSource(
        str(location), np.dtype(port.dtype), shape=port.shape, **_options(PipeSource, pipe)
    )
    steps: list[Block] = [Skip(start)] if start else []
    if length is not None:
        steps.append(Head(length))
        end._wanted = start + length
    if swap_iq or port.dtype not in (np.complex64, np.float32):
        steps.append(_FromWire(datatype, swap_iq))
    if stated := caller_tags(sample_rate, center_frequency):
        steps.append(_Stated(stated))
    return PipeInput(end, steps)


def open_sink(
    location: Location,
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    scale: float = 1.0,
    metadata: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    pipe: PipeOptions = None,
) -> "FileSink | PipeOutput":
    """Return a block that writes samples. The arguments are `FileSink`'s.

    For an address, `format` is the type on the wire, by default that of the stream. Rate and
    frequency go as tags; of `metadata`, only a recording's scenario does.
    """
    if radio_kind(location):
        raise ParameterError(f"{location} is a radio; write a file, for `cptdsp stream` to send")
    if not is_address(location):
        sink = FileSink(
            location,
            format=format,
            sample_rate=sample_rate,
            center_frequency=center_frequency,
            scale=scale,
            metadata=metadata,
            overwrite=overwrite,
        )
        for file in sink.files:
            check_output(file, overwrite=overwrite, inputs=key_files(pipe))
        return sink
    from ...transport import PipeSink

    steps: list[Block] = []
    if stated := caller_tags(sample_rate, center_frequency) + notes_tags(metadata or {}):
        steps.append(_Stated(stated))
    scale = real("scale", scale, above=0)
    if format:
        steps.append(_ToWire(_wire_type(format), scale))
    elif scale != 1:
        steps.append(MultiplyConstant(scale))
    return PipeOutput(steps, PipeSink(str(location), **_options(PipeSink, pipe)))


def is_live(location: Location) -> bool:
    """Whether samples come as they are made, so that Ctrl-C is a proper end for them."""
    return is_address(location) or is_pipe(Path(location).expanduser())


def input_files(location: Location, info: CaptureInfo | None, pipe: PipeOptions) -> list[Path]:
    """Return the files behind a source, which no output may replace."""
    redirected = [Path("/dev/stdin")] if str(location) == "-" else []
    return [*(info.files if info else ()), *redirected, *key_files(pipe)]


def key_files(pipe: PipeOptions) -> list[Path]:
    """Return the files that a pipe's options name."""
    keys = [(pipe or {}).get(name) for name in ("secret_key", "peer_key")]
    return [Path(key).expanduser() for key in keys if isinstance(key, str | os.PathLike)]


class PipeInput(HierarchicalBlock):
    """A `PipeSource`, which is `pipe`, and the conversions after it."""

    info = length = None

    def __init__(self, pipe: Any, steps: list[Block]) -> None:
        super().__init__(inputs=[], outputs=["out"])
        self.name, self.pipe = "input", pipe.named("pipe")
        self.connect(pipe, *steps, self["out"])


class RadioInput(HierarchicalBlock):
    """A radio's source, which is `radio`, and the conversions after it.

    If the radio fails, its stream ends, so that all that it gave is worked off. Call
    `raise_failure` after the run.
    """

    info = length = None

    def __init__(self, radio: RadioSource, start: int, length: int | None, swap_iq: bool) -> None:
        super().__init__(inputs=[], outputs=["out"])
        self.name, self.radio = "input", radio.named("radio")
        radio._fails_later = True
        self._wanted = math.inf if length is None else start + length
        steps: list[Block] = [Skip(start)] if start else []
        if length is not None:
            steps.append(Head(length))
        if swap_iq:
            steps.append(_FromWire(_wire_type("cf32"), swap_iq))
        self.connect(radio, *steps, self["out"])

    def raise_failure(self) -> None:
        if self.radio._failure and self.radio._aligner.delivered < self._wanted:
            raise self.radio._failure


def radio_options(pipe: PipeOptions) -> dict[str, Any]:
    """Return those of a pipe's options that a radio has too."""
    return {name: value for name, value in (pipe or {}).items() if name == "timeout_s"}


class PipeOutput(HierarchicalBlock):
    """A `PipeSink`, which is `pipe`, and the conversions before it."""

    files = ()

    def __init__(self, steps: list[Block], pipe: Any) -> None:
        super().__init__(inputs=["in"], outputs=[])
        self.name, self.pipe = "output", pipe.named("pipe")
        self.connect(self["in"], *steps, pipe)


def _options(end: type, options: PipeOptions) -> dict[str, Any]:
    from ...transport import PipeSink, PipeSource

    def names(kind: type) -> list[str]:
        parameters = inspect.signature(kind.__init__).parameters.values()  # type: ignore[misc]
        return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "shape"]

    known = dict.fromkeys(names(PipeSource) + names(PipeSink))
    for name in options or ():
        if name not in known:
            raise ParameterError(f"a pipe has no option {name!r}; {suggestion(name, known)}")
    return {name: value for name, value in (options or {}).items() if name in names(end)}


def _wire_type(format: str) -> Datatype:
    _, datatype = parse_format(format, ("sigmf", "wav", "npy"))
    if datatype is None or datatype.bits == 24:
        raise ParameterError(f"a pipe cannot carry {format}; choose a type such as cf32 or sc16")
    refuse_half_floats(datatype)
    return datatype


def _wire_port(name: str, datatype: Datatype) -> Port:
    value = datatype.value_dtype
    if datatype.is_complex and datatype.kind == "f":
        return Port(name, np.dtype(f"{value.byteorder}c{datatype.sample_bytes}"))
    return Port(name, value, shape=(2,) if datatype.is_complex else ())


class _FromWire(Block):
    def __init__(self, datatype: Datatype, swap_iq: bool) -> None:
        self._datatype, self._swap_iq = datatype, swap_iq
        self.inputs = (_wire_port("in", datatype),)
        self.outputs = (Port("out", np.complex64 if datatype.is_complex else np.float32),)

    def work(self, stored: Array) -> Array:
        samples = self.allocate(len(stored))
        decode(stored.reshape(-1).view(np.uint8).copy(), self._datatype, samples.view(np.float32))
        if self._swap_iq:
            swap_pairs(samples.view(np.float32))
        return samples


class _ToWire(Block):
    inputs = (Port("in", None),)

    def __init__(self, datatype: Datatype, scale: float) -> None:
        self._datatype, self._scale = datatype, scale
        self.outputs = (_wire_port("out", datatype),)

    def reset(self) -> None:
        self._clipped = 0
        port = self.inputs[0]
        if port.shape or (np.dtype(port.dtype).kind == "c" and not self._datatype.is_complex):
            raise WiringError(
                f"{self._datatype.name} cannot hold items of {port.type_name}; choose a complex "
                "format, and one channel"
            )

    def work(self, samples: Array) -> Array:
        stored = self.allocate(len(samples))
        values = np.asarray(samples, np.complex64 if self._datatype.is_complex else np.float32)
        raw = stored.reshape(-1).view(np.uint8)
        self._clipped += encode(values.view(np.float32), self._datatype, self._scale, raw)[0]
        return stored

    def flush(self) -> None:
        if self._clipped:
            warn(
                f"{self._clipped:,} values were clipped to fit {self._datatype.name}; "
                "give a smaller --scale (scale= in Python), or send floats"
            )


class _Stated(Block):
    """Puts the caller's tags, such as rate and frequency, in place of the stream's own."""

    inputs, outputs = (Port("in", None),), (Port("out", None),)

    def __init__(self, tags: list[Tag]) -> None:
        self._tags = tags

    def work(self, samples: Array) -> Array:
        for tag in self._tags if self.position == 0 else ():
            self.add_tag(*tag)
        return samples

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return None if any(tag.key == own.key for own in self._tags) else moved


class Counter(Block):
    """Counts in line. A `Probe` on a branch would keep the source going after a receiver left."""

    inputs, outputs = (Port("in", None),), (Port("out", None),)

    def __init__(self, progress: Callable[[int], object] | None) -> None:
        self._progress, self.count = progress, 0

    def work(self, samples: Array) -> Array:
        self.count += len(samples)
        if self._progress:
            self._progress(self.count)
        return samples
