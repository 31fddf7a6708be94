"""A user's scheme from a Python file. Only what is typed on the command line may come here."""

import contextlib
import hashlib
import re
import sys
import traceback
import types
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from ..runtime.errors import CptdspError, ParameterError, suggestion

_FILE_AND_NAME = re.compile(r"(?is)(.+\.py)(?::(.*))?")
_FRAME = re.compile(r'File "(.+?)", line (\d+)')


def scheme_named(text: str, files: list[Path]) -> str:
    """Return a scheme's name. For FILE.py or FILE.py:NAME, run the file and add it to `files`."""
    if not (match := _FILE_AND_NAME.fullmatch(text)):
        return text
    path, wanted = Path(match[1]).expanduser(), match[2]
    if not path.is_file():
        raise ParameterError(f"there is no file {match[1]}, which should hold a scheme")
    files.append(path)
    schemes = _schemes_in(path)
    names = {each.__name__.lower(): name for name, each in schemes.items()}
    names |= {name: name for name in schemes}
    if not wanted and len(schemes) > 1:
        raise ParameterError(
            f"{path} defines {', '.join(schemes)}; choose one, as in {path}:{next(iter(schemes))}"
        )
    if wanted and wanted.lower() not in names:
        raise ParameterError(f"{path} has no scheme {wanted!r}; {suggestion(wanted, schemes)}")
    name = names[wanted.lower()] if wanted else next(iter(schemes))
    if missing := sorted(getattr(schemes[name], "__abstractmethods__", ())):
        raise ParameterError(
            f"in {path}, {schemes[name].__name__} must define {', '.join(missing)}"
        )
    return name


def _schemes_in(path: Path) -> dict[str, type]:
    """Run the file, and return the schemes that it defines."""
    from ..cpt.schemes.base import scheme_classes

    before, module = dict(scheme_classes()), _run(path.resolve())
    own = {n: each for n, each in scheme_classes().items() if each.__module__ == module.__name__}
    own = {name: each for name, each in own.items() if each is not before.get(name)}
    if not own:
        raise ParameterError(
            f'{path} defines no scheme; it needs a subclass of cpt.Scheme with a name = "..."'
        )
    for name in own.keys() & before.keys():
        if before[name].__module__ != module.__name__:
            scheme_classes()[name] = before[name]
            raise ParameterError(f"there is already a scheme named {name}; rename that of {path}")
    return dict(own)


def _run(path: Path) -> types.ModuleType:
    # No worker can import this name, so each is sent the code as it is now.
    module = types.ModuleType(f"scheme_file_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:  # It may import its neighbours, as a script does.
        sys.path.append(str(path.parent))
    # Standard output is for the results. Python's own cache could miss a quick edit.
    with contextlib.redirect_stdout(sys.stderr):
        try:
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise ParameterError(_located(error, [path]) or f"{path}: {error}") from None
    return module


@contextlib.contextmanager
def mistakes_located(files: Sequence[Path]) -> Iterator[None]:
    """Turn what goes wrong in a scheme's file into a short message, with its line."""
    try:
        yield
    except (click.ClickException, click.Abort, click.exceptions.Exit, MemoryError):
        raise
    except Exception as error:
        sources = [path for path in files if path.suffix.lower() == ".py"]
        if isinstance(error, CptdspError) and "unknown scheme " in str(error):
            raise ParameterError(
                f"{error} (for a scheme of your own, give --scheme FILE.py on the command line)"
            ) from None
        if message := _located(error, sources):
            raise ParameterError(message) from None
        if not sources or isinstance(error, CptdspError | OSError):
            raise
        names = ", ".join(dict.fromkeys(map(str, sources)))
        raise ParameterError(f"with the scheme of {names}: {_described(error)}") from None


def _located(error: BaseException | None, sources: Sequence[Path]) -> str | None:
    """Describe the first cause that passed through one of these files, or a neighbour."""
    folders, message = {path.resolve().parent for path in sources}, None
    while error is not None:
        trace = "".join(traceback.format_tb(error.__traceback__))
        if isinstance(error, SyntaxError):
            trace += f'File "{error.filename}", line {error.lineno}'
        elif not trace:  # From a worker process, the frames come as the text of a further cause.
            trace = str(error.__cause__)
        for file, line in _FRAME.findall(trace):
            if Path(file).parent in folders and file.lower().endswith(".py"):
                message = f"{Path(file).name}, line {line}: {_described(error)}"
        error = error.__cause__
    return message


def _described(error: BaseException) -> str:
    if isinstance(error, CptdspError):
        return str(error)
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return f"{type(error).__name__}: {text:.300}".removesuffix(": ")
