"""What every scope does: show a window where there is a screen, and else write a picture."""

import contextlib
import itertools
import logging
import os
import re
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..captures.errors import OutputExistsError
from ..captures.outputs import Output
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError, WiringError
from ..runtime.model.block import Sink
from ..runtime.model.parameters import real
from ..runtime.model.ports import Port
from .pictures import PICTURE_TYPES, save_picture
from .scope_views import SIZE_INCHES, View, draw
from .scope_window import Snapshot, Window, has_screen

_MOST_CHUNKS = 64
# Matplotlib is not safe on two threads at once.
_DRAWING = threading.Lock()
_LOG = logging.getLogger("cptdsp")


class Scope(Sink):
    """A sink that only keeps what it shows. All drawing is done elsewhere, or at the end.

    Attributes:
        picture: the file that was written, or None.
    """

    # The end of a run may wait for the user to close the window.
    blocking = True
    picture: Path | None = None
    _window: Window | None = None
    _output: Output | None = None

    def __init__(
        self, path: str | os.PathLike[str] | None, title: str | None, overwrite: bool
    ) -> None:
        self._file = None if path is None else Path(path).expanduser()
        self._title, self._overwrite = title, overwrite
        if self._file is not None and self._file.suffix.lower() not in PICTURE_TYPES:
            raise ParameterError(
                f"a scope's picture must end in {', '.join(PICTURE_TYPES)}: {path}"
            )

    def _keep(self, items: Array) -> None:
        raise NotImplementedError

    def _snapshot(self) -> Snapshot:
        """Return what there is to draw now. It is called from another thread."""
        raise NotImplementedError

    def open(self) -> None:
        if self._file is None:
            self._window = Window(self._snapshot) if has_screen() else None
        else:
            self._let_go()
            overwrite = self._overwrite or self._file == self.picture
            self._output = Output(self._file, overwrite=overwrite)

    def work(self, items: Array) -> None:
        self._keep(items)
        if self._window is not None and self._window.closed_by_user:
            self.finish()

    def flush(self) -> None:
        if self._window is not None and self._window.is_open and not self.stopping.is_set():
            _LOG.info("%s: the stream has ended; close the window to go on", self)
            while self._window.is_open and not self.stopping.wait(0.05):
                pass

    def close(self) -> None:
        window, self._window = self._window, None
        shown = window is not None and (window.is_open or window.closed_by_user)
        if window is not None:
            window.close()
        try:
            if not shown and self.position + len(self._snapshot()[1]):
                self._write_picture()
        finally:
            self._let_go()

    def _let_go(self) -> None:
        output, self._output = self._output, None
        if output is not None:
            output.close()

    def _write_picture(self) -> None:
        self._output = self._output or _unused_file(re.sub(r"[^\w-]", "_", str(self)))
        with _DRAWING:
            from matplotlib.figure import Figure

            figure = Figure(figsize=SIZE_INCHES, layout="constrained")
            draw(figure, *self._snapshot())
            save_picture(figure, self._output, dpi=120)
        self.picture = self._output.path
        if self._file is None:
            _LOG.warning("%s: there is no screen, so it wrote %s", self, self.picture)


def _unused_file(stem: str) -> Output:
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    while True:
        if not os.path.lexists(name := f"{next(names)}.png"):
            with contextlib.suppress(OutputExistsError):
                return Output(name, overwrite=False)


class SampleScope(Scope):
    """A scope that shows the newest `length` samples. It keeps the chunks, and copies nothing."""

    inputs: Sequence[Port] = (Port("in", None),)

    def _show(self, view: View, length: int) -> None:
        given = {"sample_rate": view.sample_rate, "center_frequency": view.center_frequency}
        bounds: dict[str, Any] = {"sample_rate": {"above": 0}, "center_frequency": {}}
        self._given: dict[str, Any] = {
            name: real(name, x, **bounds[name]) for name, x in given.items() if x is not None
        }
        self._view, self._length = view, length

    def reset(self) -> None:
        port = self.inputs[0]
        if port.shape or np.dtype(port.dtype).kind not in "biufc":
            raise WiringError(f"a scope shows one number at a time, not {port.type_name}")
        self._tagged: dict[str, Any] = {}
        self._chunks: deque[Array] = deque()
        self._held = 0
        # Replaced whole, so that the window's thread needs no lock: chunks, and items kept.
        self._newest: tuple[tuple[Array, ...], int] = ((), 0)

    def _keep(self, items: Array) -> None:
        for tag in self.input_tags[0]:
            name = {"rx_rate": "sample_rate", "rx_freq": "center_frequency"}.get(tag.key)
            if name and isinstance(tag.value, int | float) and 0 < tag.value < np.inf:
                self._tagged[name] = tag.value
            elif name:  # Unknown from here on.
                self._tagged = {key: x for key, x in self._tagged.items() if key != name}
        self._chunks.append(items)
        self._held += len(items)
        while self._held - len(self._chunks[0]) >= self._length:
            self._held -= len(self._chunks.popleft())
        if len(self._chunks) > _MOST_CHUNKS:
            self._chunks = deque([np.concatenate(self._chunks)[-self._length :]])
            self._held = len(self._chunks[0])
        self._newest = tuple(self._chunks), self._newest[1] + len(items)

    def _snapshot(self) -> Snapshot:
        chunks, kept = self._newest
        tails = [chunk[-self._length :] for chunk in chunks]
        items = np.concatenate([self.inputs[0].empty(), *tails])[-self._length :]
        # Spectra start on whole frames, so that a waterfall's rows stay as they are.
        items = items[(len(items) - kept) % (self._view.size or 1) :]
        first, title = (kept - len(items)) * self._view.every, self._title or str(self)
        return self._view._replace(title=title, first=first, **self._tagged | self._given), items
