"""Noticing that a capture has been written again since its headers were read."""

from pathlib import Path

from .datatypes import Datatype
from .errors import CaptureError
from .locate import open_recording
from .recording import Recording


class WatchedCapture:
    """Reads a capture's headers, and again whenever one of its files has changed."""

    def __init__(self, path: Path, container: str, datatype: Datatype | None, verify: bool) -> None:
        self._path, self._how = path.absolute(), (container, datatype, verify)
        self._note(open_recording(path, *self._how))

    def refresh(self) -> bool:
        """Bring `recording` up to date; return whether it was out of date."""
        if self._stamps == list(map(_stamp, self._files)):
            return False
        fresh = open_recording(self._path, *self._how)
        if _kind_of_stream(fresh) != self._kind:
            raise CaptureError(
                f"{self._path} has been written again, with another rate or kind of sample; "
                "make a new FileSource for it"
            )
        self._note(fresh)
        return True

    def _note(self, recording: Recording) -> None:
        self.recording, self._kind = recording, _kind_of_stream(recording)
        self._files = [file.absolute() for file in recording.files]
        self._stamps = list(map(_stamp, self._files))


def _kind_of_stream(recording: Recording) -> tuple[object, ...]:
    """Return what the blocks downstream may have been set up for."""
    info = recording.describe()
    return info.is_complex, info.channels, info.sample_rate


def _stamp(file: Path) -> tuple[int, ...]:
    try:
        facts = file.stat()
    except OSError:
        return ()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
