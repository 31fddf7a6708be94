"""A scope's live window, in a process of its own so that drawing never holds up a stream.

The scope writes snapshots to the process's standard input: a line of JSON, then the items' bytes.
The process ends when that input does, so it never outlives the scope.
"""

import contextlib
import json
import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .scope_views import SIZE_INCHES, Snapshot, View, draw

_REFRESH_S = 0.1


def has_screen() -> bool:
    if os.environ.get("MPLBACKEND", "").lower() == "agg":
        return False
    always = sys.platform in ("darwin", "win32")
    return always or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def start_process(main: Callable[[], None], stdout: int | None = None) -> subprocess.Popen[bytes]:
    """Run a function of ours in a new interpreter, with a pipe to its standard input."""
    name = main.__name__
    code = (
        f"import sys; sys.path.append(sys.argv[1]); from {main.__module__} import {name}; {name}()"
    )
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, str(Path(__file__).parents[2])],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=subprocess.DEVNULL,
        # Ctrl-C is for the script, which then ends the process.
        start_new_session=True,
    )


def encoded(snapshot: Snapshot) -> bytes:
    view, items = snapshot
    return json.dumps([view, items.dtype.str, items.shape]).encode() + b"\n" + items.tobytes()


def read_snapshot() -> Snapshot:
    """Read what `encoded` gave from the standard input. At its end, raise a ValueError."""
    view, dtype, shape = json.loads(sys.stdin.buffer.readline())
    data = sys.stdin.buffer.read(np.dtype(dtype).itemsize * math.prod(shape))
    return View(*view), np.frombuffer(data, dtype).reshape(shape)


class Window:
    """The scope's end: starts the process, and sends it snapshots from a thread."""

    def __init__(self, snapshot: Callable[[], Snapshot]) -> None:
        self._process = start_process(show)
        self._closing = threading.Event()
        self._sender = threading.Thread(target=self._send, args=(snapshot,), daemon=True)
        self._sender.start()

    @property
    def is_open(self) -> bool:
        return self._process.poll() is None

    @property
    def closed_by_user(self) -> bool:
        return self._process.poll() == 0

    def close(self) -> None:
        self._closing.set()
        self._process.kill()
        self._process.wait()
        self._sender.join()

    def _send(self, snapshot: Callable[[], Snapshot]) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while not self._closing.wait(_REFRESH_S):
                pipe.write(encoded(snapshot()))
                pipe.flush()


def _receive(newest: list[Snapshot]) -> None:
    with contextlib.suppress(ValueError):
        while True:
            newest[:] = [read_snapshot()]
    os._exit(0)


def show() -> None:
    """Be the window. The exit status is 0 once it is closed, and 1 if none can be opened."""
    newest: list[Snapshot] = []
    threading.Thread(target=_receive, args=(newest,), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=SIZE_INCHES, layout="constrained")
    manager = figure.canvas.manager
    if manager is None or figure.canvas.required_interactive_framework is None:
        os._exit(1)
    drawn: list[object] = []

    def refresh() -> None:
        # An unchanged view is left alone, so that the user can zoom in on a finished run.
        if newest and drawn != [(snapshot := newest[0])[0], snapshot[1].tobytes()]:
            drawn[:] = [snapshot[0], snapshot[1].tobytes()]
            manager.set_window_title(snapshot[0].title)
            draw(figure, *snapshot)
            figure.canvas.draw_idle()

    timer = figure.canvas.new_timer(round(1000 * _REFRESH_S))
    timer.add_callback(refresh)
    timer.start()
    pyplot.show()
    os._exit(0)
