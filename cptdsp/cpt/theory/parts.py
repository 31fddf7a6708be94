"""The laws that are public, for a scheme that brings a theory of its own."""

from ..laws.coherent_sum import CoherentSum
from ..laws.coverage import NoTheoryError
from ..laws.distributions import Distribution
from ..laws.silence import silent_devices

__all__ = ["CoherentSum", "Distribution", "NoTheoryError", "silent_devices"]
