"""Short texts for values of any size."""

import inspect
import numbers
import os
import re
from typing import Any

import numpy as np

from .signatures import code_name

_MOST_ITEMS = 6
_MOST_CHARACTERS = 80


def brief(value: Any, depth: int = 2) -> str:
    """Return a value as it would be written, or what it is if that is long. It is always quick.

    >>> brief([1, np.float32(0.5)]), brief(np.zeros(64)), brief(np.int8)
    ('[1, 0.5]', '<64 float64>', 'np.int8')
    """
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str | bytes):
        return repr(value[:_MOST_CHARACTERS]) + "…" * (len(value) > _MOST_CHARACTERS)
    if isinstance(value, int) and value.bit_length() > 256:
        return "<int>"
    if value is None or isinstance(value, numbers.Number | np.generic):
        return str(value)
    if isinstance(value, np.dtype):
        return f"np.{value.name}"
    if isinstance(value, np.ndarray):
        return f"<{'×'.join(map(str, value.shape)) or 1} {value.dtype.name}>"
    if isinstance(value, list | tuple):
        if len(value) > _MOST_ITEMS or not depth:
            return f"<{len(value)} items>"
        items = ", ".join(brief(item, depth - 1) for item in value)
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if inspect.isclass(value) or inspect.isroutine(value) or isinstance(value, np.ufunc):
        return code_name(value) if hasattr(value, "__name__") else "<function>"
    return f"<{type(value).__name__}>"


def markup_text(text: str) -> str:
    """Return text that stays text in HTML and in XML, which allows no control character."""
    text = re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", text)
    return re.sub("[&<>\"']", lambda found: f"&#{ord(found[0])};", text)
