"""SigMF pairs and archives.

The layout is worked out here, as the sigmf package misreads headers between captures, archives
of several recordings and upper-case datatypes, and refuses much that recorders really write.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from ..archives import Member
from ..datatypes import Datatype
from ..errors import CaptureError, MissingFileError
from ..paths import same_name, sibling
from ..recording import PlainFile, Recording
from ..text import decode_text, read_text
from .sigmf_document import Document

META, DATA = ".sigmf-meta", ".sigmf-data"


def read_pair(meta_path: Path, datatype: Datatype | None) -> Recording:
    document = Document(read_text(meta_path), str(meta_path))
    stem = meta_path.name[: -len(META)]
    data_path = None
    if document.dataset:
        named = Path(document.dataset)
        data_path = sibling(meta_path.parent, named.stem, named.suffix.lower())
    data_path = data_path or sibling(meta_path.parent, stem, DATA)
    if data_path is None:
        only = " is marked as metadata only, and" * (
            document.fields.get("core:metadata_only") is True
        )
        raise MissingFileError(
            f"{meta_path}{only} has no samples beside it; put {document.dataset or stem + DATA} "
            "in the same folder"
        )
    return document.recording(PlainFile(data_path), [meta_path, data_path], datatype)


def describes(meta_path: Path, data_path: Path) -> bool:
    """Whether metadata names this file, of some other format, as its dataset."""
    try:
        return same_name(Document(read_text(meta_path), "").dataset, data_path.name)
    except (CaptureError, OSError):
        return False


def read_archive(
    path: Path, members: Sequence[Member], choice: str, datatype: Datatype | None
) -> Recording | None:
    """Read the archive's only recording, or the one called `choice`; None if it has none."""
    metas = {str(m.name)[: -len(META)]: m for m in members if m.name.name.lower().endswith(META)}
    if not metas:
        return None
    choice = re.sub(r"(?i)\.sigmf-(meta|data)$", "", choice)
    stems = [stem for stem in metas if stem == choice] or [
        stem for stem in metas if not choice or f"/{stem}".endswith(f"/{choice}")
    ]
    if len(stems) != 1:
        names = [stem.removeprefix("./") for stem in metas]
        raise CaptureError(
            f"{path} holds these recordings: {', '.join(names[:8])}{', ...' * (len(names) > 8)}; "
            f"name one, as in {path}/{names[0]}"
        )
    meta = metas[stems[0]]
    name = f"{path}/{meta.name}"
    document = Document(decode_text(meta.read_whole(), name), name)
    wanted = [str(meta.name.parent / document.dataset).lower(), stems[0].lower() + DATA]
    by_name = {str(member.name).lower(): member for member in members}
    data = by_name.get(wanted[0]) or by_name.get(wanted[1])
    if data is None:
        raise CaptureError(f"{path} holds metadata but no samples; pack both files of the pair")
    return document.recording(data, [path], datatype)
