"""What a kernel's machine code depends on, and whether that can be told from Python's objects.

Numba freezes a helper's globals when it first compiles it, and links that same code into every
later caller. If a global changes in between, the caller's code is not what its fingerprint says.
So we watch each compilation in the process, and distrust whatever has changed since.
"""

import functools
import hashlib
import operator
import re
import weakref
from types import FunctionType
from typing import Any

import llvmlite
import numba

from . import (
    simd,  # noqa: F401  Its operators are in every key, so no key depends on who imports it.
    stages,
)
from .extensions import registrations
from .libraries import OURS, OpaqueError, foundation_version, home, package_of
from .reach import Reach

# Every other setting counts, also those that a later numba adds.
_WITHOUT_EFFECT = re.compile("CACHE|CUDA|THREAD|DISABLE_JIT|COLOR_SCHEME")

# How each function, class or module looked when it was first compiled; None once it has changed.
_first_seen: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
# A helper takes on the arithmetic of its first caller, and keeps it for all the others.
_other_arithmetic: weakref.WeakKeyDictionary[Any, set[Any]] = weakref.WeakKeyDictionary()
_KERNELS_ARITHMETIC = False, "numpy"


def key_of(dispatcher: Any, signature: Any) -> str | None:
    """Return a hash of all that decides a kernel's code; None where that cannot be shown."""
    reach, operators = _reach((dispatcher, signature)), _operators.digest()
    if reach is None or not _note(reach) or _holds_foreign_code(reach) or operators is None:
        return None
    # These build line numbers into the code, which a fingerprint leaves out.
    if numba.config.DEBUGINFO_DEFAULT or getattr(numba.config, "JIT_COVERAGE", False):
        return None
    # Loading an entry imports the modules of the functions in it.
    modules = sorted({home(each.function) for each in reach.compiled})
    modes = [
        (place, sorted(_other_arithmetic[each.function]))
        for place, each in enumerate(reach.compiled)
        if each.function in _other_arithmetic
    ]
    processor = dispatcher.targetctx.codegen().magic_tuple()
    versions = [stages.form(), numba.__version__, llvmlite.__version__]
    versions += map(foundation_version, ("numpy", "sys"))
    return hashlib.sha256(
        ascii((reach.digest, operators, modules, *modes, processor, versions, _settings())).encode()
    ).hexdigest()


def took_foreign_code(dispatcher: Any, signature: Any) -> bool:
    """Whether a kernel, once compiled, holds a helper whose code we cannot vouch for."""
    reach = _reach((dispatcher, signature))
    return reach is None or _holds_foreign_code(reach)


def note_compilation(dispatcher: Any) -> None:
    """Remember how all that any of numba's dispatchers reaches looks as it is compiled."""
    if package_of(home(dispatcher.py_func)) != "numba" and (reach := _reach(dispatcher)):
        _note(reach)
        if (mode := _arithmetic(dispatcher.targetoptions)) != _KERNELS_ARITHMETIC:
            _other_arithmetic.setdefault(dispatcher.py_func, set()).add(mode)


def _arithmetic(options: dict[str, Any]) -> tuple[bool, str]:
    """Return the fastmath and the error model that a function is being compiled with."""
    caller = numba.core.targetconfig.ConfigStack.top_or_none()
    fastmath, errors = (caller.fastmath, caller.error_model) if caller else (False, "python")
    return bool(options.get("fastmath", fastmath)), options.get("error_model", errors)


class _OurExtensions:
    """What kernels reach of ours through types and not by name: the operators of vectors.

    Hashing those takes longer than most kernels do, so it is repeated only after a change.
    """

    def __init__(self) -> None:
        self._functions: list[FunctionType] = []
        self._seen: list[Any] = []
        self._digest: str | None = None

    def digest(self) -> str | None:
        registrations.refresh()
        entries = [each for module, each in registrations.ambient() if package_of(module) == OURS]
        now = self._objects(entries)
        if len(now) != len(self._seen) or not all(map(operator.is_, now, self._seen)):
            reach = _reach(entries)
            parts = reach.parts if reach else []
            self._functions = [each.value for each in parts if isinstance(each.value, FunctionType)]
            self._seen = self._objects(entries)
            self._digest = reach.digest if reach and _note(reach) else None
        return self._digest

    def _objects(self, entries: list[Any]) -> list[Any]:
        scopes = {id(each.__globals__): each.__globals__ for each in self._functions}
        named = [value for scope in scopes.values() for value in scope.values()]
        return [*entries, *named, *(each.__code__ for each in self._functions)]


_operators = _OurExtensions()


def _reach(root: Any) -> Reach | None:
    try:
        return Reach(root, foundation_version)
    except OpaqueError:
        return None


def _note(reach: Reach) -> bool:
    """Compare each part with how it was first seen; return whether all are unchanged."""
    settings = dict.fromkeys((each.function for each in reach.compiled), _settings())
    compiled = {each.function for each in reach.compiled if each.is_compiled}
    for part in reach.parts:
        look = settings.get(part.value), part.digest, [weakref.ref(each) for each in part.named]
        if part.value not in _first_seen:
            is_late = part.value in compiled and part.value not in reach.self_contained
            _first_seen[part.value] = None if is_late else look
        elif _first_seen[part.value] != look:
            _first_seen[part.value] = None
    return all(_first_seen[part.value] for part in reach.parts)


def _holds_foreign_code(reach: Reach) -> bool:
    """Numba's own cache does not notice a changed global or helper."""
    return any(
        each.is_from_disk and each.function not in reach.self_contained for each in reach.compiled
    )


def _settings() -> str:
    numba.config.reload_config()  # As numba does before it compiles.
    values = vars(numba.config)
    settings = [(name, values[name]) for name in _names_with_effect(tuple(values))]
    return hashlib.sha256(ascii(settings).encode()).hexdigest()


@functools.cache
def _names_with_effect(names: tuple[str, ...]) -> list[str]:
    return [name for name in sorted(names) if name.isupper() and not _WITHOUT_EFFECT.search(name)]
