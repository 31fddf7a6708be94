"""Rohde & Schwarz: an analyser's `.iq.tar` and a generator's `.wv`.

Both note the time by the instrument's own clock, in no stated zone, so it stays unknown.
"""

import functools
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from ...runtime.arrays import Array
from ..archives import Member
from ..datatypes import Datatype, find_datatype
from ..errors import CaptureError
from ..recording import Extent, PlainFile, Recording, as_count, as_number, present_part, stream_tags
from ..text import decode_text
from ..times import parse_time

_TAG = re.compile(rb"\s*\{([A-Za-z][\w ]*?)(?:-(\d{1,19}) *: *#|:([^}]*)\})")
_MAX_TAG_BYTES = 1 << 16
_MAX_TAGS = 10_000
_PLAIN_WAVEFORMS = ("SMU-WV", "SMU-MWV")
_SEGMENT_TAGS = ("MWV_SEGMENT_START", "MWV_SEGMENT_CLOCK")


def read_archive(path: Path, members: Sequence[Member]) -> Recording | None:
    """Read an iq-tar's samples, in volts. Return None if the archive is of another kind."""
    for member in members:
        if member.name.suffix.lower() == ".xml":
            text = decode_text(member.read_whole(), f"{path}/{member.name}")
            if "<RS_IQ_TAR_FileFormat" in text:
                return _iq_tar(path, _xml_fields(path, text), members)
    return None


def _xml_fields(path: Path, text: str) -> dict[str, str]:
    """Return the text of the first element of each name, the root's own children first."""
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it defines entities")
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise CaptureError(f"{path} has damaged XML ({error}); export it again") from None
    elements = reversed([*root, *root.iter()])
    return {each.tag.rpartition("}")[2]: (each.text or "").strip() for each in elements}


def _iq_tar(path: Path, fields: dict[str, str], members: Sequence[Member]) -> Recording:
    def wrong(key: str) -> CaptureError:
        return CaptureError(f"{path}: <{key}> is {fields.get(key)!r:.40}; export it again")

    form = fields.get("Format", "").lower()
    value = re.fullmatch(r"(f)loat(32|64)|(i)nt(8|16|32)", fields.get("DataType", "").lower())
    if form not in ("complex", "real", "polar"):
        raise wrong("Format")
    datatype = value and find_datatype("cr"[form == "real"] + "".join(value.groups("")))
    if not datatype or (form == "polar" and datatype.kind != "f"):
        raise wrong("DataType")
    if not (channels := as_count(fields.get("NumberOfChannels") or 1)):
        raise wrong("NumberOfChannels")
    if not (volts := as_number(fields.get("ScalingFactor") or 1, 1e20)):
        raise wrong("ScalingFactor")
    if (samples := as_count(fields.get("Samples"))) is None:
        raise wrong("Samples")
    name = PureWindowsPath(fields.get("DataFilename", "")).name
    data = next((each for each in members if each.name.name.lower() == name.lower()), None)
    if data is None:
        raise CaptureError(f"{path} lacks its samples, {name!r:.80}; export it again")

    extent = present_part(path, 0, samples * channels * datatype.sample_bytes, data.size)
    tags = stream_tags(
        as_number(fields.get("Clock")),
        as_number(fields.get("CenterFrequency")) or None,
        parse_time(fields.get("DateTime")),
    )
    notes = {"core:hw": fields.get("Name"), "core:description": fields.get("Comment")}
    metadata = {key: text for key, text in notes.items() if text}
    recording = Recording("iqtar", datatype, data, [extent], [path], channels, tags, metadata)
    recording.adjust = functools.partial(_to_volts, volts * datatype.full_scale, form == "polar")
    return recording


def _to_volts(factor: float, is_polar: bool, samples: Array) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if is_polar:
            samples[:] = samples.real * np.exp(1j * samples.imag)
        if factor != 1:
            samples *= np.float32(factor)


def read_waveform(path: Path) -> Recording:
    """Read a `.wv`: tags in braces, of which `WAVEFORM` holds pairs of 16 bits."""
    storage = PlainFile(path)
    with storage.open() as file:
        texts, blocks = _waveform_tags(file, storage.size)
    kind = texts.get("TYPE", "").partition(",")[0].strip()
    if kind.startswith("RAW16"):
        raise CaptureError(f"{path} is only an R&S header; open its .wvd file with --format sc16")
    if kind not in _PLAIN_WAVEFORMS or "WAVEFORM" not in blocks:
        raise CaptureError(
            f"{path} is an R&S file of type {kind!r:.40} with no plain waveform; it may be "
            "encrypted or cut short, so export it again as an SMU-WV file or an .iq.tar"
        )
    start, size = blocks["WAVEFORM"]
    tags = stream_tags(as_number(texts.get("CLOCK")))
    starts, clocks = (texts.get(key, "").split(",") for key in _SEGMENT_TAGS)
    if texts.get("MWV_SEGMENT_CLOCK_MODE") == "UNCHANGED" and len(set(clocks)) > 1:
        segments = zip(map(as_count, starts), map(as_number, clocks), strict=False)
        tags = [tag for at, rate in segments for tag in stream_tags(rate, at=at or 0)]
    metadata = {"core:description": texts["COMMENT"]} if texts.get("COMMENT") else {}
    extent = present_part(path, start, size, storage.size)
    return Recording("wv", Datatype(True, "i", 16), storage, [extent], [path], 1, tags, metadata)


def _waveform_tags(file: BinaryIO, size: int) -> tuple[dict[str, str], dict[str, Extent]]:
    """Return the tags that hold text, and where the binary ones are."""
    texts, blocks, position = {}, {}, 0
    for _ in range(_MAX_TAGS):
        file.seek(min(position, size))
        if not (tag := _TAG.match(file.read(_MAX_TAG_BYTES))):
            break
        name, position = tag[1].decode().strip().upper(), position + tag.end()
        if tag[2] is None:
            texts[name] = tag[3].decode("latin-1").strip()
        else:  # The length counts the "#", and a brace follows.
            blocks[name] = Extent(position, max(0, int(tag[2]) - 1))
            position += int(tag[2])
    return texts, blocks
