"""A scheme or a user's block: marking the rows that it gave, and getting it to Dask's workers."""

import contextlib
import functools
import logging
import threading
import uuid
import weakref
from typing import Any, NamedTuple

from ...cpt.editions import is_shipped
from ...cpt.schemes.base import Scheme
from ...runtime.errors import CptdspError
from ...runtime.kernels.fingerprint import fingerprint
from ...runtime.model.block import Block
from ..block_copies import copy_of
from .own_blocks import as_new
from .packing import pack, unpack

# The mark of code of which it cannot be shown what it reaches, as when it reads a file.
UNKNOWN = "unknown"

_made_here: "weakref.WeakValueDictionary[str, OwnCode]" = weakref.WeakValueDictionary()
_loading = threading.Lock()


def code_mark(value: type[Scheme] | Block) -> str | None:
    """Return a text that changes with the value and all that it uses; None for our schemes."""
    if isinstance(value, type) and is_shipped(value):
        return None
    digest = fingerprint(as_new(value) if isinstance(value, Block) else value, upgrades=False)
    # The letters keep a spreadsheet from reading it as a number.
    return UNKNOWN if digest is None else "code" + digest[:16]


class _Parcel(NamedTuple):
    """A packed class or block, and the mark that it must have on arrival, if it needs checking."""

    data: bytes
    mark: str | None


class OwnCode:
    """A scheme's class, or a block, as it is when a sweep starts. Pickled, it is a `SentCode`."""

    def __init__(self, value: type[Scheme] | Block) -> None:
        self._value = copy_of(value) if isinstance(value, Block) else value
        self._name = f"{value!r:.80}" if isinstance(value, Block) else f"the scheme {value.name}"
        self.mark = code_mark(value)
        self._token = uuid.uuid4().hex
        _made_here[self._token] = self

    def load(self) -> Any:
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return SentCode, (self._token, self._name, self._parcels)

    @functools.cached_property
    def _parcels(self) -> tuple[_Parcel, ...]:
        """A worker's own import of the user's module may be old, so a copy goes along."""
        if self.mark is None:
            return (_Parcel(pack(self._value, copy_modules=False).data, None),)
        copy = None
        with contextlib.suppress(Exception):  # It may reach an open file or a lock.
            copy = pack(self._value, copy_modules=True)
        if self.mark == UNKNOWN:
            if not (copy and copy.is_whole):
                logging.getLogger("cptdsp").warning(
                    f"{self._name} can be neither sent whole nor checked; restart the "
                    "workers if you have edited it"
                )
            return (_Parcel((copy or pack(self._value, copy_modules=False)).data, None),)
        by_name = _Parcel(pack(self._value, copy_modules=False).data, self.mark)
        if copy is None:
            return (by_name,)
        # A whole copy needs no check, and may fail one: pickling changes an array's strides.
        return by_name, _Parcel(copy.data, None if copy.is_whole else self.mark)


class SentCode:
    """Dask unpacks a task on the scheduler too, so the code is loaded only when it is used."""

    def __init__(self, token: str, name: str, parcels: tuple[_Parcel, ...]) -> None:
        self._parts = token, name, parcels

    def load(self) -> Any:
        with _loading:
            return _load(*self._parts)


@functools.lru_cache(maxsize=16)
def _load(token: str, name: str, parcels: tuple[_Parcel, ...]) -> Any:
    if token in _made_here:  # Loading a copy in its own process would rewrite the user's class.
        return _made_here[token].load()
    failure = None
    for data, mark in parcels:
        try:
            value = unpack(data)
        except Exception as error:  # The user's module may be missing here, or half edited.
            failure = error
        else:
            if mark is None or code_mark(value) == mark:
                return value
    raise CptdspError(
        f"a worker has other code for {name} than this program"
        + f" ({failure!r:.200})" * (failure is not None)
        + "; give the workers the same files and Python, and restart them"
    )
