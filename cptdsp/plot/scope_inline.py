"""A scope's picture in a notebook: one output of the cell, which is replaced as the stream goes on.

As for a window, another process draws, so that drawing never holds up a stream. It is sent a
snapshot, and answers with the length of a PNG file and then the file.
"""

import base64
import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable

from .pictures import picture_bytes
from .scope_views import Snapshot, figure_of
from .scope_window import encoded, read_snapshot, start_process

# At this pace a few scopes stay well under the 1 MB a second that Jupyter's server lets through.
_REFRESH_S = 0.25
_DPI = 96


def inline_png(snapshot: Snapshot) -> bytes:
    return picture_bytes(figure_of(*snapshot), "png", dpi=_DPI)


class Inline:
    """The scope's end. A run that is over in a moment starts no process."""

    def __init__(self, title: str, snapshot: Callable[[], Snapshot]) -> None:
        from IPython.display import DisplayHandle

        self._title, self._handle = title, DisplayHandle()
        self._handle.display({"text/plain": f"{title}: no items yet"}, raw=True)
        self._process: subprocess.Popen[bytes] | None = None
        self._closing, self._starting = threading.Event(), threading.Lock()
        self._updater = threading.Thread(target=self._update, args=(snapshot,), daemon=True)
        self._updater.start()

    def show(self, png: bytes) -> None:
        bundle = {"text/plain": f"<{self._title}>", "image/png": base64.b64encode(png).decode()}
        self._handle.update(bundle, raw=True)

    def close(self) -> None:
        with self._starting:
            self._closing.set()
        if self._process is not None:
            self._process.kill()
        self._updater.join()

    def _update(self, snapshot: Callable[[], Snapshot]) -> None:
        self._closing.wait(_REFRESH_S)
        with self._starting:
            if self._closing.is_set():
                return
            self._process = process = start_process(serve, stdout=subprocess.PIPE)
        assert process.stdin is not None and process.stdout is not None
        drawn = b""
        with contextlib.suppress(OSError, ValueError), process:
            while not self._closing.is_set():
                if (request := encoded(snapshot())) != drawn:
                    process.stdin.write(drawn := request)
                    process.stdin.flush()
                    size = int(process.stdout.readline())
                    if len(png := process.stdout.read(size)) == size:
                        self.show(png)
                self._closing.wait(_REFRESH_S)
        process.wait()


def serve() -> None:
    """Be the process that draws, until the standard input ends."""
    if hasattr(os, "nice"):
        os.nice(10)
    with contextlib.suppress(ValueError):
        while True:
            png = inline_png(read_snapshot())
            sys.stdout.buffer.write(b"%d\n" % len(png) + png)
            sys.stdout.buffer.flush()
