"""Pickling a user's class, with the code that it uses, for the workers of the user's own Dask."""

import contextlib
import functools
import io
import pickle
import sys
import types
from typing import Any, NamedTuple

from ...runtime.kernels.bytecode import summarize
from ...runtime.kernels.libraries import installed_version, package_of

_CachedFunction: Any = type(functools.cache(id))


class Packed(NamedTuple):
    """`is_whole` says that the class is a copy, and imports no module of the user's as it runs."""

    data: bytes
    is_whole: bool


def pack(kind: type, *, copy_modules: bool) -> Packed:
    """Code in a script goes as a copy, and that in the user's modules too if `copy_modules`."""
    import cloudpickle

    is_library = functools.cache(installed_version)
    late_imports: list[str] = []

    @functools.cache
    def copies(module: str) -> bool:
        if not copy_modules or module not in sys.modules or is_library(package_of(module)):
            return module == "__main__"
        if module not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[module])
            registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
        return True

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if type(value) is functools.cached_property:  # It holds a lock in Python 3.11.
                return type(value), (value.func,), {"attrname": value.attrname}
            if isinstance(value, _CachedFunction) and copies(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, type | types.FunctionType | types.ModuleType):
                is_copied = copies(getattr(value, "__module__", None) or value.__name__)
                if is_copied and isinstance(value, types.FunctionType):
                    late_imports.extend(
                        each.module
                        for each in summarize(value.__code__).imports
                        if each.level or not is_library(package_of(each.module))
                    )
            return super().reducer_override(value)

    with contextlib.ExitStack() as registered:
        members = [(each, set(vars(each))) for each in kind.__mro__ if copies(each.__module__)]
        Pickler(stream := io.BytesIO()).dump((kind, members))
        return Packed(stream.getvalue(), copies(kind.__module__) and not late_imports)


def unpack(data: bytes) -> Any:
    kind, members = pickle.loads(data)
    # cloudpickle updates a class that has come before, and so leaves what has been deleted since.
    for each, names in members:
        for name in vars(each).keys() - names:
            if not name.startswith("__"):
                delattr(each, name)
    return kind


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
