"""The walk from a value through all the code and data that it can reach."""

import enum
import functools
import hashlib
import importlib
import importlib.util
import re
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from . import libraries
from .bytecode import Import, contents, summarize
from .libraries import OpaqueError, UnknownNumbaError, home, package_of

_SCALARS = {
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
    type(...),
    type(NotImplemented),
}
_MOST_VALUES = 1_000_000
# Through these, code reads what is not in memory, or runs code that it does not name.
_DOORS = re.compile(
    r"(os|posix|nt|pathlib|importlib|runpy|subprocess|socket|ctypes|scipy\.io)(\..*)?"
    r"|(posixpath|ntpath|genericpath|glob|shutil|pkgutil|mmap|fileinput|linecache)(\..*)?"
    r"|(configparser|_?sqlite3|shelve|dbm|urllib\.request|http|requests|h5py|netCDF4)(\..*)?"
    r"|numba\..*\._ObjModeContextType"
    r"|builtins\.(eval|exec|globals|input|__import__)"
    r"|.*\.((open|load|read)(_(?!only)\w+)?|imread|loadtxt|genfromtxt|from_?file|fromregex|memmap)"
    r"|.*\.(\w*File(IO|Reader)?|HDFStore|(Data|File|Pipe)Source)"
)
# What Python notes in a class for its own use. Whatever of it matters shows in the other members.
_BOOKKEEPING = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
    *("__orig_bases__", "__parameters__", "__slotnames__", "__abstractmethods__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "_value2member_map_"),
}
# The attributes that hold all there is to an object of these kinds.
_WRAPPERS: dict[type, tuple[str, ...]] = {
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget", "fset", "fdel"),
    functools.cached_property: ("func",),
    type(functools.cache(id)): ("__wrapped__",),
    types.MethodType: ("__func__", "__self__"),
    types.MemberDescriptorType: ("__name__",),
    types.GetSetDescriptorType: ("__name__",),
    np.vectorize: ("pyfunc", "otypes", "excluded", "signature"),
}


class Part(NamedTuple):
    """A function, class or module: a hash of it and its data, and the other parts that it names."""

    value: Any
    digest: str
    named: list[Any]


