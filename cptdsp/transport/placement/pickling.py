"""Copying blocks to a worker, and their state back into the user's own objects.

Code and the graph's blocks keep their identity. They are copied once, on the way out, and both
sides list them in the same order; from then on a message names them by their place in that list.
So what comes back refers to the user's own classes, functions and blocks, never to copies.
"""

import contextlib
import functools
import importlib
import inspect
import io
import linecache
import marshal
import pickle
import sys
import threading
import types
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numba.extending import is_jitted

from ...runtime.errors import CptdspWarning, WiringError
from ...runtime.kernels.jit import is_kernel, kernel
from ...runtime.model.block import Block
from ...runtime.model.parameters import Parameter
from ...runtime.model.wiring import HierarchicalBlock
from .partition import Plan

# cloudpickle has one list of the modules to copy, for all threads.
_registry_lock = threading.Lock()


class Parcel(NamedTuple):
    """A pickled plan.

    Attributes:
        copied_modules: the modules that a worker cannot import, whose code is inside.
        cells: by file name, the lines of source that no file holds, as in a notebook.
    """

    data: bytes
    copied_modules: list[str]
    cells: dict[str, Any]


def pack(plan: Plan, graph: Collection[Block]) -> tuple[Parcel, "Codec"]:
    """Pickle a plan, or raise an error that names the block in the way."""
    try:
        return _pack(plan, graph)
    except Exception as error:
        culprit = next(_unpicklable(plan.own_blocks), "a block")
        raise WiringError(
            f"{culprit} cannot be copied to process {plan.process!r} ({error}); take hold of "
            "files, sockets and locks in open(), or leave the block in this process"
        ) from error


def unpack(parcel: Parcel) -> tuple[Plan, "Codec"]:
    """Return the plan, and the counterpart of the codec that `pack` gave."""
    linecache.cache.update(parcel.cells)
    for name in parcel.copied_modules:
        # Numba imports the module of each function that it compiles.
        sys.modules.setdefault(name, types.ModuleType(name))
    unpickler = pickle.Unpickler(io.BytesIO(parcel.data))
    return unpickler.load(), Codec(unpickler.load())


def _pack(value: Any, graph: Collection[Block]) -> tuple[Parcel, "Codec"]:
    file = io.BytesIO()
    with _registry_lock, contextlib.ExitStack() as cleanup:
        packer = _Packer(file, graph, cleanup)
        packer.dump(value)
        known = list(packer.known.values())
        packer.dump(known)  # as references into the first pickle
    modules = [name for name, is_copied in packer.copies.items() if is_copied]
    files = {each.__code__.co_filename for each in known if inspect.isfunction(each)}
    # A full entry is the size, the time, the lines and the name. A cell has no time.
    entries = {name: linecache.cache.get(name, ()) for name in files}
    cells = {name: entry for name, entry in entries.items() if entry[1:2] == (None,)}
    return Parcel(file.getvalue(), modules, cells), Codec(known)


def _unpicklable(blocks: list[Block]) -> Iterator[str]:
    """Yield descriptions of what cannot be pickled, the most exact first."""
    parts = [(f"the class of {block}", type(block)) for block in blocks]
    parts += [
        (f"attribute {name!r} of {block}", value)
        for block in blocks
        if type(block).__getstate__ is Block.__getstate__
        for name, value in block.__getstate__().items()
        if not any(value is other for other in blocks)
    ]
    for description, value in [*parts, *((str(block), block) for block in blocks)]:
        try:
            _pack(value, ())
        except Exception:
            yield description


