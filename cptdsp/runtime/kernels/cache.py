"""The cache that keeps compiled kernels between runs, in the place of numba's own.

Numba's watches only a kernel's own source file, checks nothing that it loads, and can mix up the
files of processes that start together. Ours needs numba's internals to stand in for it, so each
use of them is guarded: if they have changed, kernels are compiled in every process.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import re
import secrets
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from ..errors import CptdspWarning
from . import cache_keys, second_core, waiting
from .bytecode import contents
from .cache_files import Entry
from .fingerprint import fingerprint
from .libraries import home

# A class with no importable name is pickled whole, by these. Another process would load a copy,
# and its `except` or `isinstance` would not know that as the user's own.
_COPIED_CLASS = re.compile(rb"_make_skeleton_(class|enum)")
_LONGEST_NAME = 100

_is_lost = False


def attach(dispatcher: Any) -> None:
    """Give a kernel its cache."""
    with _guarded():
        _watch_numba()
        dispatcher._cache = _KernelCache(dispatcher)


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    global _is_lost
    try:
        yield
    except Exception as error:
        if not _is_lost:
            _is_lost = True
            warnings.warn(
                f"the kernel cache does not work with numba {numba.__version__} ({error!r}), so "
                "each run compiles its kernels; update cptdsp, or install an earlier numba",
                CptdspWarning,
                stacklevel=1,
            )


@functools.cache
def _watch_numba() -> None:
    class Watcher(numba.core.event.Listener):  # type: ignore[name-defined]
        def on_start(self, event: Any) -> None:
            if not _is_lost:
                with _guarded():
                    cache_keys.note_compilation(event.data["dispatcher"])

        def on_end(self, event: Any) -> None:
            """What is frozen into the code was read by then."""

    class Stopwatch(numba.core.event.Listener):  # type: ignore[name-defined]
        def on_start(self, event: Any) -> None:
            waiting.begin()

        def on_end(self, event: Any) -> None:
            waiting.end()

    _make_symbols_unique()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_make_symbols_unique)
    numba.core.event.register("numba:compile", Watcher())
    numba.core.event.register("numba:compiler_lock", Stopwatch())


def _make_symbols_unique() -> None:
    """Start numba's count of functions at random.

    A symbol is a function's name and that count. If two processes both counted from 1, their
    entries for two versions of a function could share a symbol, and one would run for both.
    """
    identity = numba.core.bytecode.FunctionIdentity
    identity._unique_ids = itertools.count(next(identity._unique_ids) + secrets.randbits(60))


class _KernelCache:
    """What a dispatcher asks before it compiles a signature, and tells afterwards."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._no_cache = dispatcher, dispatcher._cache
        self._entries: dict[Any, Entry] = {}

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is answered as if there were none."""
        return getattr(vars(self).get("_no_cache"), name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with _guarded():
            return None if _is_lost else self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with _guarded():
            if not _is_lost:
                self._save(*arguments, **options)

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        self._entries.pop(types := _types(signature)[0], None)
        if (entry := self._entry(signature)) is None:
            return None
        self._entries[types] = entry
        if data := entry.read():
            # What the entry names by module may have moved, though its code is the same.
            with contextlib.suppress(ImportError, AttributeError):
                data = pickle.loads(data)
            if not isinstance(data, bytes):
                return self._numbas.rebuild(context, data)
        waiting.announce()
        second_core.note_miss(self._dispatcher)
        return None

    def _save(self, signature: Any, result: Any) -> None:
        # An entry is written again if its kernel is later taken further, as for a call from Python.
        entry = self._entries.get(_types(signature)[0])
        # Such code holds addresses, of large arrays or C functions, or calls back into Python.
        if entry is None or result.library.has_dynamic_globals or result.lifted:
            return
        if _is_bound_to_process(result):
            return
        if cache_keys.took_foreign_code(self._dispatcher, _types(signature)):
            return
        parts, dumps = self._numbas.reduce(result), numba.core.serialize.dumps
        with contextlib.suppress(pickle.PicklingError, TypeError):
            if not _COPIED_CLASS.search(data := dumps(parts)):
                entry.write(data)

    def _entry(self, signature: Any) -> Entry | None:
        function = self._dispatcher.py_func
        # Asked first even if there is no folder, so that what the kernel reaches is noted.
        key = cache_keys.key_of(self._dispatcher, _types(signature))
        # Loading an entry would import a module that is not loaded, and so run it a second time.
        if key is None or self._numbas is None or home(function) not in sys.modules:
            return None
        name = re.sub(r"[^\w.]", "", f"{home(function)}.{function.__qualname__}", flags=re.ASCII)
        # The kernels that one function makes are not versions of each other.
        captured = [fingerprint(contents(cell)) for cell in function.__closure__ or ()]
        place = Path(function.__code__.co_filename).name if name.startswith("__main__") else ""
        variant = hashlib.sha256(ascii((name, place, str(signature), captured)).encode())
        slot = f"{name[-_LONGEST_NAME:]}.{variant.hexdigest()[:12]}"
        version = hashlib.sha256(f"{slot}{key}".encode()).hexdigest()
        return Entry(Path(self._numbas.locator.get_cache_path()), slot, version)

    @functools.cached_property
    def _numbas(self) -> Any:
        """Numba's choice of a folder and its way to store code; None with no source or folder."""
        make = numba.core.caching.CompileResultCacheImpl
        try:
            return make(self._dispatcher.py_func)
        except (RuntimeError, OSError, ImportError):
            return None


def _is_bound_to_process(result: Any) -> bool:
    """Numba finds generators, and the targets of recursive calls, only if it has just made them."""
    types = result.signature.return_type, *(result.fndesc.typemap or {}).values()
    variables = result.library._final_module.global_variables
    return any(
        isinstance(each, numba.types.Generator | numba.types.RecursiveCall) for each in types
    ) or any(each.name.startswith(".numba.unresolved$") for each in variables)


def _types(signature: Any) -> Any:
    """Return the types of the arguments and of the result, however a signature was written."""
    arguments, result = numba.core.sigutils.normalize_signature(signature)
    return tuple(arguments), result
