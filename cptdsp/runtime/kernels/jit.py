"""The decorators that compile kernels."""

import weakref
from collections.abc import Callable
from typing import Any

import numba

from . import cache, disabled_jit, stages
from .libraries import OURS, home, package_of

# No fastmath: it lets a loop's vector body round differently from its scalar tail, and the
# output would then depend on where chunks end. `simd.fma` gives the speed without that.
_OPTIONS = {"nogil": True, "error_model": "numpy"}

_kernels: weakref.WeakSet[Any] = weakref.WeakSet()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with numba as the runtime wants it: free of the GIL, and cached."""
    compiled = _compile(function)
    if compiled is not function:
        cache.attach(compiled)
        _kernels.add(compiled)
    # A class attribute must not bind `self`.
    owner = function.__qualname__.rpartition(".")[0]
    return staticmethod(compiled) if owner and not owner.endswith("<locals>") else compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each loop that calls it, so that the loop can be vectorised."""
    return _compile(function, forceinline=True)


def is_kernel(dispatcher: Any) -> bool:
    """Whether `kernel` made this, and not one of numba's own decorators."""
    return dispatcher in _kernels


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    def decorator(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options, **_OPTIONS)(function)
        # Stages know only the part of numba's language that we use: no generators, for one.
        if _is_shipped(function):
            stages.attach(dispatcher)
        return dispatcher

    if not disabled_jit.is_set():
        return decorator(function)
    return disabled_jit.compile_anyway(decorator, function) if _is_shipped(function) else function


def _is_shipped(function: Callable[..., Any]) -> bool:
    return package_of(home(function)) == OURS
