"""Live radios: SoapySDR and rtl_tcp."""

from ..interactive import signatures as _signatures

__getattr__, __dir__, __all__ = _signatures.attach(__name__, __file__)
