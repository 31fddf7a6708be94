"""Finding the files that belong together, whatever the case of their extensions."""

import contextlib
import unicodedata
from pathlib import Path


def sibling(folder: Path, stem: str, extension: str) -> Path | None:
    """Return the file called `stem` + `extension`, the latter in any case, if there is one."""
    with contextlib.suppress(OSError):  # A name that is too long, or a folder we may not list.
        for spelling in (extension, extension.upper()):
            if (folder / (stem + spelling)).is_file():
                return folder / (stem + spelling)
        for path in folder.iterdir():
            head, tail = path.name[: -len(extension)], path.name[-len(extension) :]
            if tail.lower() == extension and same_name(head, stem) and path.is_file():
                return path
    return None


def same_name(first: str, second: str) -> bool:
    """Compare names as people see them: macOS and Linux spell accents differently."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
