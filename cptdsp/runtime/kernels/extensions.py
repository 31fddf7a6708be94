"""What numba's own objects are made of, and what has been registered with it from outside."""

import collections
import threading
from collections.abc import Iterator
from types import FunctionType
from typing import Any, NamedTuple

import numba
from llvmlite import ir

from .bytecode import contents
from .libraries import OpaqueError, UnknownNumbaError, foundation_version, home, look_up, package_of

# What a template remembers of earlier compilations.
_TEMPLATE_MEMORY = ("_impl_cache", "_compiled_overloads", "_inline_overloads", "_overload_cache")
_WRAPPER_DEPTH = 3
_CODE = FunctionType, type


class Makeup(NamedTuple):
    """The parts of one of numba's objects.

    Attributes:
        function: the Python function that it compiles, if any.
        is_compiled: whether it holds machine code for that.
        is_from_disk: whether some of that came through numba's own `cache=True`.
    """

    parts: tuple[Any, ...]
    function: Any = None
    is_compiled: bool = False
    is_from_disk: bool = False


def makeup(value: Any) -> Makeup | None:
    """Take a compiled function, an intrinsic or a type apart; None for anything else."""
    try:
        return _makeup(value)
    except AttributeError as error:
        raise UnknownNumbaError(error) from error


def _makeup(value: Any) -> Makeup | None:
    if isinstance(value, ir.Type | ir.Constant):  # Their fields change as they are first printed.
        return Makeup((str(value),))
    is_numbas = package_of(home(type(value))) == "numba"
    if isinstance(value, numba.types.ClassType | numba.types.ClassInstanceType):
        raise OpaqueError("a jitclass, which numba knows by its address")
    if isinstance(value, numba.types.Omitted):
        return Makeup((value.value,))
    if isinstance(value, numba.types.Type):
        # A type's code is its number in this process.
        return Makeup((value.key, None if is_numbas else vars(value) | {"_code": None}))
    if not is_numbas:
        return None
    parts: tuple[Any, ...]
    if numba.extending.is_jitted(value):
        fixed = None if value._can_compile else [each.args for each in value.nopython_signatures]
        returns = fixed and [each.return_type for each in value.nopython_signatures]
        options = dict(sorted(value.targetoptions.items()))
        parts = options, value.locals, fixed, returns, value._compiler.pipeline_class
        from_disk = package_of(home(type(value._cache))) == "numba" and bool(value.stats.cache_hits)
        return Makeup(parts, value.py_func, bool(value.overloads), from_disk)
    kind = type(value).__name__
    if kind == "_Intrinsic":
        return Makeup((value._defn, value._prefer_literal, value._ctor_kwargs))
    if kind == "CFunc":
        parts = value._sig.return_type, value._sig.args, value._compiler.targetoptions
        return Makeup((*parts, value._compiler.locals), value._pyfunc, True)
    if kind in ("DUFunc", "GUFunc"):
        inner = value._dispatcher
        layout = value.gufunc_builder.signature if kind == "GUFunc" else value.identity
        # The loops that a ufunc has so far decide how its arguments are converted.
        loops = value.ufunc.types if value.ufunc else None
        parts = kind, layout, loops, value._frozen, inner.targetoptions, inner.locals
        from_disk = type(inner.cache).__name__ != "NullCache"
        return Makeup(parts, inner.py_func, bool(inner.overloads), from_disk)
    return None


def memory_of(kind: type) -> tuple[str, ...]:
    """Return the members of a class in which numba keeps notes."""
    return _TEMPLATE_MEMORY if "_impl_cache" in vars(kind) else ()


def overloads_in_use(entries: list[Any]) -> list[Makeup]:
    """Return the functions behind those of these registrations that are overloads."""
    return [
        Makeup((), function, bool(getattr(entry, "_impl_cache", True)))
        for entry in entries
        if hasattr(entry, "_overload_func")
        for function in (entry._overload_func, entry.key)
    ]


class _Registrations:
    """An index of numba's registries, which only grow."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        self._read: collections.Counter[str] = collections.Counter()
        self._by_target: dict[int, list[Any]] = collections.defaultdict(list)
        self._ambient: list[tuple[str, Any]] = []

    def attached_to(self, target: Any) -> list[Any]:
        """Return the overloads, typings and lowerings of a function or class."""
        return self._by_target.get(id(target), [])

    def ambient(self) -> list[tuple[str, Any]]:
        """Return the extensions that code can reach without naming them, each with its module.

        These are the operators, methods, casts and data models of types, and the overloads of
        libraries' functions.
        """
        if self._failure:
            raise UnknownNumbaError(self._failure)
        return self._ambient

    def refresh(self) -> None:
        with self._lock:
            try:
                for target, implementation, entry in self._new_entries():
                    self._by_target[id(target)].append(entry)
                    module = _foreign_module(implementation, _WRAPPER_DEPTH)
                    if module and not _is_reached_by_name(target):
                        self._ambient.append((module, entry))
            except Exception as error:  # This is of no concern until compiled code is met.
                self._failure = error

    def _new_entries(self) -> Iterator[tuple[Any, Any, Any]]:
        core = numba.core
        typing, lowering = core.typing.templates.builtin_registry, core.imputils.builtin_registry
        for template in self._unread("templates", typing.functions):
            yield getattr(template, "key", None), template, template
        for target, kind in self._unread("globals", typing.globals):
            for template in getattr(kind, "templates", ()):
                yield target, template, template
        for template in self._unread("attributes", typing.attributes):
            yield None, template, template
        for entry in self._unread("functions", lowering.functions):
            if entry[0] is not entry[1]:  # Those are added as intrinsics are used.
                yield entry[1], entry[0], entry
        for name in ("getattrs", "setattrs", "casts", "constants"):
            for entry in self._unread(name, getattr(lowering, name)):
                yield None, entry[0], entry
        tables = {"models": core.datamodel.default_manager._handlers}
        for name in ("_boxers", "_unboxers", "_reflectors"):
            tables[name] = getattr(core.pythonapi, name).functions
        for name, table in tables.items():
            for entry in self._unread(name, list(table.items())):
                yield None, entry[1], entry

    def _unread(self, name: str, entries: list[Any]) -> list[Any]:
        unread = entries[self._read[name] :]
        self._read[name] += len(unread)
        return unread


def _foreign_module(code: Any, depth: int) -> str | None:
    """Return the module outside numba that a function or template comes from, or wraps code of."""
    code = code.__func__ if type(code) is staticmethod else code
    if not isinstance(code, _CODE):
        return None
    module = home(code)
    # A class that is made by calling its metaclass claims to be from `abc`.
    if package_of(module) not in ("numba", "abc", "builtins", "numpy", "operator"):
        return module
    if not depth:
        return None
    if isinstance(code, type):
        members = vars(code)
        inner = [members.get(name) for name in ("_overload_func", "generic", "generic_resolve")]
        inner.append(code.__base__ if "<locals>" in code.__qualname__ else None)
    else:
        inner = [each for cell in code.__closure__ or () for each in contents(cell)]
    for each in inner:
        if each is not None and (found := _foreign_module(each, depth - 1)):
            return found
    return None


def _is_reached_by_name(target: Any) -> bool:
    """Whether only code that names this function can call it, unlike an operator or `np.sum`."""
    if not isinstance(target, _CODE):
        return False
    module = home(target)
    is_public = look_up(str(target.__module__), target.__qualname__) is target
    return not (is_public and foundation_version(module))


registrations = _Registrations()
