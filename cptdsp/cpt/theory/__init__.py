"""How well a scheme detects K, from formulas: exactly, or as the paper approximates it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
