"""The wait for kernels to compile or load: telling the user, and keeping it out of a rate."""

import collections
import contextlib
import functools
import logging
import os
import sys
import threading
import time

_NOTICE = "compiling kernels; later runs load them from a cache"
# Anything shorter only looked up what was there.
_SHORTEST_S = 2e-4

# The start and end of the latest waits.
_waits: collections.deque[tuple[float, float]] = collections.deque(maxlen=10_000)


class _Thread(threading.local):
    depth, start = 0, 0.0


_this_thread = _Thread()


def begin() -> None:
    """Note that this thread asks for the compiler, which it may hold already."""
    if not _this_thread.depth:
        _this_thread.start = time.perf_counter()
    _this_thread.depth += 1


def end() -> None:
    if _this_thread.depth == 1 and (now := time.perf_counter()) - _this_thread.start > _SHORTEST_S:
        note(_this_thread.start, now)
    _this_thread.depth = max(_this_thread.depth - 1, 0)


def note(start: float, end: float) -> None:
    _waits.append((start, end))


def seconds_between(start: float, end: float) -> float:
    """Return for how much of this time any thread was waiting, by `time.perf_counter`."""
    total = 0.0
    for first, last in sorted(_waits.copy()):
        first, last = max(first, start), min(last, end)
        if first < last:
            total, start = total + last - first, last
    return total


@functools.cache
def announce() -> None:
    """Say once that compiling has begun: to the log if that shows it, or else to a terminal."""
    logger = logging.getLogger("cptdsp")
    if logger.isEnabledFor(logging.INFO) and logger.hasHandlers():
        logger.info(_NOTICE)
    elif not logger.level and "PYTEST_CURRENT_TEST" not in os.environ:
        with contextlib.suppress(AttributeError, OSError, ValueError):  # It may be None, or closed.
            if sys.stderr.isatty():
                print(f"cptdsp: {_NOTICE}", file=sys.stderr, flush=True)
