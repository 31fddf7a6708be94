"""What every scope does: show itself in a notebook or a window, and else write a picture."""

import contextlib
import itertools
import logging
import os
import re
import string
import threading
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..captures.errors import OutputExistsError
from ..captures.outputs import Output
from ..interactive import cells
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError, WiringError
from ..runtime.model.block import Sink
from ..runtime.model.parameters import real, whole
from ..runtime.model.ports import Port
from .pictures import PICTURE_TYPES, save_picture
from .scope_inline import Inline, inline_png
from .scope_views import Snapshot, View, figure_of
from .scope_window import Window, has_screen

Traces = int | Sequence[str]
Limits = tuple[float, float] | None

_MOST_CHUNKS = 64
# Matplotlib has this many colours.
_MOST_TRACES = 10
# Matplotlib is not safe on two threads at once.
_DRAWING = threading.Lock()
_TURNS = itertools.count(1)
_LOG = logging.getLogger("cptdsp")


class Scope(Sink):
    """A sink that only keeps what it shows. All drawing is done elsewhere, or at the end.

    Attributes:
        picture: the file that was written, or None.
    """

    # The end of a run may wait for the user to close the window.
    blocking = True
    picture: Path | None = None
    _mixes_any_types = _shows_inline = True
    _window: Window | None = None
    _inline: Inline | None = None
    _output: Output | None = None

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        title: str | None,
        overwrite: bool,
        traces: Traces,
        limits: Limits,
    ) -> None:
        self._file = None if path is None else Path(path).expanduser()
        self._title, self._overwrite = title, overwrite
        # A notebook shows scopes as they open, which is thus in the order they were made.
        self._turn_to_open = next(_TURNS)
        self._names, self._limits = _trace_names(traces), _checked_limits(limits)
        self.inputs = [Port(name, None) for name in self._names or ["in"]]
        if self._file is not None and self._file.suffix.lower() not in PICTURE_TYPES:
            raise ParameterError(
                f"a scope's picture must end in {', '.join(PICTURE_TYPES)}: {path}"
            )

    def _keep(self, *traces: Array) -> None:
        raise NotImplementedError

    def _snapshot(self) -> Snapshot:
        """Return what there is to draw now. It is called from another thread."""
        raise NotImplementedError

    def _filled_in(self, view: View) -> View:
        kinds = "".join(np.dtype(port.dtype).kind for port in self.inputs)
        title = self._title or str(self)
        return view._replace(title=title, names=self._names, kinds=kinds, limits=self._limits)

    def reset(self) -> None:
        for port in self.inputs:
            if port.shape or np.dtype(port.dtype).kind not in "biufc":
                raise WiringError(f"a scope shows one number at a time, not {port.type_name}")

    def open(self) -> None:
        if self._file is not None:
            self._let_go()
            is_ours = self._file == self.picture or cells.is_from_earlier_cell(self._file)
            self._output = Output(self._file, overwrite=self._overwrite or is_ours)
        if cells.notebook_shell():
            self._inline = Inline(self._title or str(self), self._snapshot)
        elif self._file is None and has_screen():
            self._window = Window(self._snapshot)

    def work(self, *traces: Array) -> None:
        self._keep(*traces)
        if self._window is not None and self._window.closed_by_user:
            self.finish()

    def flush(self) -> None:
        if self._window is not None and self._window.is_open and not self.stopping.is_set():
            _LOG.info("%s: the stream has ended; close the window to go on", self)
            while self._window.is_open and not self.stopping.wait(0.05):
                pass

    def close(self) -> None:
        window, inline, self._window, self._inline = self._window, self._inline, None, None
        shown = window is not None and (window.is_open or window.closed_by_user)
        try:
            if live := window or inline:
                live.close()
            if not self.position + len(self._snapshot()[1]):
                return
            if self._file is not None or not (shown or inline):
                self._write_picture()
            if inline is not None:
                with _DRAWING:
                    inline.show(inline_png(self._snapshot()))
        finally:
            self._let_go()

    def _let_go(self) -> None:
        output, self._output = self._output, None
        if output is not None:
            output.close()

    def _write_picture(self) -> None:
        self._output = self._output or _unused_file(re.sub(r"[^\w-]", "_", str(self)))
        with _DRAWING:
            save_picture(figure_of(*self._snapshot()), self._output, dpi=120)
        self.picture = self._output.path
        if self._file is None:
            _LOG.warning("%s: there is no screen, so it wrote %s", self, self.picture)


