"""A scheme's code: marking the rows that it gave, and getting that very code to Dask's workers."""

import contextlib
import functools
import io
import logging
import pickle
import sys
import types
import uuid
import weakref
from typing import Any

from ...cpt.schemes.base import PAPER_SCHEMES, Scheme
from ...runtime.errors import CptdspError
from ...runtime.kernels import libraries
from ...runtime.kernels.fingerprint import fingerprint

# The mark of a scheme of which it cannot be shown what it reaches, as when it reads a file.
UNKNOWN = "unknown"

# The folder does not tell, as a user's scheme may be saved there too.
_SHIPPED = (*PAPER_SCHEMES, "a-cpt-r", "a-cpt-s")
_CachedFunction: Any = type(functools.cache(id))
_made_here: "weakref.WeakValueDictionary[str, SchemeCode]" = weakref.WeakValueDictionary()


def code_mark(scheme: type[Scheme]) -> str | None:
    """Return a text that changes with a user's scheme and all that it uses; None for ours."""
    if scheme.name in _SHIPPED and libraries.package_of(scheme.__module__) == libraries.OURS:
        return None
    digest = fingerprint(scheme, upgrades=False)
    # The letters keep a spreadsheet from reading it as a number.
    return UNKNOWN if digest is None else "code" + digest[:16]


class SchemeCode:
    """A scheme's class as it is when a sweep starts. Pickled, it becomes a `SentCode`."""

    def __init__(self, scheme: type[Scheme]) -> None:
        self.scheme, self.mark = scheme, code_mark(scheme)
        self._token = uuid.uuid4().hex
        _made_here[self._token] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return SentCode, (self._token, self.scheme.name, self.mark, self._pickles)

    @functools.cached_property
    def _pickles(self) -> tuple[bytes, ...]:
        """A worker's own import of the user's module may be old, so a copy goes along."""
        copy = None
        if self.mark is not None:
            with contextlib.suppress(Exception):  # It may reach an open file or a lock.
                copy = _pickled(self.scheme, whole=True)
        if self.mark == UNKNOWN:
            if copy:
                return (copy,)
            logging.getLogger("cptdsp").warning(
                f"{self.scheme.name} can be neither sent nor checked; restart the workers if you "
                "have edited it"
            )
        return _pickled(self.scheme, whole=False), *filter(None, [copy])


class SentCode:
    """Dask unpacks a task on the scheduler too, so the class is loaded only when it is used."""

    def __init__(self, token: str, name: str, mark: str | None, pickles: tuple[bytes, ...]) -> None:
        self._parts = token, name, mark, pickles

    def load(self) -> type[Scheme]:
        return _load(*self._parts)


@functools.lru_cache(maxsize=16)
def _load(token: str, name: str, mark: str | None, pickles: tuple[bytes, ...]) -> type[Scheme]:
    if token in _made_here:  # Loading a copy in its own process would rewrite the user's class.
        return _made_here[token].scheme
    failure = None
    for each in pickles:
        try:
            scheme: type[Scheme] = pickle.loads(each)
        except Exception as error:  # The user's module may be missing here, or half edited.
            failure = error
        else:
            if mark in (None, UNKNOWN) or code_mark(scheme) == mark:
                return scheme
    raise CptdspError(
        f"a worker has other code for the scheme {name} than this program"
        + f" ({failure!r:.200})" * (failure is not None)
        + "; give the workers the same files and Python, and restart them"
    )


def _pickled(scheme: type[Scheme], *, whole: bool) -> bytes:
    """Pickle a class. Code in the user's modules goes by name, or as a copy if `whole`."""
    import cloudpickle

    @functools.cache
    def is_copied(module: str) -> bool:
        if not whole or module not in sys.modules or is_library(libraries.package_of(module)):
            return module == "__main__"
        if module not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[module])
            registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
        return True

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if type(value) is functools.cached_property:  # It holds a lock in Python 3.11.
                return type(value), (value.func,), {"attrname": value.attrname}
            if isinstance(value, _CachedFunction) and is_copied(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, type | types.FunctionType | types.ModuleType):
                is_copied(getattr(value, "__module__", None) or value.__name__)
            return super().reducer_override(value)

    is_library = functools.cache(libraries.installed_version)
    with contextlib.ExitStack() as registered:
        Pickler(stream := io.BytesIO()).dump(scheme)
    return stream.getvalue()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
