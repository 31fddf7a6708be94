"""ZeroMQ pipes between flowgraphs, on GNU Radio's wire format."""

from ..interactive import signatures as _signatures

__getattr__, __dir__, __all__ = _signatures.attach(__name__, __file__)
