"""A scheme's code: marking the rows that it gave, and getting that very code to Dask's workers."""

import contextlib
import functools
import io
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
        import cloudpickle

        by_name, copy = (cloudpickle.dumps(self.scheme),), _copy(self.scheme)
        if copy is None or self.mark is None:
            return by_name
        return (copy,) if self.mark == UNKNOWN else (*by_name, copy)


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


def _copy(scheme: type[Scheme]) -> bytes | None:
    """Pickle a class with all of the user's code that it names; None if something cannot be."""
    import cloudpickle

    is_users = functools.cache(lambda package: not libraries.installed_version(package))

    class Copier(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type | types.FunctionType | types.ModuleType):
                name = getattr(value, "__module__", None) or value.__name__
                is_new = name not in cloudpickle.list_registry_pickle_by_value()
                if is_new and name in sys.modules and is_users(libraries.package_of(name)):
                    cloudpickle.register_pickle_by_value(module := sys.modules[name])
                    registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return super().reducer_override(value)

    with contextlib.ExitStack() as registered, contextlib.suppress(Exception):
        Copier(stream := io.BytesIO()).dump(scheme)
        return stream.getvalue()
    return None
