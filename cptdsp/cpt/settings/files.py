"""Scenario files: TOML with the names of the scenario's fields, or of the flags."""

import dataclasses
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ...captures.text import read_numbers, read_text
from ...runtime.errors import ParameterError, suggestion
from .checks import unknown_setting
from .fields import Settings
from .limits import PILOT_NAMES, PRIOR_NAMES

VERSION = 1

# The settings that may name a file: the words that they also take, and how to read the file.
_LISTS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "pilot": (PILOT_NAMES, {"complex_valued": True}),
    "path_gains_db": ((), {"heading": "gain"}),
    "prior": (PRIOR_NAMES, {"heading": "prob", "from_zero": True}),
    "signatures": ((), {"complex_valued": True, "table": True}),
}

# A scenario that is piped in has no folder of its own.
_PIPE_FOLDERS = (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))

# What word processors and spreadsheets put in place of plain characters.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ')
_DECIMAL_COMMA = re.compile(
    r"(?m)^([^#=\n]+=\s*[-+]?(?:0,\d+|\d+,(?!\d{3}\b)\d+))(?=(?:[eE][-+]?\d+)?\s*(?:#|$))"
)
_ESCAPED_LETTER = re.compile(r"\\(?:u|U000[01])[0-9a-fA-F]{4}")
_WINDOWS_PATH = re.compile(
    r'(?mi)^(\s*(?:pilot|prior|signatures|path[-_]gains\w*)\s*=\s*)"([^"\'\n]*)"'
)


def read_settings(
    path: str | os.PathLike[str], files: list[Path], kind: type[Settings]
) -> dict[str, Any]:
    """Return a file's scenario fields, and its `seed` if any; add each file read to `files`."""
    files.append(file := Path(path).expanduser())
    folder = Path() if file.parent in _PIPE_FOLDERS else file.parent
    table = _parse(path)
    if not table:
        raise ParameterError(f'{path} holds no settings; write lines such as scheme = "a-cpt-d"')
    if isinstance(table.get("scenario"), dict):
        table = {**table.pop("scenario"), **table}
    version = table.pop("version", VERSION)
    if version not in (VERSION, str(VERSION)):
        raise ParameterError(
            f"{path} has version {version!r}, and this cptdsp reads version {VERSION}; upgrade it"
        )
    known = [*(field.name for field in dataclasses.fields(kind)), "seed"]
    choices = {field.name for field in dataclasses.fields(kind) if field.metadata.get("choices")}
    settings: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        name = "path_gains_db" if name == "path_gains" else name
        if name not in known:
            raise ParameterError(f"{path}: {unknown_setting(key, known)}")
        if name in settings:
            raise ParameterError(f"{path}: {name} is set twice")
        if name in choices and isinstance(value, str):
            value = value.strip().lower()
        settings[name] = load_list(name, value, folder, files)
    return settings


def load_list(name: str, value: Any, folder: Path, files: list[Path]) -> Any:
    """Where a list, such as a pilot, is given as a file's name, return the file's numbers."""
    if not isinstance(value, str) or name not in _LISTS:
        return value
    words, reading = _LISTS[name]
    if value.lower() in words:
        return value.lower()
    # A backslash parts folders on Windows, and also begins a letter that a program has escaped.
    unescaped = _ESCAPED_LETTER.sub(lambda m: chr(int(m[0][2:], 16)), value)
    names = [each for text in (value, unescaped) for each in (text, text.replace("\\", "/"))]
    paths = [folder / Path(each).expanduser() for each in names]
    path = next((each for each in paths if each.exists()), paths[1])
    if words and not path.exists():
        raise ParameterError(
            f"the {name} {value!r} is neither a file nor a name; {suggestion(value, words)}"
        )
    files.append(path)
    return read_numbers(path, **reading)


def _parse(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = read_text(path)
    # Backslashes in a file's name are folders, not escapes.
    text = _WINDOWS_PATH.sub(lambda m: "{}'{}'".format(m[1], m[2].replace("\\\\", "\\")), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        text = _DECIMAL_COMMA.sub(lambda m: m[1].replace(",", "."), text.translate(_TYPOGRAPHY))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip():.80}" if line else ""
        raise ParameterError(
            f'{path} is not TOML: {error}{shown}; write lines such as scheme = "a-cpt-d" '
            "and xi = 0.01"
        ) from None
