"""Compiling a function only as far as its caller needs.

Another kernel needs only LLVM's intermediate code, a fused group needs machine code, and Python
needs a wrapper as well. Numba makes all three for every function, and a wrapper for C besides.
This rests on its internals: if they have changed, it compiles in its own way, after one warning.
"""

import contextlib
import enum
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numba

from ..errors import CptdspWarning

_is_lost = False


class _Stage(enum.IntEnum):
    INTERMEDIATE = enum.auto()
    MACHINE = enum.auto()
    PYTHON = enum.auto()


def attach(dispatcher: Any) -> None:
    """Make a function compile in stages."""
    try:
        if not _is_lost:
            _Stages(dispatcher)
    except Exception as error:
        _give_up(error)


def form() -> int:
    """Return a number for the way in which code is made. Raise it whenever that way changes."""
    return 0 if _is_lost else 2


def compile_for_native_call(dispatcher: Any, types: Any) -> None:
    """Compile or load a kernel that Python need not be able to call."""
    if not _is_lost and (stages := vars(dispatcher).get("_stages")):
        with stages.wanting(_Stage.MACHINE):
            dispatcher.compile(types)
    elif types not in dispatcher.overloads:
        dispatcher.compile(types)


def _give_up(error: Exception) -> None:
    global _is_lost
    _is_lost = True
    warnings.warn(
        f"kernels compile more slowly with numba {numba.__version__} ({error!r:.200}); "
        "update cptdsp, or install an earlier numba",
        CptdspWarning,
        stacklevel=1,
    )


@functools.cache
def _fault() -> Exception | None:
    """Return what goes wrong with a function that cannot itself be to blame."""
    try:
        probe = numba.njit(lambda x: min(x, 1))
        _Stages(probe).compile_in_stages((numba.int64,))
        probe(2)
    except Exception as error:
        return error
    return None


class _Stages:
    """Stands in for some methods of one dispatcher."""

    def __init__(self, dispatcher: Any) -> None:
        from . import code_library, shortcuts

        self._code_library, self._shortcuts = code_library, shortcuts
        self._dispatcher, self._lock = dispatcher, numba.core.compiler_lock.global_compiler_lock
        self._wanted = _Stage.PYTHON
        self._reached: dict[Any, _Stage] = {}
        ours = {
            "compile": self._compile,
            "add_overload": self._add_overload,
            "get_call_template": self._get_call_template,
            "get_compile_result": self._get_compile_result,
        }
        self._numbas = {name: getattr(dispatcher, name) for name in ours}
        dispatcher._compiler._customize_flags = _without_wrappers
        vars(dispatcher).update(ours, _stages=self)

    @contextlib.contextmanager
    def wanting(self, stage: _Stage) -> Iterator[None]:
        with self._lock, self._shortcuts.replaced(self, "_wanted", stage):
            yield

    def _get_call_template(self, *arguments: Any) -> Any:
        """Numba asks for this when compiled code calls the function."""
        with self.wanting(_Stage.INTERMEDIATE):
            return self._numbas["get_call_template"](*arguments)

    def _compile(self, signature: Any) -> Any:
        with self._lock:
            try:
                if not _is_lost:
                    return self.compile_in_stages(signature)
            except Exception:
                is_inner = self._shortcuts.are_taken(self._dispatcher.targetctx)
                if is_inner or (fault := _fault()) is None:
                    raise
                _give_up(fault)
            self._dispatcher._compiler._failed_cache.clear()
            for types in [each for each, stage in self._reached.items() if stage < _Stage.PYTHON]:
                del self._reached[types], self._dispatcher.overloads[types]
            return self._numbas["compile"](signature)

    def compile_in_stages(self, signature: Any) -> Any:
        types = tuple(numba.core.sigutils.normalize_signature(signature)[0])
        dispatcher, results = self._dispatcher, self._dispatcher.overloads
        if types not in results or self._reached[types] < self._wanted:
            with self._shortcuts.taken(dispatcher.targetctx):
                if types not in results:
                    self._numbas["compile"](signature)
                if self._advance(types):
                    dispatcher._cache.save_overload(signature, results[types])
        return results[types].entry_point

    def _add_overload(self, result: Any) -> None:
        if _is_lost:
            self._numbas["add_overload"](result)
            return
        types = tuple(result.signature.args)
        # Python's calls do not find it here: they look in a table of their own.
        self._reached[types], self._dispatcher.overloads[types] = _Stage.INTERMEDIATE, result
        # New code goes as far as it must before the cache gets it, so that it is stored only once.
        if result.metadata is not None:
            self._advance(types)

    def _advance(self, types: Any) -> bool:
        """Take a signature to the wanted stage; return whether that made new code."""
        result, reached = self._dispatcher.overloads[types], self._reached[types]
        library = result.library
        before = library.machine_code, library.wrapper_code
        if reached < _Stage.MACHINE <= self._wanted:
            library.load()
        if reached < _Stage.PYTHON <= self._wanted:
            self._numbas["add_overload"](self._with_python_wrapper(result))
        self._reached[types] = max(reached, self._wanted)
        return before != (library.machine_code, library.wrapper_code)

    def _with_python_wrapper(self, result: Any) -> Any:
        context, library, function = _context_of(result), result.library, result.fndesc

        def write(wrapper: Any) -> None:
            with context.push_code_library(wrapper):
                context.create_cpython_wrapper(wrapper, function, result.environment, None, True)
            wrapper.link()
            library.constants = list(result.environment.consts)

        wrapper = self._code_library.LoadedLibrary(library.codegen, library.name)
        library.wrapper_code = wrapper.load(library.wrapper_code, write)
        # The environment may have come with a caller that was cached before this wrapper was made.
        result.environment.consts[:] = library.constants
        library.codegen._engine._defined_symbols.add(function.llvm_cpython_wrapper_name)
        entry_point = context.get_executable(wrapper, function, result.environment)
        context.insert_user_function(entry_point, function, [library])
        return result._replace(entry_point=entry_point)

    def _get_compile_result(self, signature: Any) -> Any:
        """Numba asks for this when the function is a value, and then calls it as C would."""
        with self._lock:
            result = self._numbas["get_compile_result"](signature)
            if _is_lost:
                return result
            if not hasattr(result.library, "with_c_wrapper"):
                context = _context_of(result)
                library = self._code_library.LoadedLibrary(context.codegen(), result.library.name)
                library.add_linking_library(result.library)
                with context.push_code_library(library):
                    context.create_cfunc_wrapper(library, result.fndesc, result.environment, None)
                library.finalize()
                result.library.with_c_wrapper = library
            return result._replace(library=result.library.with_c_wrapper)


def _context_of(result: Any) -> Any:
    """What comes from the cache has numba's bare context, which can return no array."""
    return result.target_context.subtarget(enable_nrt=True)


def _without_wrappers(flags: Any) -> Any:
    if not _is_lost:
        # The GIL is the wrapper's concern. With flags like its own, numba compiles each of its
        # functions once for all callers.
        flags.no_cpython_wrapper, flags.no_cfunc_wrapper, flags.release_gil = True, True, False
    return flags
