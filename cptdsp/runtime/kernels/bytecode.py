"""What a piece of Python code does and names, without where it stands in which file."""

import dis
import functools
import hashlib
from types import CellType, CodeType
from typing import Any, NamedTuple

_READS_GLOBAL = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_READS_ATTRIBUTE = {"LOAD_ATTR", "LOAD_METHOD"}
# The flags for *args and **kwargs, and those of generators and coroutines.
_FLAGS_THAT_MATTER = 0x04 | 0x08 | 0x20 | 0x80 | 0x200


class Import(NamedTuple):
    """An import statement. `names` is empty if it binds a whole module."""

    module: str
    level: int
    names: tuple[str, ...]


class Summary(NamedTuple):
    """A code object, with those nested in it.

    Attributes:
        digest: a hash of the instructions and their constants.
        paths: each global that is read, with the attributes that are then taken from it.
    """

    digest: str
    paths: tuple[tuple[str, ...], ...]
    imports: tuple[Import, ...]


@functools.lru_cache(maxsize=4096)
def summarize(code: CodeType) -> Summary:
    steps: list[tuple[str, Any]] = []
    paths: list[tuple[str, ...]] = []
    imports: list[Import] = []
    in_path = False
    for instruction in dis.get_instructions(code):
        operation, operand = instruction.opname, instruction.argval
        if operation == "EXTENDED_ARG":
            continue
        if operation in _READS_GLOBAL:
            paths.append((operand,))
            in_path = True
        elif in_path and operation in _READS_ATTRIBUTE:
            paths[-1] += (operand,)
        else:
            in_path = False
        if operation == "IMPORT_NAME":
            (_, level), (_, names) = steps[-2:]
            imports.append(Import(operand, level, names or ()))
        if instruction.opcode in dis.hasconst:
            operand = code.co_consts[instruction.arg or 0]
        elif instruction.opcode in dis.hasname:
            operand = operand, instruction.arg
        if isinstance(operand, CodeType):
            inner = summarize(operand)
            operand = inner.digest
            paths += inner.paths
            imports += inner.imports
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        steps.append((operation, operand))
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    form = counts, code.co_varnames, code.co_flags & _FLAGS_THAT_MATTER, code.co_exceptiontable
    digest = hashlib.sha256(ascii((form, steps)).encode()).hexdigest()
    return Summary(digest, tuple(dict.fromkeys(paths)), tuple(imports))


def contents(cell: CellType) -> tuple[Any, ...]:
    """Return what a closure's cell holds: one value, or none before it is assigned."""
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()
