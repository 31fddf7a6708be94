"""Finding the files that belong together, whatever the case of their extensions."""

import contextlib
import os
import re
import unicodedata
from pathlib import Path

from .errors import CaptureError

STANDARD_STREAM = Path("-")

_SCHEME = re.compile(r"(tcp|ipc)(?::/{0,2}|//)(.+)", re.IGNORECASE)
_RADIO = re.compile(r"(rtl_?tcp|soapy):/{0,2}(.+)", re.IGNORECASE)
# After any other word, a short number is more likely part of a name, as in "take_12:30".
_HOST_AND_PORT = re.compile(r"(localhost|\d+(\.\d+){3}|\*|):(\d{1,5}|\*)|[\w.-]+:\d{4,5}")


def is_pipe(path: Path) -> bool:
    return path == STANDARD_STREAM or (
        os.path.exists(path) and (path.is_fifo() or path.is_char_device())
    )


def refuse_address(name: object) -> None:
    """Refuse a file's name that is most likely a pipe's address, mistyped or out of place."""
    if not isinstance(name, str) or os.path.exists(name):
        return
    if parts := _RADIO.fullmatch(name):
        meant = f"{parts[1].lower().replace('rtltcp', 'rtl_tcp')}://{parts[2]}"
    elif parts := _SCHEME.fullmatch(name):
        meant = f"{parts[1].lower()}://{parts[2]}"
    elif _HOST_AND_PORT.fullmatch(name):
        meant = f"tcp://{name}"
    else:
        return
    if meant == name:
        kind = "radio" if _RADIO.fullmatch(name) else "pipe"
        raise CaptureError(
            f"{name} is a {kind}'s address, and a file is needed here; "
            "`cptdsp stream` joins the two"
        )
    raise CaptureError(
        f"{name} is not an address; did you mean {meant}? For a file, write ./{name}"
    )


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
