"""Signatures that `help()` can show: `ArrayLike`, and not the 400 characters that it stands for.

Every public name is loaded through `attach`, so no block or function has to ask for this. Only the
text changes: `inspect.signature` still gives the true annotations and defaults.
"""

import functools
import inspect
import re
import types
import typing
from collections.abc import Callable
from typing import Any

import lazy_loader

_OURS = "cptdsp."


def attach(package: str, file: str) -> tuple[Callable[[str], Any], Any, list[str]]:
    """Return a package's `__getattr__`, `__dir__` and `__all__`, which follow its stub file."""
    load, listing, names = lazy_loader.attach_stub(package, file)

    def load_readable(name: str) -> Any:
        value = load(name)
        is_flat_module = inspect.ismodule(value) and not hasattr(value, "__path__")
        for each in map(value.__dict__.get, value.__all__) if is_flat_module else [value]:
            if _is_our_code(each):
                _make_readable(each)
        return value

    return load_readable, listing, names


class ConstructorSignature:
    """A `__signature__` for a class whose `__new__` takes anything: that of its `__init__`."""

    def __get__(self, instance: object, owner: type[Any]) -> inspect.Signature:
        if instance is not None:
            raise AttributeError("__signature__")
        if owner.__init__ is object.__init__:
            return _Signature()
        return _readable(list(inspect.signature(owner.__init__).parameters.values())[1:])


def _is_our_code(value: Any) -> bool:
    is_code = inspect.isclass(value) or inspect.isfunction(getattr(value, "py_func", value))
    return is_code and str(value.__module__).startswith(_OURS)


@functools.cache
def _make_readable(value: Any) -> None:
    if inspect.isclass(value):
        members = (getattr(each, "__func__", each) for each in vars(value).values())
        for part in filter(_is_our_code, (*value.__bases__, *filter(inspect.isroutine, members))):
            _make_readable(part)
    else:
        plain = inspect.signature(value)
        readable = _readable(list(plain.parameters.values()), plain.return_annotation)
        vars(value)["__signature__"] = readable


def _readable(
    parameters: list[inspect.Parameter], returns: Any = inspect.Signature.empty
) -> inspect.Signature:
    return _Signature(
        [
            _Parameter(p.name, p.kind, default=p.default, annotation=p.annotation)
            for p in parameters
        ],
        return_annotation=returns,
    )


class _Text(str):
    __repr__ = str.__str__


class _Parameter(inspect.Parameter):
    def plain(self) -> inspect.Parameter:
        default = self.default
        if default is not self.empty and (inspect.isclass(default) or inspect.isfunction(default)):
            default = _Text(code_name(default))
        return inspect.Parameter(
            self.name, self.kind, default=default, annotation=_shown(self.annotation)
        )

    def __str__(self) -> str:
        return str(self.plain())


class _Signature(inspect.Signature):
    def plain(self) -> inspect.Signature:
        parameters = [
            p.plain() if isinstance(p, _Parameter) else p for p in self.parameters.values()
        ]
        return inspect.Signature(parameters, return_annotation=_shown(self.return_annotation))

    def __str__(self) -> str:
        return str(self.plain())

    def format(self, **options: Any) -> str:
        """What `help()` calls from Python 3.13 on."""
        return self.plain().format(**options)  # type: ignore[attr-defined]


def code_name(code: Any) -> str:
    """Return the name of a class or function as a script would write it."""
    return "np." * (getattr(code, "__module__", "") == "numpy") + code.__name__


def _shown(annotation: Any) -> Any:
    return annotation if annotation is inspect.Parameter.empty else _Text(_type_text(annotation))


def _type_text(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return _union_text(arguments)
    if annotation is None or annotation is types.NoneType:
        return "None"
    if isinstance(annotation, list):
        return f"[{', '.join(map(_type_text, annotation))}]"
    if isinstance(annotation, str | typing.ForwardRef):
        return getattr(annotation, "__forward_arg__", str(annotation))
    if getattr(origin, "__name__", "") in ("ndarray", "NDArray"):
        return "np.ndarray"
    if origin and arguments and origin is not typing.Literal:
        return _type_text(origin) + _type_text(list(arguments))
    if inspect.isclass(annotation):
        return code_name(annotation)
    return "..." if annotation is ... else re.sub(r"\b(\w+\.)+(?=\w)", "", repr(annotation))


def _union_text(members: tuple[Any, ...]) -> str:
    """Name NumPy's aliases again, which a union has dissolved into their members."""
    import numpy.typing

    texts = {member: _type_text(member) for member in members}
    for name in ("ArrayLike", "DTypeLike"):
        # Before NumPy 2.4, None is a DTypeLike too.
        parts = set(typing.get_args(getattr(numpy.typing, name))) - {types.NoneType}
        if parts and parts <= texts.keys():
            texts |= dict.fromkeys(parts, name)
    return " | ".join(sorted(dict.fromkeys(texts.values()), key="None".__eq__))
