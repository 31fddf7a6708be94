"""Deciding which format a path holds: by content, then by what the caller says, then by name."""

import re
from collections.abc import Callable
from pathlib import Path

from .archives import DAMAGE, damaged, list_members, unpacked_start
from .datatypes import Datatype
from .errors import CaptureError, MissingFileError, warn
from .formats import blue, gnuradio, matlab, npy, raw, rohde_schwarz, sdrangel, sigmf, urh, wav
from .formats.signatures import START_BYTES, identify, refusal
from .paths import sibling
from .recording import MAX_CHANNELS, Recording, warn_of_partial_sample

_READERS: dict[str, Callable[[Path], Recording]] = {
    "wav": wav.read,
    "coco": urh.read,
    "blue": blue.read,
    "gnuradio": gnuradio.read,
    "npy": npy.read,
    "wv": rohde_schwarz.read_waveform,
    "mat": matlab.read,
}
CONTAINERS = ("sigmf", "sdriq", *_READERS, "iqtar")
_BY_EXTENSION = {f".{name}": name for name in ("wav", "sdriq", "coco", "blue", "npy", "mat")}
_ARCHIVE = re.compile(r"\.(sigmf|tar|tgz|zip|(sigmf|tar)\.(gz|xz|bz2))$", re.IGNORECASE)
_STEM_EXTENSIONS = (sigmf.META, sigmf.DATA, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_PACKERS = ("gzip", "xz", "bzip2")
_PACKED_EXTENSIONS = (".gz", ".xz", ".bz2", ".zst", ".7z", ".rar", ".npz")
# Their samples are converted by what the header says, so no other type can be laid over them.
_CONVERTED = ("iqtar", "mat")


def open_recording(
    path: Path, container: str, datatype: Datatype | None, verify: bool = False
) -> Recording:
    """Read the headers of a capture. `container` and `datatype` are what the caller states."""
    try:
        recording = _read(path, container, datatype)
        if verify:
            recording.verify(path)
    except CaptureError:
        raise
    except OSError as error:
        raise CaptureError(
            f"cannot read {error.filename or path}: {error.strerror or error}"
        ) from None
    except DAMAGE as error:
        raise damaged(path, error) from None
    if (datatype is not None and datatype.name != recording.datatype.name) or (
        datatype is not None and datatype.unused_bits
    ):
        own = recording.datatype
        if recording.container in _CONVERTED and datatype.name[1:] != own.name[1:]:
            raise CaptureError(f"{path} holds {own.name}, not {datatype.name}; leave out --format")
        if recording.planar and datatype.is_complex != recording.datatype.is_complex:
            raise CaptureError(f"{path} stores its channels apart; save them as one complex array")
        recording.reinterpret(datatype)
    if recording.channels > MAX_CHANNELS:
        raise CaptureError(
            f"{path} claims {recording.channels:,} channels, and the limit is {MAX_CHANNELS:,}; "
            "check its header"
        )
    warn_of_partial_sample(path, recording.data_bytes % recording.item_bytes)
    return recording


def _read(path: Path, container: str, datatype: Datatype | None) -> Recording:
    if not path.is_file():
        return _read_by_stem(path, datatype)
    extension = path.suffix.lower()
    if extension == sigmf.META:
        return sigmf.read_pair(path, datatype)
    start = _first_bytes(path)
    found = identify(start)
    if found in ("lfs", "zstd", "mat73"):  # Whatever their names promise.
        raise refusal(path, found)
    if container in ("", "sigmf") and (recording := _read_sigmf(path, container, datatype)):
        return recording
    if container in ("", "gnuradio") and (recording := _read_detached(path)):
        return recording

    named = container or _BY_EXTENSION.get(extension, "")
    if found in _PACKERS and named != "coco":
        return _read_packed(path, datatype)
    if named == "iqtar" or (found in ("tar", "zip") and named != "coco"):
        return _read_archive(path, datatype)
    if found and found not in (*CONTAINERS, *_PACKERS, "tar", "zip"):
        raise refusal(path, found)
    container = found if found in CONTAINERS else named
    if container in ("wav", "npy", "blue", "mat") and datatype and not found:
        container = ""  # Bare samples under a misleading name.
    if container and not start:
        raise CaptureError(f"{path} is empty: it has no header and no samples; record it again")
    if container == "sdriq":
        return sdrangel.read(path, datatype)
    if container:
        return _READERS[container](path)
    if extension in _PACKED_EXTENSIONS:
        raise CaptureError(
            f"{path} is named as compressed, but does not begin so; copy it again, or rename it"
        )
    if extension == ".txt" and (data := _beside(path, ".c16") or _beside(path, ".c8")):
        path = data
    elif extension == ".det" and (header := _beside(path, ".tmp") or _beside(path, ".blue")):
        return blue.read(header)
    return raw.read(path, datatype)


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def _beside(path: Path, extension: str) -> Path | None:
    return sibling(path.parent, path.stem, extension)


def _read_packed(path: Path, datatype: Datatype | None) -> Recording:
    inner = identify(unpacked_start(path, START_BYTES))
    if inner == "tar":
        return _read_archive(path, datatype)
    if inner:
        raise refusal(f"what is compressed in {path}", inner, "unpack it, and open the result")
    return raw.read(path, datatype, packed=True)


def _read_archive(path: Path, datatype: Datatype | None, choice: str = "") -> Recording:
    members = list_members(path)
    recording = sigmf.read_archive(path, members, choice, datatype)
    if recording := recording or rohde_schwarz.read_archive(path, members):
        return recording
    raise CaptureError(
        f"{path} is an archive with no SigMF or R&S recording; unpack it and open the file inside"
    )


def _read_sigmf(path: Path, container: str, datatype: Datatype | None) -> Recording | None:
    extension = path.suffix.lower()
    if extension == ".sigmf-collection":
        raise CaptureError(f"{path} only lists recordings; open one of their .sigmf-meta files")
    if _ARCHIVE.search(path.name):
        return _read_archive(path, datatype)
    meta = _beside(path, sigmf.META) or sibling(path.parent, path.name, sigmf.META)
    if meta and (extension == sigmf.DATA or sigmf.describes(meta, path)):
        return sigmf.read_pair(meta, datatype)
    if extension == sigmf.DATA and datatype is None:
        raise MissingFileError(
            f"{path} has no metadata; put {path.stem}{sigmf.META} beside it, or give --format"
        )
    return _read_archive(path, datatype) if container else None


def _read_detached(path: Path) -> Recording | None:
    if path.suffix.lower() == ".hdr" and gnuradio.recognises(_first_bytes(path)):
        if not path.with_suffix("").is_file():
            raise MissingFileError(f"{path} holds only headers; put {path.stem} beside it")
        return gnuradio.read(path.with_suffix(""), path)
    header = sibling(path.parent, path.name, ".hdr")
    if header is None or gnuradio.recognises(_first_bytes(path)):
        return None
    if gnuradio.recognises(_first_bytes(header)):
        return gnuradio.read(path, header)
    warn(f"{header} was skipped, as it does not begin with a GNU Radio header")
    return None


def _read_by_stem(path: Path, datatype: Datatype | None) -> Recording:
    """Read a SigMF recording that is named without its extension, or a part of a file."""
    for extension in _STEM_EXTENSIONS:
        if found := sibling(path.parent, path.name, extension):
            return _read(found, "", datatype)
    if path.is_dir():
        raise CaptureError(f"{path} is a folder; give the name of a capture in it")
    for parent in path.parents:
        if parent.is_file() and _ARCHIVE.search(parent.name):
            return _read_archive(parent, datatype, path.relative_to(parent).as_posix())
    if path.parent.is_file() and path.parent.suffix.lower() == ".mat":
        return matlab.read(path.parent, path.name)
    if path.suffix and (found := _beside(path, path.suffix.lower())):
        return _read(found, "", datatype)
    raise MissingFileError(f"there is no file {path}; check the name and the folder")
