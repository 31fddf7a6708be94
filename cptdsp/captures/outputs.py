"""The checks that keep a command from destroying a file."""

import os
from collections.abc import Iterable
from pathlib import Path

from .errors import CaptureError, MissingFileError, OutputExistsError

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike | None] = ()
) -> Path:
    """Return `path` if it may be written: never one of `inputs`, and only new unless `overwrite`.

    Links and other spellings of an input count as that input. Devices and named pipes pass, as
    writing to them replaces nothing.
    """
    output = Path(path).expanduser()
    if output.is_dir():
        raise CaptureError(f"{output} is a folder; give the name of a file to write")
    if not output.parent.is_dir():
        raise MissingFileError(
            f"cannot write {output}: there is no folder {output.parent}; create it first"
        )
    if output.is_file():
        for source in inputs:
            if source is not None and os.path.exists(source) and output.samefile(source):
                raise OutputExistsError(f"{output} is also an input; write to another name")
        if not overwrite:
            raise OutputExistsError(
                f"{output} exists; choose another name, or replace it with --force "
                "(overwrite=True in Python)"
            )
    return output
