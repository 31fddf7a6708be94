"""A worker's warnings, log records, printing and waits for kernels, passed on to the caller."""

import functools
import io
import logging
import sys
import warnings
from collections.abc import Callable
from typing import Any

from ...runtime.errors import BlockError
from ...runtime.kernels import waiting

Send = Callable[..., None]
_shown_warnings: dict[Any, Any] = {}


def log_levels() -> dict[str, int]:
    """Return the levels that have been set, so that a worker sends only what would be shown."""
    loggers = [logging.root, *list(logging.root.manager.loggerDict.values())]
    return {
        each.name: each.level for each in loggers if isinstance(each, logging.Logger) and each.level
    }


def capture(send: Send, levels: dict[str, int]) -> None:
    """In a worker: from now on, call `send(kind, *details)` in place of showing anything."""

    def send_warning(message: Any, category: Any, filename: str, line: int, *_: Any) -> None:
        send("warning", str(message), category, filename, line)

    # The caller's filters decide.
    warnings.simplefilter("always")
    warnings.showwarning = send_warning  # type: ignore[assignment]
    # The caller says once for all that they compile, and keeps their waits out of its rates.
    waiting.announce = functools.cache(functools.partial(send, "compiling"))
    waiting.note = functools.partial(send, "wait")
    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)
    logging.root.addHandler(_LogSender(send))
    for name in ("stdout", "stderr"):
        buffer = io.BufferedWriter(_PrintSender(send, name))
        text = io.TextIOWrapper(buffer, "utf-8", "backslashreplace", "\n", line_buffering=True)
        setattr(sys, name, text)


class _LogSender(logging.Handler):
    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send("log", record.name, record.levelno, self.format(record))


class _PrintSender(io.RawIOBase):
    def __init__(self, send: Send, stream: str) -> None:
        self._send, self._stream = send, stream

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._send("print", self._stream, bytes(data))
        return len(data)


def replay(process: str, kind: str, *details: Any) -> None:
    """In the caller's process: show what a worker sent."""
    shows: dict[str, Callable[..., None]] = {
        "warning": _warn,
        "log": _log,
        "print": _print,
        "compiling": lambda _: waiting.announce(),
        # All processes of a host read one `perf_counter`.
        "wait": lambda _, start, end: waiting.note(start, end),
    }
    shows[kind](process, *details)


def _warn(process: str, text: str, category: type[Warning], filename: str, line: int) -> None:
    try:
        warnings.warn_explicit(text, category, filename, line, registry=_shown_warnings)
    except Warning as error:  # A filter has made it an error.
        raise BlockError(f"{category.__name__}: {text} (in process {process!r})") from error


def _log(process: str, logger: str, level: int, text: str) -> None:
    logging.getLogger(logger).log(level, "%s: %s", process, text)


def _print(process: str, name: str, data: bytes) -> None:
    stream = getattr(sys, name)
    if stream is None:
        return
    try:
        stream.write(data.decode())
    except UnicodeError:
        if hasattr(stream, "buffer"):
            stream.buffer.write(data)
        else:
            stream.write(data.decode(errors="replace"))
    stream.flush()
