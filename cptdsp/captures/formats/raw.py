"""Bare samples. The name and a PortaPack sidecar are all there is to go by."""

import re
from dataclasses import replace
from pathlib import Path

from ..archives import Unpacked
from ..datatypes import COMMON_FORMATS, Datatype, find_datatype
from ..errors import CaptureError, warn
from ..names import parse_name
from ..paths import sibling
from ..recording import Extent, PlainFile, Recording, as_number, as_rate, stream_tags
from ..text import read_text

_SETTING = re.compile(r"^\W*(sample_rate|center_frequency)[\"']?\s*[=:](.*)", re.I | re.MULTILINE)


def named_datatype(name: str) -> Datatype | None:
    """Return the type that a name makes certain."""
    facts = parse_name(name)
    datatype = find_datatype(Path(name).suffix) or find_datatype(facts.format or "")
    return replace(datatype, is_complex=True) if datatype and facts.is_complex else datatype


def unknown_type(name: object) -> CaptureError:
    return CaptureError(
        f"nothing says how the samples of {name} are stored; give --format (format= in Python), "
        f"such as {COMMON_FORMATS}; `cptdsp record` writes cf32 by default"
    )


def read(path: Path, datatype: Datatype | None, packed: bool = False) -> Recording:
    name = Path(re.sub(r"(?i)\.(gz|xz|bz2)$", "", path.name))
    datatype = datatype or named_datatype(name.name)
    if datatype is None:
        raise unknown_type(path)
    storage = Unpacked(path) if packed else PlainFile(path)
    facts = parse_name(name.name)
    stated = {"sample_rate": facts.rate, "center_frequency": facts.frequency}
    files = [path]
    is_portapack = name.suffix.lower() in (".c16", ".c8")
    if is_portapack and (sidecar := sibling(path.parent, name.stem, ".txt")):
        stated |= _read_sidecar(sidecar)
        files.append(sidecar)
    tags = stream_tags(stated["sample_rate"], stated["center_frequency"], facts.time)
    return Recording("raw", datatype, storage, [Extent(0, storage.size)], files, tags=tags)


def _read_sidecar(path: Path) -> dict[str, float | None]:
    try:
        settings = _SETTING.findall(read_text(path))
    except (CaptureError, OSError) as error:
        warn(f"the sidecar was skipped: {error}")
        return {}
    stated: dict[str, float | None] = {}
    for key, text in ((key.lower(), text) for key, text in settings):
        text = text.partition("#")[0].strip().strip("\"';")
        value = as_rate(text) if key == "sample_rate" else as_number(text)
        # "500.000" is half a million in much of the world.
        if (
            value is None
            or re.fullmatch(r"\d{1,3}\.\d{3}", text)
            or stated.get(key, value) != value
        ):
            warn(f"{path}: {key}={text[:40]} is unclear; state it once, in Hz, in plain digits")
            value = None
        stated[key] = value
    return stated
