"""Numba-compiled streaming blocks that connect into flowgraphs."""

from .interactive import signatures as _signatures

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _signatures.attach(__name__, __file__)
