"""Deciding which format a path holds: by what the caller says, then by content, then by name."""

import re
from pathlib import Path

from .datatypes import Datatype
from .errors import CaptureError, MissingFileError, warn
from .formats import blue, gnuradio, npy, raw, sdrangel, sigmf, urh, wav
from .paths import sibling
from .recording import MAX_CHANNELS, Recording, warn_of_partial_sample

CONTAINERS = ("sigmf", "wav", "sdriq", "coco", "blue", "gnuradio", "npy")
_BY_EXTENSION = {f".{name}": name for name in ("wav", "sdriq", "coco", "blue", "npy")}
_ARCHIVE = re.compile(r"\.(sigmf|tar|tgz|zip|(sigmf|tar)\.(gz|xz|bz2))$", re.IGNORECASE)
_STEM_EXTENSIONS = (sigmf.META, sigmf.DATA, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COMPRESSED = (".gz", ".xz", ".bz2", ".zst", ".7z", ".rar", ".npz")
_NOT_DOWNLOADED = b"version https://git-lfs"


def open_recording(path: Path, container: str, datatype: Datatype | None) -> Recording:
    """Read the headers of a capture. `container` and `datatype` are what the caller states."""
    try:
        recording = _read(path, container, datatype)
    except CaptureError:
        raise
    except OSError as error:
        raise CaptureError(f"cannot read {error.filename or path}: {error.strerror}") from None
    if (datatype is not None and datatype.name != recording.datatype.name) or (
        datatype is not None and datatype.unused_bits
    ):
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
    if start.startswith(_NOT_DOWNLOADED):
        raise CaptureError(f"{path} is only a Git LFS pointer; fetch the file with git lfs pull")
    if container in ("", "sigmf") and (recording := _read_sigmf(path, container, datatype)):
        return recording
    if container in ("", "gnuradio") and (recording := _read_detached(path)):
        return recording

    container = container or _recognise(start) or _BY_EXTENSION.get(extension, "")
    if container in ("wav", "npy", "blue") and datatype and not _recognise(start):
        container = ""  # Bare samples under a misleading name.
    if container and not start:
        raise CaptureError(f"{path} is empty: it has no header and no samples; record it again")
    if container == "sdriq":
        return sdrangel.read(path, datatype)
    if container:
        return {"wav": wav, "coco": urh, "blue": blue, "gnuradio": gnuradio, "npy": npy}[
            container
        ].read(path)
    if extension in _COMPRESSED:
        raise CaptureError(f"{path} is compressed; unpack it, or pipe it in and give - as the name")
    if extension == ".txt" and (data := _beside(path, ".c16") or _beside(path, ".c8")):
        path = data
    elif extension == ".det" and (header := _beside(path, ".tmp") or _beside(path, ".blue")):
        return blue.read(header)
    return raw.read(path, datatype)


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _beside(path: Path, extension: str) -> Path | None:
    return sibling(path.parent, path.stem, extension)


def _recognise(start: bytes) -> str:
    for name, module in (("wav", wav), ("blue", blue), ("gnuradio", gnuradio), ("sdriq", sdrangel)):
        if module.recognises(start):
            return name
    return "npy" if start.startswith(npy.MAGIC) else ""


def _read_sigmf(path: Path, container: str, datatype: Datatype | None) -> Recording | None:
    extension = path.suffix.lower()
    if extension == ".sigmf-collection":
        raise CaptureError(f"{path} only lists recordings; open one of their .sigmf-meta files")
    if _ARCHIVE.search(path.name):
        return sigmf.read_archive(path, "", datatype)
    meta = _beside(path, sigmf.META) or sibling(path.parent, path.name, sigmf.META)
    if meta and (extension == sigmf.DATA or sigmf.describes(meta, path)):
        return sigmf.read_pair(meta, datatype)
    if extension == sigmf.DATA and datatype is None:
        raise MissingFileError(
            f"{path} has no metadata; put {path.stem}{sigmf.META} beside it, or give --format"
        )
    return sigmf.read_archive(path, "", datatype) if container else None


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
    """Read a SigMF recording that is named without its extension, or inside its archive."""
    for extension in _STEM_EXTENSIONS:
        if found := sibling(path.parent, path.name, extension):
            return _read(found, "", datatype)
    if path.is_dir():
        raise CaptureError(f"{path} is a folder; give the name of a capture in it")
    for parent in path.parents:
        if parent.is_file() and _ARCHIVE.search(parent.name):
            return sigmf.read_archive(parent, path.relative_to(parent).as_posix(), datatype)
    if path.suffix and (found := _beside(path, path.suffix.lower())):
        return _read(found, "", datatype)
    raise MissingFileError(f"there is no file {path}; check the name and the folder")
