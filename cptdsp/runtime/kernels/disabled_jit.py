"""Keeping our own kernels compiled under NUMBA_DISABLE_JIT, so that users can debug theirs.

Ours are written in vectors, which exist only in compiled code.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numba

from ..errors import CptdspError

_is_lifted = False


def is_set() -> bool:
    return _is_lifted or bool(numba.config.DISABLE_JIT)


def compile_anyway(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply a decorator of numba's as if the setting were off."""
    with _lifted():
        dispatcher = decorator(function)
    # Numba reads the setting again for each function of its own that a kernel calls.
    dispatcher.compile = _lifted()(dispatcher.compile)
    return dispatcher


@contextlib.contextmanager
def _lifted() -> Iterator[None]:
    global _is_lifted
    with numba.core.compiler_lock.global_compiler_lock:
        if _is_lifted:
            yield
            return
        numba.config.reload_config()  # Or it might do so in the middle, and undo this.
        setting = numba.config.DISABLE_JIT
        _is_lifted, numba.config.DISABLE_JIT = True, 0
        try:
            yield
        except numba.TypingError as error:
            raise CptdspError(
                f"a shipped kernel does not compile with NUMBA_DISABLE_JIT set; unset it. {error}"
            ) from error
        finally:
            numba.config.DISABLE_JIT, _is_lifted = setting, False
