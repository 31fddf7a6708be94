"""Writing a file so that neither a failure nor a second writer can destroy what is there."""

import contextlib
import errno
import io
import itertools
import logging
import os
import shutil
import stat
import tempfile
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Self, cast

from ..interactive import cells
from .errors import CaptureError, MissingFileError, OutputExistsError
from .locks import NameLock

PathLike = str | os.PathLike[str]

_ACCESS_LIST = "system.posix_acl_access"
_STARTED = time.strftime("%Y%m%d-%H%M%S")


def check_output(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike | None] = ()
) -> Path:
    """Return `path` if it may be written: never one of `inputs`, and only new unless `overwrite`.

    Links and other spellings of an input count as that input. Devices and named pipes pass, as
    writing to them replaces nothing. So does what an earlier cell of a notebook wrote, which an
    `Output` sets aside.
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
        if not overwrite and not cells.is_from_earlier_cell(output):
            raise OutputExistsError(
                f"{output} exists; choose another name, or replace it with --force "
                "(overwrite=True in Python)"
            )
    if not os.access(output if output.exists() else _without_links(output).parent, os.W_OK):
        raise CaptureError(f"there is no permission to write {output}; write elsewhere")
    return output


class Output:
    """The sole right to write a file, from `check_output`'s test until `close`.

    New content goes to a draft, and the old file stays whole until `commit`. Its owner and
    permissions carry over, and a symbolic link is followed. A device or a named pipe is simply
    written to. Make the `Output` before the work that fills it, so that a refusal comes early.

    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with Output(Path(folder, "k.csv"), overwrite=False) as table:
    ...         table.write(b"k\\n3\\n")
    ...     table.path.read_bytes()
    b'k\\n3\\n'
    """

    def __init__(
        self, path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike | None] = ()
    ) -> None:
        self.path = Path(path).expanduser()
        self._target, self._overwrite = _without_links(self.path), overwrite
        # The lock makes this name ours, and any file that has it a killed writer's.
        mark = zlib.crc32(os.fsencode(self._target.name))
        self._draft_path = self._target.with_name(f".{self._target.name[:40]}.{mark:08x}.draft")
        self._file: io.FileIO | None = None
        self._is_draft = self._is_nameless = self._can_rename = self._is_committed = False
        self._cell = cells.execution_count()
        try:
            self._lock = None if self.path.is_char_device() else NameLock(self._target)
        except BlockingIOError:
            raise OutputExistsError(
                f"another block or program is writing {self.path}; give each its own file"
            ) from None
        try:
            check_output(self.path, overwrite=overwrite, inputs=inputs)
        except BaseException:
            self.close()
            raise

    def write(self, content: bytes) -> None:
        """Replace the whole file, or leave it as it was. This may be done again and again."""
        try:
            write_all(file := self.draft(), content)
            if self._is_draft:
                os.fsync(file.fileno())
            self.commit()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise write_failure(self.path, error) from error
        finally:
            self._close_file()

    def draft(self) -> io.FileIO:
        """Return an empty, unbuffered file. It stays open, and is the real one after `commit`."""
        self._close_file()
        if self.path.exists() and not self._target.is_file():
            self._file = io.FileIO(self.path, "w")
            return self._file
        self._is_draft = True
        try:
            self._file = self._draft_beside()
            self._can_rename = not self._target.exists() or self._copy_permissions(self._file)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            if self._file is None:  # A file may be writable in a folder that is not.
                with tempfile.TemporaryFile() as elsewhere:
                    self._file = io.FileIO(os.dup(elsewhere.fileno()), "r+")
            self._can_rename = False
        return self._file

    def commit(self) -> None:
        """Put the draft in the file's place."""
        if not self._is_draft:
            return
        assert self._file is not None
        if not self._overwrite:  # A program that knows nothing of our lock may have made it.
            check_output(self._target, overwrite=False)
            if cells.is_from_earlier_cell(self._target):
                _set_aside(self._target, self._cell)
        if not (self._can_rename and self._rename(self._file)):
            self._copy_in(self._file)
        self._remove_draft()
        self._overwrite = self._is_committed = True
        cells.note_written(self._target, self._cell, is_finished=False)

    def close(self) -> None:
        """Drop a draft that was not committed, and let others write the file."""
        try:
            self._close_file()
        finally:
            if self._is_committed:
                self._is_committed = False
                cells.note_written(self._target, self._cell, is_finished=True)
            if self._lock is not None:
                self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _draft_beside(self) -> io.FileIO:
        self._draft_path.unlink(missing_ok=True)
        mode = 0o600 if self._target.exists() else 0o666
        self._is_nameless = False
        if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
            with contextlib.suppress(OSError):  # With no name, not even a kill leaves it behind.
                descriptor = os.open(self._target.parent, os.O_TMPFILE | os.O_RDWR, mode)
                self._is_nameless = True
                return io.FileIO(descriptor, "r+")
        return io.FileIO(self._draft_path, "x+", opener=lambda name, how: os.open(name, how, mode))

    def _copy_permissions(self, draft: io.FileIO) -> bool:
        """Give the draft the old file's owner and permissions; return whether that can be done."""
        if os.name != "posix":  # Windows cannot rename over an open file anyway.
            return False
        old, descriptor = self._target.stat(), draft.fileno()
        os.chown(descriptor, old.st_uid, old.st_gid)
        if hasattr(os, "listxattr"):
            with contextlib.suppress(OSError):  # The folder's default list.
                os.removexattr(descriptor, _ACCESS_LIST)
            with contextlib.suppress(OSError):
                os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(self._target, _ACCESS_LIST))
        os.chmod(descriptor, stat.S_IMODE(old.st_mode))
        return True

    def _rename(self, draft: io.FileIO) -> bool:
        try:
            if self._is_nameless:
                # Only when given a descriptor does Python use the call that follows the link.
                descriptor = draft.fileno()
                os.link(f"/proc/self/fd/{descriptor}", self._draft_path, src_dir_fd=descriptor)
            self._draft_path.replace(self._target)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            return False  # Such as a file that is mounted by itself into a container.
        return True

    def _copy_in(self, draft: io.FileIO) -> None:
        """Write over the old file, once the room for that is certain."""
        size = draft.seek(0, os.SEEK_END)
        flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
        with open(os.open(self._target, flags, 0o666), "wb") as file:
            old_size = file.seek(0, os.SEEK_END)
            try:
                for start in range(old_size, size, 1 << 20):
                    write_all(cast(io.FileIO, file.raw), bytes(min(size - start, 1 << 20)))
            except OSError:
                file.raw.truncate(old_size)
                raise
            draft.seek(0)
            file.seek(0)
            shutil.copyfileobj(draft, file)
            file.truncate()
            os.dup2(file.fileno(), draft.fileno(), inheritable=False)

    def _close_file(self) -> None:
        file, self._file = self._file, None
        try:
            if file is not None:
                file.close()
        finally:
            self._remove_draft()

    def _remove_draft(self) -> None:
        if self._is_draft:
            with contextlib.suppress(OSError):
                self._draft_path.unlink()
        self._is_draft = False


def _set_aside(path: Path, cell: int | None) -> None:
    """Move a file to a folder named after the cell's run, where a pair's other half goes too."""
    for number in itertools.count(1):
        kept = path.parent / "earlier" / f"{_STARTED}-before-{cell}{f'-{number}' * (number > 1)}"
        if not os.path.lexists(kept / path.name):
            break
    kept.mkdir(parents=True, exist_ok=True)
    path.rename(kept / path.name)
    logging.getLogger("cptdsp").warning(
        "the earlier %s is now in %s; overwrite=True would replace it", path.name, kept
    )


def write_all(file: io.RawIOBase, data: bytes | memoryview) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) or 0 :]


def write_failure(path: Path, error: OSError, kept: str = "") -> CaptureError:
    if isinstance(error, CaptureError):
        return error
    return CaptureError(
        f"cannot write {path}: {error.strerror or error}{kept}; make room, or write elsewhere"
    )


def _without_links(path: Path) -> Path:
    return Path(os.path.realpath(path))
