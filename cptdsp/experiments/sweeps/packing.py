"""Pickling a user's class or block, with the code that it uses, for the user's own Dask."""

import contextlib
import functools
import importlib.util
import io
import pickle
import sys
import types
from typing import Any, NamedTuple

from numba.extending import is_jitted

from ...runtime.kernels.bytecode import summarize
from ...runtime.kernels.jit import is_kernel, kernel
from ...runtime.kernels.libraries import installed_version, package_of

_CachedFunction: Any = type(functools.cache(id))


class Packed(NamedTuple):
    """`is_whole` says that the code is a copy, and imports no module of the user's as it runs."""

    data: bytes
    is_whole: bool


def pack(root: object, *, copy_modules: bool) -> Packed:
    """Code in a script goes as a copy, and that in the user's modules too if `copy_modules`."""
    import cloudpickle

    is_library = functools.cache(installed_version)
    late_imports: list[str] = []
    classes: list[type] = []
    modules: list[str] = []

    @functools.cache
    def copies(module: str) -> bool:
        if not copy_modules or module not in sys.modules or is_library(package_of(module)):
            return module == "__main__"
        modules.append(module)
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
            if is_jitted(value) and is_kernel(value) and copies(value.py_func.__module__):
                return _as_kernel, (value.py_func,)
            if isinstance(value, type | types.FunctionType | types.ModuleType):
                is_copied = copies(getattr(value, "__module__", None) or value.__name__)
                if is_copied and isinstance(value, type):
                    classes.append(value)
                if is_copied and isinstance(value, types.FunctionType):
                    late_imports.extend(
                        each.module
                        for each in summarize(value.__code__).imports
                        if each.level or not is_library(package_of(each.module))
                    )
            return super().reducer_override(value)

    with contextlib.ExitStack() as registered:
        pickler = Pickler(stream := io.BytesIO())
        pickler.dump(root)
        pickler.dump(([(each, set(vars(each))) for each in classes], modules))
        # A block's class may be ours, while a function or a block that it holds is the user's.
        is_copy = copies(root.__module__) if isinstance(root, type) else copy_modules
        return Packed(stream.getvalue(), is_copy and not late_imports)


def unpack(data: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(data))
    root, (members, modules) = unpickler.load(), unpickler.load()
    for name in modules:
        # Numba imports the module of each function that it compiles.
        if name not in sys.modules and not _can_import(name):
            sys.modules[name] = types.ModuleType(name)
    # cloudpickle updates a class that has come before, and so leaves what has been deleted since.
    for each, names in members:
        for name in vars(each).keys() - names:
            if not name.startswith("__"):
                delattr(each, name)
    return root


def _can_import(module: str) -> bool:
    with contextlib.suppress(ImportError, ValueError):
        return importlib.util.find_spec(module) is not None
    return False


def _as_kernel(function: Any) -> Any:
    compiled = kernel(function)
    return getattr(compiled, "__func__", compiled)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
