"""Coordinated pilot transmission: the scenario, its blocks, and the chains built of them."""

from ..interactive import signatures as _signatures

__getattr__, __dir__, __all__ = _signatures.attach(__name__, __file__)
