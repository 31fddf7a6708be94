"""What is changed in numba while it compiles one of our functions, and put back afterwards.

Its lock is held all that time, so other code in the process is compiled as ever.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core.ir import Inst, Var

from .code_library import LazyLibrary
from .libraries import OURS, package_of

# Compiling makes a great many objects, and Python would search them for garbage again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

_SEQUENCES = list, tuple
_NESTED = Inst, dict, *_SEQUENCES

_Change = tuple[Any, str, Callable[..., Any]]


def are_taken(context: Any) -> bool:
    return "create_library" in vars(context.codegen())


@contextlib.contextmanager
def taken(context: Any) -> Iterator[None]:
    with contextlib.ExitStack() as undoing:
        if not are_taken(context):
            youngest, *older = gc.get_threshold()
            undoing.callback(gc.set_threshold, youngest, *older)
            gc.set_threshold(youngest and max(youngest, _OBJECTS_BETWEEN_COLLECTIONS))
            context.refresh()  # The first time, this builds numba's runtime, which must be loaded.
            for change in (*_lazy_libraries(context), *_quick_answers()):
                undoing.enter_context(replaced(*change))
        yield


@contextlib.contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    own = [vars(owner)[name]] if name in vars(owner) else []
    try:
        setattr(owner, name, value)
        yield
    finally:
        setattr(owner, name, *own) if own else delattr(owner, name)


def _lazy_libraries(context: Any) -> list[_Change]:
    """Give a `LazyLibrary` to each function that only compiled code can call, numba's own too."""
    codegen, kind = context.codegen(), type(context)
    create, restore, set_env = codegen.create_library, codegen.unserialize_library, codegen.set_env
    wrap_for_c = kind.create_cfunc_wrapper

    def create_library(name: str) -> Any:
        flags = numba.core.targetconfig.ConfigStack.top_or_none()
        return LazyLibrary(codegen, name) if flags and flags.no_cpython_wrapper else create(name)

    def unserialize_library(stored: Any) -> Any:
        name, form, parts = stored
        if form is LazyLibrary:
            return LazyLibrary(codegen, name).restore(parts)
        with replaced(codegen, "create_library", create):
            return restore(stored)

    def set_env_if_loaded(name: str, environment: Any) -> None:
        if codegen._engine.is_symbol_defined(name):
            set_env(name, environment)

    def create_cfunc_wrapper(self: Any, library: Any, function: Any, *others: Any) -> None:
        is_overload = package_of(str(function.modname)) in ("numba", OURS)
        if not (is_overload and isinstance(library, LazyLibrary)):
            wrap_for_c(self, library, function, *others)

    return [
        (codegen, "create_library", create_library),
        (codegen, "unserialize_library", unserialize_library),
        (codegen, "set_env", set_env_if_loaded),
        (kind, "create_cfunc_wrapper", create_cfunc_wrapper),
    ]


@functools.cache
def _quick_answers() -> list[_Change]:
    """The same answers to what numba asks thousands of times, and works out slowly."""
    flags, context_kind = numba.core.compiler.Flags, numba.core.cpu.CPUContext
    size_of, sizes = context_kind.get_abi_sizeof, {}
    # The hash covers only the names of the flags.
    defaults, hash_of_any = flags().values(), hash(flags())

    def get_abi_sizeof(self: Any, kind: Any) -> Any:
        if (name := str(kind)) not in sizes:
            sizes[name] = size_of(self, kind)
        return sizes[name]

    return [
        (flags, "__hash__", lambda self: hash_of_any),
        (flags, "values", lambda self: defaults | self._values),
        (context_kind, "get_abi_sizeof", get_abi_sizeof),
        (Inst, "_rec_list_vars", _variables_in),
    ]


def _variables_in(instruction: Any, value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = value.values()
    elif not isinstance(value, _SEQUENCES):
        value = [value]
    found = []
    for each in value:
        if isinstance(each, Var):
            found.append(each)
        elif isinstance(each, _NESTED):
            found += each.list_vars() if isinstance(each, Inst) else _variables_in(None, each)
    return found
