"""Public names that import their module on first use, so that start-up stays quick."""

import ast
import functools
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`.

    Each name's home is read from the imports that the package lists for type checkers, under
    `if TYPE_CHECKING`, so that there is no second list to keep in step.
    """
    module = sys.modules[package]

    @functools.cache
    def homes() -> dict[str, str | None]:
        return {
            alias.name: node.module
            for node in ast.walk(ast.parse(inspect.getsource(module)))
            if isinstance(node, ast.ImportFrom) and node.level == 1
            for alias in node.names
        }

    def get(name: str) -> Any:
        if name not in module.__all__:
            raise AttributeError(
                f"module {package!r} has no attribute {name!r}", name=name, obj=module
            )
        home = homes()[name]
        if home is None:
            return import_module(f".{name}", package)
        value = getattr(import_module(f".{home}", package), name)
        setattr(module, name, value)
        return value

    return get, lambda: sorted(module.__all__)
