"""A file of samples that is valid after each write, so a kill or a full disk spoils nothing."""

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..runtime.model.tags import Tag
from .datatypes import Datatype
from .errors import CaptureError, warn
from .outputs import Output, write_all, write_failure


class Writer:
    """Writes bare samples. A subclass adds a header of fixed size, or metadata.

    Attributes:
        stated: the first rate, frequency and time, under their tags' keys.
        samples: the whole samples written so far.
        rewritable: the file is not a pipe, so its header can be updated.
        committed: the files have taken the place of any old ones, as the first samples make them.
    """

    def __init__(
        self, path: Path, datatype: Datatype, channels: int, metadata: dict[str, Any]
    ) -> None:
        self.path, self.datatype, self.channels, self.metadata = path, datatype, channels, metadata
        self.item_bytes = datatype.sample_bytes * channels
        self.stated: dict[str, Any] = {}
        self.samples = 0
        self.committed = self._noted_change = False
        self._outputs: Sequence[Output] = ()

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

    def open(self, file: io.RawIOBase, outputs: Sequence[Output]) -> None:
        """Begin in `file`: a pipe, or the draft of the last of `outputs`."""
        self._file, self._outputs = file, outputs
        self.rewritable = file.seekable()
        header = self.header()
        self._data_start = len(header)
        self.append(header)

    def write(self, data: memoryview) -> None:
        try:
            self.append(data)
        except OSError:
            self._keep_whole_samples()
            raise
        self.samples += len(data) // self.item_bytes
        self.update_header()
        self._commit()

    def append(self, data: bytes | memoryview) -> None:
        write_all(self._file, data)

    def update_header(self) -> None:
        if self._data_start and self.rewritable:
            end = self._file.tell()
            self._file.seek(0)
            self.append(self.header())
            self._file.seek(end)

    def close(self) -> None:
        if not self.would_replace():
            self.finish()
            self._commit()

    def _commit(self) -> None:
        if not self.committed:
            for output in reversed(self._outputs):
                output.commit()
            self.committed = True

    def would_replace(self) -> bool:
        """Whether an old file is still there, and has something to lose."""
        paths = () if self.committed else [output.path for output in self._outputs]
        return any(path.is_file() and path.stat().st_size for path in paths)

    def _keep_whole_samples(self) -> None:
        if self.would_replace():
            return
        with contextlib.suppress(OSError):
            self.samples = max(0, self._file.tell() - self._data_start) // self.item_bytes
            if self.rewritable:
                self._file.seek(self._data_start + self.samples * self.item_bytes)
                self._file.truncate()
                self.update_header()
                self._commit()

    def failure(self, error: OSError) -> CaptureError:
        kept = ""
        if self.would_replace():
            kept = "; the old file is unchanged"
        elif self.committed and self.rewritable and self.samples:
            kept = f"; its first {self.samples:,} samples are saved and readable"
        return write_failure(self.path, error, kept)