class Reach:
    """All that a value reaches; raises OpaqueError where that cannot be shown.

    Args:
        version: gives a module's version if that stands for its code, and otherwise None.

    Attributes:
        compiled: numba's objects among it, taken apart.
        self_contained: the functions that read nothing but their arguments and libraries.
    """

    def __init__(self, root: Any, version: Callable[[str], str | None]) -> None:
        self._version = functools.cache(version)
        self._numba: Any = None
        if "numba" in sys.modules:  # Otherwise nothing can be numba's, and it is slow to import.
            from . import extensions

            self._numba = extensions
            extensions.registrations.refresh()
        self.parts: list[Part] = []
        self.compiled: list[Any] = []
        self.self_contained: set[Any] = set()
        self._places: dict[int, int] = {}
        self._named: list[Any] = []
        self._enclosing: list[int] = []
        self._values = 0
        self._hash = hashlib.sha256(sys.implementation.cache_tag.encode())
        try:
            self._follow(self._describe(root))
            if self.compiled:
                self._follow(self._describe_ambient())
        except UnknownNumbaError:
            raise
        except (
            Exception
        ) as error:  # Taking an object apart runs its code, which may raise anything.
            raise OpaqueError(error) from error
        self.digest = self._hash.hexdigest()

    def _follow(self, description: Any) -> None:
        """Hash a description, then each new part that it names, and so on."""
        waiting: list[Any] = []
        digest = _digest(description)
        while True:
            for each in self._named:
                if id(each) not in self._places:
                    self._places[id(each)] = len(self._places)
                    waiting.append(each)
            places = [self._places[id(each)] for each in self._named]
            self._hash.update(f"{digest}{places}".encode())
            self._named = []
            if not waiting:
                return
            value = waiting.pop()
            digest = _digest(self._describe_part(value))
            self.parts.append(Part(value, digest, self._named))

    def _describe_part(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return self._members(value, [name for name in vars(value) if name.startswith("__")])
        attached = self._numba.registrations.attached_to(value) if self._numba else []
        self.compiled += self._numba.overloads_in_use(attached) if attached else []
        if isinstance(value, types.FunctionType):
            return self._describe_function(value), self._each(attached)
        memory = self._numba.memory_of(value) if self._numba else ()
        members = self._members(value, {*_BOOKKEEPING, *memory})
        return self._each((type(value), *value.__bases__)), members, self._each(attached)

    def _describe_ambient(self) -> list[Any]:
        """Our own extensions are left to the caller, as they are the same for every kernel."""
        return [
            libraries.installed_version(module) or self._describe(entry)
            for module, entry in self._numba.registrations.ambient()
            if package_of(module) != libraries.OURS and not self._version(module)
        ]

    def _members(self, owner: Any, left_out: Iterable[str]) -> list[Any]:
        members = vars(owner)
        return [(name, self._describe(members[name])) for name in sorted({*members} - {*left_out})]

    def _describe_function(self, function: types.FunctionType) -> Any:
        code = summarize(function.__code__)
        scopes = function.__globals__, function.__builtins__  # type: ignore[attr-defined]
        read, is_alone = [], not function.__closure__
        for name, *attributes in code.paths:
            found = next(([scope[name]] for scope in scopes if name in scope), [])
            is_alone = is_alone and all(map(self._library_name, found))
            read.append(found and self._describe_attribute(found[0], attributes))
        if is_alone:
            self.self_contained.add(function)
        imported = [self._describe_import(each, function) for each in code.imports]
        cells = [self._each(contents(cell)) for cell in function.__closure__ or ()]
        defaults = self._each((function.__defaults__, function.__kwdefaults__))
        return code.digest, read, imported, cells, defaults, self._members(function, _BOOKKEEPING)

    def _describe_attribute(self, value: Any, attributes: list[str]) -> Any:
        """Of a module, only the attribute that is taken counts."""
        for name in attributes:
            if not isinstance(value, types.ModuleType):
                break
            if not hasattr(value, name):
                return "missing"
            value = getattr(value, name)
        return self._describe(value)

    def _describe_import(self, statement: Import, function: types.FunctionType) -> Any:
        package = function.__globals__.get("__package__")
        try:
            name = importlib.util.resolve_name("." * statement.level + statement.module, package)
            if version := self._version(name):
                _refuse_doors(name, *(f"{name}.{each}" for each in function.__code__.co_names))
                return version
            module = __import__(name, fromlist=statement.names)
        except ImportError:
            return "missing"
        taken = [[each] for each in statement.names] or [[]]
        return [self._describe_attribute(module, each) for each in taken]

    def _each(self, values: Iterable[Any]) -> list[Any]:
        return [self._describe(each) for each in values]

    def _describe(self, value: Any) -> Any:
        """Return nested lists of strings. A part is only noted, as parts may form circles."""
        kind = type(value)
        if kind in _SCALARS:
            return hex(value) if kind is int else repr(value)
        self._values += 1
        if self._values > _MOST_VALUES:
            raise OpaqueError("too much data")
        if kind is tuple:
            return "tuple", self._each(value)
        if (
            kind not in (list, dict)
            and id(value) not in self._places
            and (name := self._library_name(value))
        ):
            return name
        if isinstance(value, type) and libraries.is_native(value):
            raise OpaqueError(f"the extension type {value}")
        if isinstance(value, types.FunctionType | type | types.ModuleType):
            self._named.append(value)
            return "part", value.__name__ if isinstance(value, type) else kind.__name__
        if id(value) in self._enclosing:
            return "enclosing", self._enclosing.index(id(value))
        self._enclosing.append(id(value))
        description = self._describe(kind), self._describe_object(value)
        self._enclosing.pop()
        return description

    def _describe_object(self, value: Any) -> Any:
        kind = type(value)
        if kind is list:
            return self._each(value)
        if kind in (dict, types.MappingProxyType):
            return self._each(value.items())
        if isinstance(value, set | frozenset):
            return self._describe_set(value)
        if kind is np.ndarray or isinstance(value, np.generic):
            data = self._each(value.flat) if value.dtype.hasobject else _digest_bytes(value)
            return repr(value.dtype), value.shape, value.strides, data
        if isinstance(value, enum.Enum):
            return self._members(value, ("_inverted_",))
        if kind in _WRAPPERS:
            return self._each(getattr(value, name) for name in _WRAPPERS[kind])
        if self._numba and (makeup := self._numba.makeup(value)):
            self.compiled += [makeup] if makeup.function else []
            return self._each((makeup.function, *makeup.parts))
        return self._describe_as_pickled(value)

    def _describe_set(self, items: Iterable[Any]) -> list[str]:
        before, described = self._named, []
        for item in items:
            self._named = []
            described.append((repr(self._describe(item)), self._named))
        described.sort(key=lambda each: each[0])
        self._named = before + [part for _, named in described for part in named]
        return [text for text, _ in described]

    def _describe_as_pickled(self, value: Any) -> Any:
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):  # Only a name, which says nothing of the code behind it.
            raise OpaqueError(recipe)
        if recipe[2:] and isinstance(recipe[2], dict) and self._version(home(type(value))):
            recipe = *recipe[:2], _without_derived(type(value), recipe[2]), *recipe[3:]
        # After the state come iterators over the items, which are used up here.
        items = [list(each or ()) for each in recipe[3:5]]
        # A class of the user's may keep out of its pickle what its methods still read.
        hooks = type(value).__reduce_ex__, type(value).__reduce__, type(value).__getstate__
        is_whole = all(self._version(home(hook)) for hook in hooks)
        return self._each((*recipe[:3], *items, None if is_whole else object.__getstate__(value)))

    def _library_name(self, value: Any) -> str | None:
        """Return the name and version under which a library offers this very value, if one does."""
        if isinstance(value, types.ModuleType):
            module = name = value.__name__
        elif found := libraries.public_name(value):
            module, name = found
        else:
            return None
        if not (version := self._version(module)):
            return None
        if package_of(module) != libraries.OURS or isinstance(value, types.FunctionType | type):
            _refuse_doors(name)
        return f"{name} {version}"


def _without_derived(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Leave out what a library's object works out from its fields when it is first asked."""
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(kind, str(name), None), functools.cached_property)
    }


def _refuse_doors(*names: str) -> None:
    for name in filter(_DOORS.fullmatch, names):
        raise OpaqueError(name)


def _digest(description: Any) -> str:
    return hashlib.sha256(ascii(description).encode()).hexdigest()


def _digest_bytes(array: Any) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()