class _Packer(cloudpickle.Pickler):
    def __init__(
        self, file: io.BytesIO, graph: Collection[Block], cleanup: contextlib.ExitStack
    ) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.known: dict[int, Any] = {}
        self.copies: dict[str, bool] = {}
        self._graph, self._cleanup = {id(block) for block in graph}, cleanup

    def reducer_override(self, value: Any) -> Any:
        is_code = inspect.isroutine(value) or isinstance(value, type) or is_jitted(value)
        is_block = id(value) in self._graph or isinstance(value, HierarchicalBlock)
        if is_code or is_block or (type(value) is np.ndarray and not value.flags.writeable):
            self.known[id(value)] = value
        if isinstance(value, types.ModuleType):
            self._is_copied(value.__name__)
        elif isinstance(value, types.FunctionType | type):
            self._is_copied(value.__module__)
        elif is_jitted(value):
            return self._reduce_compiled(value)
        elif isinstance(value, types.CodeType):
            # cloudpickle drops the file's name, by which a kernel finds its cache.
            return marshal.loads, (marshal.dumps(value),)
        elif isinstance(value, functools.cached_property):  # It holds a lock in Python 3.11.
            return type(value), (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)

    def _reduce_compiled(self, compiled: Any) -> Any:
        """Keep a kernel's cache, which numba's own way of pickling leaves behind."""
        function = compiled.py_func
        place = function.__module__, function.__qualname__
        if place[0] in sys.modules and not self._is_copied(place[0]):
            with contextlib.suppress(AttributeError):
                if _look_up(*place) is compiled:
                    return _look_up, place
        if is_kernel(compiled):
            return _as_kernel, (function,)
        return NotImplemented

    def _is_copied(self, name: str) -> bool:
        """Have a module's code sent along if a worker could not import it; say whether it is."""
        if name not in self.copies and (module := sys.modules.get(name)):
            self.copies[name] = not _is_importable(name, module)
            registered = cloudpickle.list_registry_pickle_by_value()
            if self.copies[name] and module.__name__ == name and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                self._cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        return self.copies.get(name, False)


def _is_importable(name: str, module: types.ModuleType) -> bool:
    """Whether a fresh interpreter with our `sys.path` gets this same module by its name."""
    # A module that is still being imported is running the graph, and would run it again.
    if name == "__main__" or getattr(module.__spec__, "_initializing", False):
        return False
    file = getattr(module, "__file__", None) or ""
    is_source = file.endswith(".py")
    # An extension module makes its submodules itself.
    parts = name.split(".") if is_source else name.split(".")[:1]
    folders = None
    for depth in range(1, len(parts) + 1):
        prefix = ".".join(parts[:depth])
        specs = (finder.find_spec(prefix, folders) for finder in sys.meta_path)
        if (spec := next(filter(None, specs), None)) is None:
            return False
        folders = list(spec.submodule_search_locations or ())
    return not is_source or (spec is not None and spec.origin in (file, "frozen"))


def _look_up(module: str, qualified_name: str) -> Any:
    return functools.reduce(getattr, qualified_name.split("."), importlib.import_module(module))


def _as_kernel(function: Any) -> Any:
    compiled = kernel(function)
    return compiled.__func__ if isinstance(compiled, staticmethod) else compiled


class Codec:
    """Pickles the messages between a worker and its parent, given their list of known objects."""

    def __init__(self, known: Iterable[Any] = ()) -> None:
        self.known = list(known)
        self._places = {id(value): place for place, value in enumerate(self.known)}

    def knows(self, value: Any) -> bool:
        return id(value) in self._places

    def dumps(self, message: Any) -> bytes:
        file = io.BytesIO()
        _Pickler(file, self._places).dump(message)
        return file.getvalue()

    def loads(self, data: bytes) -> Any:
        return _Unpickler(io.BytesIO(data), self.known).load()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, places: dict[int, int]) -> None:
        self._places = places
        super().__init__(file, pickle.HIGHEST_PROTOCOL)

    def persistent_id(self, value: Any) -> int | None:
        return self._places.get(id(value))


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, known: list[Any]) -> None:
        super().__init__(file)
        self._known = known

    def persistent_load(self, place: int) -> Any:
        return self._known[place]


def dump_states(blocks: list[Block], codec: Codec) -> bytes:
    """Pickle the blocks' attributes, with a warning for each that must stay behind."""
    states = {block: block.__getstate__() for block in blocks}
    with contextlib.suppress(Exception):
        return codec.dumps(states)
    for block, state in states.items():
        for name, value in list(state.items()):
            try:
                codec.dumps(value)
            except Exception as error:
                del state[name]
                if not (getattr(value, "closed", False) or getattr(value, "_closed", False)):
                    warnings.warn(
                        f"{block}: attribute {name!r} cannot be copied back from its process "
                        f"({error}); keep results as plain data, and delete the rest in close()",
                        CptdspWarning,
                        stacklevel=1,
                    )
    return codec.dumps(states)


def restore_states(data: bytes, codec: Codec) -> None:
    for block, state in codec.loads(data).items():
        if hasattr(block, "__setstate__"):
            block.__setstate__(state)
            continue
        for name, value in state.items():
            # Parameters are kept in step throughout, and the user's last word stands.
            if not isinstance(getattr(type(block), name, None), Parameter):
                vars(block)[name] = value
