"""Compiling on a second core the kernels that a run will need later.

Numba compiles one function at a time in a process, so another one fills the cache. Nothing depends
on it: what it has not stored when a kernel is needed is compiled here, as ever.
"""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numba

from ..cores import usable_cores
from . import waiting
from .libraries import OURS, home, look_up, package_of

# Gives kernels in the order of their first use, each with arguments of the right types.
Examples = Callable[[], Iterable[tuple[Any, tuple[Any, ...]]]]
# A kernel's module and name, and the types of its arguments.
_Job = tuple[str, str, Any]

# Fewer are done here before another process has imported numba.
_FEWEST_JOBS = 8
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"

_lock = threading.Lock()
_offers: list[Examples] = []
_helpers: dict[Examples, subprocess.Popen[bytes]] = {}


@contextlib.contextmanager
def offered(examples: Examples) -> Iterator[None]:
    """Have these kernels compiled elsewhere, if the cache turns out to lack any while inside."""
    try:
        with _lock:
            _offers.append(examples)
        yield
    finally:
        with _lock:
            if examples in _offers:
                _offers.remove(examples)
            helper = _helpers.pop(examples, None)
        if helper:
            start = time.perf_counter()
            helper.kill()
            helper.communicate()
            waiting.note(start, time.perf_counter())


def note_miss(kernel: Any) -> None:
    """Take up the offers, as a kernel is not in a cache that could hold it."""
    with _lock:
        while _offers and _is_shipped(kernel):
            examples = _offers.pop()
            # A frozen program would start itself again.
            may_start = sys.executable and not hasattr(sys, "frozen") and examples not in _helpers
            # Whatever is wrong with an example shows when its kernel is really called.
            with contextlib.suppress(Exception):
                if (
                    may_start
                    and usable_cores() > 1
                    and len(jobs := _jobs(examples)) >= _FEWEST_JOBS
                ):
                    _helpers[examples] = _start(jobs)


def _is_shipped(kernel: Any) -> bool:
    """Whether another process finds it by name, and so without running any code of the user's."""
    function = getattr(kernel, "py_func", None)
    if function is None or package_of(module := home(function)) != OURS:
        return False
    return look_up(module, function.__qualname__) is kernel


def _jobs(examples: Examples) -> list[_Job]:
    jobs = []
    for kernel, arguments in examples():
        if _is_shipped(kernel):
            given = tuple(map(numba.typeof, arguments))
            if (types := tuple(kernel.fold_argument_types(given, {})[1])) not in kernel.overloads:
                jobs.append((home(kernel.py_func), kernel.py_func.__qualname__, types))
    return list(dict.fromkeys(jobs))


def _start(jobs: list[_Job]) -> subprocess.Popen[bytes]:
    # Not through the pipe, which may stay full until the other process has started.
    orders = {"CPTDSP_JOBS": pickle.dumps(jobs).hex(), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | orders,
    )


def main() -> None:
    """In the other process: begin at the far end, so that the two meet only once."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)
    jobs = pickle.loads(bytes.fromhex(os.environ["CPTDSP_JOBS"]))
    for module, _, _ in jobs:
        importlib.import_module(module)
    for module, name, types in reversed(jobs):
        look_up(module, name).compile(types)
    os._exit(0)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)