def _trace_names(traces: Traces) -> tuple[str, ...]:
    if isinstance(traces, str) or not isinstance(traces, Iterable):
        count = whole("traces, unless it is a list of names,", traces, 1, _MOST_TRACES)
        return tuple(string.ascii_lowercase[:count]) if count > 1 else ()
    names = tuple(itertools.islice(traces, _MOST_TRACES + 1))
    are_names = all(isinstance(name, str) and name for name in names)
    if not (are_names and 1 <= len(set(names)) == len(names) <= _MOST_TRACES):
        raise ParameterError(
            f"traces must be 1 to {_MOST_TRACES} different names, not {names!r:.80}"
        )
    return names


def _checked_limits(limits: Limits) -> Limits:
    if limits is None:
        return None
    try:
        low, high = limits
    except (TypeError, ValueError):
        raise ParameterError(f"limits must be a pair (low, high), not {limits!r:.60}") from None
    low = real("the lower limit", low, above=-1e300)
    return low, real("the upper limit", high, above=low, below=1e300)


def _unused_file(stem: str) -> Output:
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    while True:
        if not os.path.lexists(name := f"{next(names)}.png"):
            with contextlib.suppress(OutputExistsError):
                return Output(name, overwrite=False)


class SampleScope(Scope):
    """A scope that shows the newest `length` samples. It keeps the chunks, and copies nothing."""

    def _show(self, view: View, length: int) -> None:
        given = {"sample_rate": view.sample_rate, "center_frequency": view.center_frequency}
        bounds: dict[str, Any] = {"sample_rate": {"above": 0}, "center_frequency": {}}
        self._given: dict[str, Any] = {
            name: real(name, x, **bounds[name]) for name, x in given.items() if x is not None
        }
        self._view, self._length = view, length

    def reset(self) -> None:
        super().reset()
        self._tagged: dict[str, Any] = {}
        self._chunks: deque[tuple[Array, ...]] = deque()
        self._held = 0
        # Replaced whole, so that the window's thread needs no lock: chunks, and items kept.
        self._newest: tuple[tuple[tuple[Array, ...], ...], int] = ((), 0)

    def _keep(self, *traces: Array) -> None:
        for tag in self.input_tags[0]:
            name = {"rx_rate": "sample_rate", "rx_freq": "center_frequency"}.get(tag.key)
            if name and isinstance(tag.value, int | float) and 0 < tag.value < np.inf:
                self._tagged[name] = tag.value
            elif name:  # Unknown from here on.
                self._tagged = {key: x for key, x in self._tagged.items() if key != name}
        self._chunks.append(traces)
        self._held += len(traces[0])
        while self._held - len(self._chunks[0][0]) >= self._length:
            self._held -= len(self._chunks.popleft()[0])
        if len(self._chunks) > _MOST_CHUNKS:
            parts = zip(*self._chunks, strict=True)
            self._chunks = deque([tuple(np.concatenate(each)[-self._length :] for each in parts)])
            self._held = len(self._chunks[0][0])
        self._newest = tuple(self._chunks), self._newest[1] + len(traces[0])

    def _columns(self, chunks: Iterable[Sequence[Array]]) -> Array:
        """Join the newest items of some chunks, with a column for each trace."""
        tails = ([items[-self._length :] for items in chunk] for chunk in chunks)
        parts = zip([port.empty() for port in self.inputs], *tails, strict=True)
        return np.column_stack([np.concatenate(each)[-self._length :] for each in parts])

    def _view_from(self, first: int) -> View:
        return self._filled_in(self._view)._replace(first=first, **self._tagged | self._given)

    def _snapshot(self) -> Snapshot:
        chunks, kept = self._newest
        items = self._columns(chunks)
        # Spectra start on whole frames, so that a waterfall's rows stay as they are.
        items = items[(len(items) - kept) % (self._view.size or 1) :]
        return self._view_from((kept - len(items)) * self._view.every), items
