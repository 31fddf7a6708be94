"""The files of the kernel cache: checked when read, written whole, and kept few.

There is no index, so processes that start together have nothing to quarrel over.
"""

import contextlib
import hashlib
import os
import re
import secrets
from pathlib import Path
from typing import NamedTuple

MOST_VERSIONS = 8
MOST_IN_FOLDER = 1000

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# An entry, also one that a killed process left half written; numba's own have other names.
_OUR_NAME = re.compile(r".*\.[0-9a-f]{24}\.nbc(\.tmp\.[0-9a-f]+)?")


class Entry(NamedTuple):
    """One file of the cache.

    Attributes:
        slot: names a kernel and its signature.
        version: a hash of all that the code in the file depends on.
    """

    folder: Path
    slot: str
    version: str

    @property
    def path(self) -> Path:
        return self.folder / f"{self.slot}.{self.version[:24]}.nbc"

    def read(self) -> bytes | None:
        """Return what was written; None if the file is missing, damaged or another's."""
        try:
            stored = self.path.read_bytes()
        except OSError:
            return None
        checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != self._checksum(data):
            return None
        with contextlib.suppress(OSError):
            os.utime(self.path)  # Those longest unused are the first to go.
        return data

    def write(self, data: bytes) -> None:
        """Store the data if the folder takes it, and make room."""
        draft = Path(f"{self.path}.tmp.{secrets.token_hex(8)}")
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._checksum(data) + data)
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)
            ours = [each for each in self.folder.iterdir() if _OUR_NAME.fullmatch(each.name)]
            _keep_latest([each for each in ours if each.name.startswith(self.slot)], MOST_VERSIONS)
            _keep_latest(ours, MOST_IN_FOLDER)

    def _checksum(self, data: bytes) -> bytes:
        return hashlib.sha256(self.version.encode() + data).digest()


def _keep_latest(files: list[Path], most: int) -> None:
    if len(files) > most:
        for each in sorted(files, key=_last_used)[:-most]:
            each.unlink(missing_ok=True)


def _last_used(file: Path) -> int:
    try:
        return file.stat().st_mtime_ns
    except OSError:  # Another process has just removed it.
        return 0
