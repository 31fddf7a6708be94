"""Definitions of our blocks for GNU Radio Companion, from their signatures, ports and docstrings.

Companion may run in a Python that has no cptdsp, so nothing that it evaluates names ours.
"""

import ast
import contextlib
import importlib
import inspect
import json
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..captures.outputs import Output, PathLike
from ..cpt.scenario import Scenario
from ..runtime.model.block import Block, live_settings
from ..runtime.model.ports import Port
from .variants import ITEM_LENGTH, ITEM_TYPE, Variants, has_arguments, variants_of

_PACKAGES = ("blocks", "cpt", "captures", "transport", "plot")
# The first line of each file. It shows that a file is ours to replace.
_MARK = "# Written by `cptdsp grc`, which replaces this file. Version 1.\n"
_TYPE_NAMES = {
    "complex64": "complex",
    "float32": "float",
    "int32": "int",
    "int16": "short",
    "uint8": "byte",
    "int8": "byte",
    "bool": "byte",
    "complex128": "fc64",
    "float64": "f64",
    "int64": "s64",
}
# Companion gives such a port the type of its neighbour.
_WILDCARD = "${ '' }"
_FILES = {"FileSource": "file_open", "FileSink": "file_save"}


def default_folder() -> Path:
    """Return the folder where Companion looks for the user's own blocks."""
    return Path(os.environ.get("GRC_HIER_PATH", "~/.grc_gnuradio"))


def write_definitions(folder: PathLike, *, overwrite: bool) -> list[Path]:
    """Write a file for each block. Only a file that is not ours needs `overwrite`."""
    folder = Path(folder).expanduser()
    texts = {
        folder / f"{each['id']}.block.yml": _MARK + json.dumps(each, indent=2) + "\n"
        for each in definitions()
    }
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        outputs = [held.enter_context(Output(p, overwrite=overwrite or _is_ours(p))) for p in texts]
        for output, text in zip(outputs, texts.values(), strict=True):
            output.write(text.encode())
    return list(texts)


def _is_ours(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_MARK.partition(",")[0].encode())


def definitions() -> Iterator[dict[str, Any]]:
    """Yield each block's definition. JSON is YAML too."""
    for package in _PACKAGES:
        module = importlib.import_module(f"..{package}", __package__)
        for kind in (getattr(module, name) for name in module.__all__):
            is_block = inspect.isclass(kind) and issubclass(kind, Block)
            # A base class's example derives from it.
            if is_block and f"({kind.__name__}):" not in (kind.__doc__ or ""):
                yield _definition(package, variants_of(kind))


def _definition(package: str, block: Variants) -> dict[str, Any]:
    kind, arguments = block.kind, block.arguments
    own = [name for name in arguments if name not in (ITEM_TYPE, ITEM_LENGTH)]
    values = {name: f"${{{name}}}" for name in arguments}
    if "scenario" in values:
        values["scenario"] = f"cptdsp.cpt.{type(arguments['scenario']).__name__}(**${{scenario}})"
    call = f"cptdsp.{package}.{kind.__name__}({', '.join(f'{n}={values[n]}' for n in own)})"
    if ITEM_LENGTH in values:
        call += ", (${item_type}, (${item_length},) * (${item_length} > 1))"
    elif ITEM_TYPE in values:
        call += ", ${item_type}"
    topic = kind.__module__.split(".")[2] if package == "blocks" else package
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", kind.__name__)
    return {
        "id": "cptdsp_" + words.lower().replace(" ", "_"),
        "label": words,
        "category": f"[cptdsp]/{topic}",
        "flags": ["python"],
        "parameters": [_parameter(block, name) for name in arguments],
        "inputs": list(_ports(block, 0)),
        "outputs": list(_ports(block, 1)),
        "templates": {
            "imports": "import numpy as np\nimport cptdsp",
            "make": f"cptdsp.gnuradio.to_gnuradio({call})",
            "callbacks": [f"block.{n} = {values[n]}" for n in live_settings(kind) if n in own],
        },
        "documentation": inspect.cleandoc(kind.__doc__ or ""),
        "file_format": 1,
    }


def _parameter(block: Variants, name: str) -> dict[str, Any]:
    signature = inspect.signature(block.kind.__init__) if has_arguments(block.kind) else None
    declared = signature.parameters.get(name) if signature else None
    is_optional = declared is not None and declared.default is not declared.empty
    value = declared.default if declared and is_optional else block.arguments[name]
    entry = {"id": name, "label": name, "dtype": "raw", "default": _source(value)}
    if name == "sample_rate" and block.arguments[name] != value:
        # The other fields' defaults are then in Hz, and GNU Radio's streams state no rate.
        return {**entry, "default": "samp_rate"}
    if name == "path" and block.kind.__name__ in _FILES:
        entry |= {"dtype": _FILES[block.kind.__name__], "default": ""}
    if choices := block.choices.get(name):
        options = list(dict.fromkeys(map(_source, [value, *choices])))
        return {**entry, "options": options, "option_labels": options}
    return {**entry, "hide": "part"} if is_optional else entry


def _source(value: Any) -> str:
    """Return Python's text for a value; nothing, if the user must fill it in."""
    if isinstance(value, Scenario):
        names = ("symbols", "detector") if hasattr(value, "detector") else ("scheme",)
        return repr({name: getattr(value, name) for name in names})
    if isinstance(value, type):
        return f"np.{np.dtype(value).name}"
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return "float('inf')" if value == math.inf else ""
    return text


def _ports(block: Variants, side: int) -> Iterator[dict[str, Any]]:
    """Describe the inputs or the outputs, with what depends on an argument as an expression."""
    seen = {name: [(v, ports[side]) for v, ports in each] for name, each in block.changed.items()}
    ports = block.ports[side]
    for name, tried in seen.items():
        if len({len(each) for _, each in tried}) == 1:
            continue
        if all(type(value) is int and len(each) == value for value, each in tried):
            label = "out" if side else "in"
            yield {
                "label": label,
                **_item(block, seen, 0, ports[0]),
                "multiplicity": f"${{ {name} }}",
            }
            return
        ports = max([ports, *(each for _, each in tried if name in block.choices)], key=len)
    for index, port in enumerate(ports):
        hidden = [
            f"str({name}) in {absent}"
            for name in block.choices
            if (absent := [str(value) for value, each in seen[name] if len(each) <= index])
            and len(absent) < len(seen[name])
        ]
        hiding = {"hide": f"${{ {' or '.join(hidden)} }}"} if hidden else {}
        yield {"label": port.name, **_item(block, seen, index, port), **hiding}


def _item(block: Variants, seen: dict[str, list[Any]], index: int, port: Port) -> dict[str, Any]:
    def described(of: Callable[[Port], Any]) -> Any:
        tables = {
            name: {str(value): of(each[index]) for value, each in tried if index < len(each)}
            for name, tried in seen.items()
        }
        causes = {name: table for name, table in tables.items() if len(set(table.values())) > 1}
        if not causes:
            return of(port)
        [(name, table), *others] = causes.items()
        if not others and all(key == str(value) for key, value in table.items()):
            return f"${{ {name} }}"
        if not others and name in block.choices:
            return f"${{ {table}.get(str({name}), {next(iter(table.values()))!r}) }}"
        return None

    dtype = described(lambda port: _TYPE_NAMES.get(np.dtype(port.dtype).name))
    length = described(lambda port: math.prod(port.shape))
    if dtype is None or length is None or block.kind.__name__ == "FileSource":
        return {"domain": "stream", "dtype": _WILDCARD, "vlen": "${ 1 }"}
    return {"domain": "stream", "dtype": dtype, "vlen": length}
