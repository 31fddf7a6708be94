"""A file of samples that is valid after each write, so a kill or a full disk spoils nothing."""

import contextlib
import os
import stat
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..runtime.model.tags import Tag
from .datatypes import Datatype
from .errors import CaptureError, warn

STANDARD_STREAM = Path("-")


class Writer:
    """Writes bare samples. A subclass adds a header of fixed size, or metadata.

    Attributes:
        stated: the first rate, frequency and time, under their tags' keys.
        samples: the whole samples written so far.
        rewritable: the file is not a pipe, so its header can be updated.
    """

    def __init__(
        self, path: Path, datatype: Datatype, channels: int, metadata: dict[str, Any]
    ) -> None:
        self.path, self.datatype, self.channels, self.metadata = path, datatype, channels, metadata
        self.item_bytes = datatype.sample_bytes * channels
        self.stated: dict[str, Any] = {}
        self.samples = 0
        self._noted_change = False

    @staticmethod
    def check(datatype: Datatype) -> None:
        """Refuse a type that the format cannot hold."""

    def prepare(self) -> None:
        """Settle the header from `stated`. No file has been touched yet."""

    def header(self) -> bytes:
        return b""

    def finish(self) -> None:
        """Write what follows the samples."""

    def note(self, tags: Sequence[Tag]) -> None:
        """Take the tags of the samples that come next."""
        for tag in tags:
            if tag.offset == 0:
                self.stated[tag.key] = tag.value
            elif tag.key == "rx_rate" and self.stated.get(tag.key, tag.value) != tag.value:
                if not self._noted_change:
                    warn(f"the rate changes at sample {tag.offset:,}, but {self.path} states one")
                self._noted_change = True

    def open(self) -> None:
        self.prepare()
        if self.path == STANDARD_STREAM:
            sys.stdout.flush()
            self._file = os.fdopen(os.dup(1), "wb", buffering=0)
        else:
            self._file = self.path.open("wb", buffering=0)
        is_regular = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self.rewritable = is_regular and self.path != STANDARD_STREAM
        header = self.header()
        self._data_start = len(header)
        try:
            self.append(header)
        except OSError:
            self._file.close()
            raise

    def write(self, data: memoryview) -> None:
        try:
            self.append(data)
        except OSError:
            if self.rewritable:
                self._keep_whole_samples()
            raise
        self.samples += len(data) // self.item_bytes
        self.update_header()

    def append(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) or 0 :]

    def update_header(self) -> None:
        if self._data_start and self.rewritable:
            end = self._file.tell()
            self._file.seek(0)
            self.append(self.header())
            self._file.seek(end)

    def close(self) -> None:
        with self._file:
            self.finish()

    def _keep_whole_samples(self) -> None:
        with contextlib.suppress(OSError):
            self.samples = (self._file.tell() - self._data_start) // self.item_bytes
            self._file.seek(self._data_start + self.samples * self.item_bytes)
            self._file.truncate()
            self.update_header()

    def failure(self, error: OSError) -> CaptureError:
        kept = f"; its first {self.samples:,} samples are saved and readable" * bool(self.samples)
        return CaptureError(
            f"cannot write {self.path}: {error.strerror or error}{kept}; "
            "make room, or write elsewhere"
        )
