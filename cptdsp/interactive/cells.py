"""What is known of the notebook that this code runs in, if any, so that a cell can be run again.

IPython is never imported for this: in a notebook it is loaded already.
"""

import contextlib
import os
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple


class Execution(NamedTuple):
    """One run of one cell.

    Attributes:
        cell: the front end's name for the cell, which outlasts edits; failing that, its code.
    """

    cell: str
    request: str


def notebook_shell() -> Any:
    """Return the IPython shell of a Jupyter kernel, or None anywhere else."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    # Spyder's console has a kernel too, but cannot update what it has shown.
    is_console = type(shell).__name__ == "SpyderShell"
    return shell if getattr(shell, "kernel", None) is not None and not is_console else None


def present_execution() -> Execution | None:
    """Return the run of a cell that the caller is part of. A thread or a widget has none."""
    shell = notebook_shell()
    if shell is None or threading.current_thread() is not threading.main_thread():
        return None
    with contextlib.suppress(AttributeError, KeyError, TypeError):
        request = shell.get_parent()
        code = request["content"]["code"]
        cell = (request.get("metadata") or {}).get("cellId") or code
        return Execution(str(cell), request["header"]["msg_id"])
    return None


class _Written(NamedTuple):
    execution_count: int
    # The file's inode, and once it is finished its size and time.
    stamp: tuple[int, ...]


_written: dict[str, _Written] = {}


def execution_count() -> int | None:
    """Return the number that the notebook gives the present cell's run, from any thread."""
    return getattr(notebook_shell(), "execution_count", None)


def note_written(path: Path, count: int | None, *, is_finished: bool) -> None:
    """Remember that the cell with that `execution_count`, if any, wrote a file."""
    if count is not None:
        stamp = _stamp(path)
        _written[os.path.realpath(path)] = _Written(count, stamp if is_finished else stamp[:1])


def is_from_earlier_cell(path: Path) -> bool:
    """Whether an earlier run of a cell wrote this file, and nothing has changed it since."""
    count, stamp = _written.get(os.path.realpath(path), (None, ()))
    return bool(stamp) and count != execution_count() and stamp == _stamp(path)[: len(stamp)]


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns
