"""Which code belongs to an installed library, whose version then stands for it."""

import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import sysconfig
from types import FunctionType
from typing import Any

import numpy as np

OURS = __name__.partition(".")[0]
# Asking these for their version is much quicker than searching what is installed.
FOUNDATIONS = ("numpy", "scipy", "numba", "llvmlite")
_IMMUTABLE_TYPE = 1 << 8
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


class OpaqueError(Exception):
    """It cannot be shown what some code reaches."""


class UnknownNumbaError(Exception):
    """Numba's internals are not as we know them."""


@functools.cache
def package_of(module: str) -> str:
    return module.partition(".")[0]


def home(value: Any) -> str:
    """Return the name of the module that defines a value, whatever a decorator makes it claim."""
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    return str(getattr(value, "__module__", None) or type(value).__module__)


def look_up(module: str, qualified_name: str) -> Any:
    """Return what a loaded module has under a dotted name, or None."""
    found = sys.modules.get(module)
    for name in qualified_name.split("."):
        found = getattr(found, name, None)
    return found


def is_native(kind: type) -> bool:
    """Whether a class is written in C, and so has no code to read."""
    return bool(kind.__flags__ & _IMMUTABLE_TYPE)


def public_name(value: Any) -> tuple[str, str] | None:
    """Return the module that defines a value and its full name, if that name leads back to it."""
    if isinstance(value, type) and is_native(value):
        return value.__module__, f"{value.__module__}.{value.__name__}"
    name = getattr(value, "__qualname__", None) if callable(value) else None
    claimed = getattr(value, "__module__", None)
    if isinstance(name, str) and isinstance(claimed, str):
        # A bound method, such as `np.random.normal`, goes by its plain name.
        for each in (name, name.rpartition(".")[2]):
            if look_up(claimed, each) is value:
                return home(value), f"{claimed}.{each}"
    kind = type(value)
    if kind is np.ufunc:
        modules = ["numpy", "scipy.special._ufuncs"]
    elif value is sys.stdout or value is sys.stderr:
        return "sys", "sys.stdout"
    elif package_of(kind.__module__) in ("numpy", "scipy") and kind.__module__ != "numpy":
        modules = [kind.__module__]  # For such objects as `np.r_` and `scipy.stats.norm`.
    else:
        return None
    for module in filter(sys.modules.__contains__, modules):
        for name, each in list(vars(sys.modules[module]).items()):
            if each is value:
                return module, f"{module}.{name}"
    return None


def foundation_version(module: str) -> str | None:
    """Return the version of the standard library, or of the foundation, that a module is in."""
    package = package_of(module)
    if package in FOUNDATIONS:
        return str(importlib.import_module(package).__version__)
    if package in sys.stdlib_module_names and _is_standard(_file(package)):
        return sys.implementation.cache_tag
    return None


def installed_version(module: str) -> str | None:
    """Return the version of any library that a module is in; None for the user's own code."""
    package = package_of(module)
    if package == OURS:
        return str(sys.modules[OURS].__version__)
    return foundation_version(module) or _distribution_version(package, _file(package))


def _file(package: str) -> str | None:
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    spec = importlib.util.find_spec(package) if package.isidentifier() else None
    return spec.origin if spec and spec.has_location else None


@functools.cache
def _is_standard(file: str | None) -> bool:
    """Tell a module of Python's from a user's of the same name, such as `code` or `signal`."""
    roots = tuple(os.path.realpath(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib"))
    return file is None or not file.endswith(".py") or os.path.realpath(file).startswith(roots)


@functools.cache
def _distribution_version(package: str, file: str | None) -> str | None:
    if file is None or not _INSTALL_FOLDERS.intersection(file.split(os.sep)):
        return None
    from importlib import metadata

    for name in metadata.packages_distributions().get(package, ()):
        distribution = metadata.distribution(name)
        sources = [each for each in distribution.files or () if each.suffix == ".py"]
        if any(str(each.locate()) == file for each in sources):
            # One's own package is often edited, and installed again under the same version.
            hashes = sorted(each.hash.value for each in sources if each.hash)
            return f"{distribution.version} {hashlib.sha256(str(hashes).encode()).hexdigest()}"
    return None
