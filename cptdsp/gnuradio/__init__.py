"""GNU Radio's blocks in our graphs and ours in theirs, within one process."""

from ..interactive import signatures as _signatures

__getattr__, __dir__, __all__ = _signatures.attach(__name__, __file__)
