"""The decorators that compile kernels, and the cache that keeps them between runs."""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching

# No fastmath: it lets a loop's vector body round differently from its scalar tail, and the
# output would then depend on where chunks end. `simd.fma` gives the speed without that.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with numba as the runtime wants it: free of the GIL, and cached."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # With no source file, or no folder to write to, the kernel is compiled in each process.
    with contextlib.suppress(RuntimeError, OSError):
        if hasattr(dispatcher, "_cache"):
            dispatcher._cache = _SharedCache(function)
    # A class attribute must not bind `self`.
    return dispatcher if "." not in function.__qualname__ else _unbound(dispatcher, function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each loop that calls it, so that the loop can be vectorised."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def _unbound(dispatcher: Any, function: Callable[..., Any]) -> Any:
    in_class_body = not function.__qualname__.rpartition(".")[0].endswith("<locals>")
    return staticmethod(dispatcher) if in_class_body else dispatcher


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("cptdsp").info("compiling kernels; later runs load them from a cache")


class _SharedCache(caching.FunctionCache):
    """Numba's cache, made safe for processes that start together and for edited helpers.

    Numba numbers its data files through a shared index, so two processes that compile different
    signatures at once can leave one's code under the other's name. It also watches only the
    kernel's own source file, and not its helpers or globals. Here each file is named by a hash
    of all that its code depends on.
    """

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function
        self._files, self._cache_file = self._cache_file, self

    def flush(self) -> None:
        """There is no index to empty."""

    def load(self, key: Any) -> Any:
        try:
            return self._files._load_data(self._file_name(key))
        except Exception:  # Missing or damaged: compile again.
            _announce_compiling()
            return None

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            self._files._save_data(self._file_name(key), data)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)

    def _file_name(self, key: Any) -> str:
        identity = repr((key, numba.__version__, list(_ingredients(self._function, set()))))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:24]
        return f"{self._impl.filename_base}.{digest}.nbc"


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """Yield hashes of the source and the constants of a function, and of all that it calls."""
    seen.add(function)
    yield _content_hash(inspect.getfile(function))
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    # A helper may be called as `module.helper`.
    named += [vars(each).get(name) for each in named if inspect.ismodule(each) for name in names]
    for each in named:
        # A dispatcher, an intrinsic, or the plain function behind an overload.
        callee = getattr(each, "py_func", None) or getattr(each, "_defn", each)
        if inspect.isfunction(callee) and callee not in seen and not _is_library(callee):
            yield from _ingredients(callee, seen)
        # Numba freezes a global into the code, and a script may compute it anew in each run.
        elif isinstance(each, int | float | complex | str | tuple | np.generic | np.ndarray):
            yield _fingerprint(each)


def _fingerprint(constant: Any) -> str:
    if isinstance(constant, tuple):
        return repr([_fingerprint(item) for item in constant])
    if isinstance(constant, np.ndarray):
        return f"{constant.dtype}{constant.shape}{hashlib.sha256(constant.tobytes()).hexdigest()}"
    return repr(constant)


def _is_library(function: Any) -> bool:
    return str(function.__module__).partition(".")[0] in ("numpy", "numba", "llvmlite")


@functools.cache
def _content_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if os.path.isfile(path) else path
