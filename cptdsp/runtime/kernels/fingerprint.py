"""Hashing a function or a class by its code in memory, and by all that this code reaches.

What is remembered under such a hash cannot outlive an edit. No source file is read, so file
names, line numbers and comments do not count, and a notebook's cell is as good as a module.
"""

import functools
import inspect
import types
from typing import Any

from . import libraries
from .libraries import OpaqueError, UnknownNumbaError, home, package_of
from .reach import Reach


def fingerprint(value: Any, *, upgrades: bool = True) -> str | None:
    """Return a hash of a function, a class or data, that is the same in every process.

    It covers constants, defaults, closures, globals, attributes of modules, members and bases of
    classes, and numba's compiled functions with their options and overloads. Data counts as it is
    at this moment. Python and installed libraries, this one too, count by their versions.

    Args:
        upgrades: False leaves out the versions of this library, NumPy, SciPy and numba.

    Returns:
        None if it cannot be shown what the code reaches, as when it opens a file or calls `eval`.
    """
    try:
        return Reach(value, functools.partial(_version_seen_from, value, upgrades)).digest
    except (OpaqueError, UnknownNumbaError):
        return None


def _version_seen_from(root: Any, upgrades: bool, module: str) -> str | None:
    """A user may save a class in one of our folders, among those that it is an alternative to."""
    if package_of(module) == libraries.OURS and isinstance(root, type | types.FunctionType):
        frame = {
            home(base) for base in getattr(root, "__mro__", ())[1:] if inspect.isabstract(base)
        }
        is_beside = module.rpartition(".")[0] == home(root).rpartition(".")[0]
        if module == home(root) or (is_beside and module not in frame):
            return None
    if not upgrades and package_of(module) in (libraries.OURS, *libraries.FOUNDATIONS):
        return "any version"
    return libraries.installed_version(module)
